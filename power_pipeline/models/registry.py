"""Models by name. Each is imported when asked for, since some bring heavy libraries."""

from importlib import import_module
from pathlib import Path

from pydantic import ValidationError

from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.models.base import Model
from power_pipeline.models.plugins import own_class, own_files
from power_pipeline.settings.project import SETTINGS_FILE, Settings, input_error

MODELS = {
    "seasonal_naive": "seasonal_naive:SeasonalNaive",
    "recency": "recency:Recency",
    "fleet": "fleet.model:Fleet",
    "kalman": "kalman.model:Kalman",
    "powercast": "powercast:PowerCast",
    "powercast_s": "powercast:SeasonalPowerCast",
    "neucast": "neucast.model:NeuCast",
    "ar": "autoregressive:Ar",
    "sar": "autoregressive:SeasonalAr",
    "svr": "regressors:Svr",
    "gbrt": "regressors:Gbrt",
    "wang_liu_hong": "wang_liu_hong:WangLiuHong",
    "powernet": "networks.powernet:PowerNet",
    "powernet_gbt": "networks.baselines:Gbt",
    "powernet_svr": "networks.baselines:Svr",
    "powernet_rf": "networks.baselines:RandomForest",
    "ff_dnn": "networks.time_frequency:FfDnn",
    "r_dnn": "networks.time_frequency:RDnn",
    "lstm": "networks.recurrent:Lstm",
    "gru": "networks.recurrent:Gru",
    "bilstm": "networks.recurrent:BiLstm",
}


def model_class(name: str, home: Path | None = None) -> type[Model]:
    """A user's own model in the project folder comes first, so that no later release can take its name from it."""
    if name in (own := own_files(home)):
        return own_class(own[name])
    if name not in MODELS:
        names = [*MODELS, *own]
        otherwise = f"Use {', '.join(names)}, or put one of your own in the project as models/NAME.py."
        raise InputError(f"there is no model {name!r}", cure=did_you_mean(name, names, otherwise))
    module, attribute = MODELS[name].split(":")
    return getattr(import_module(f"power_pipeline.models.{module}"), attribute)


def configured(name: str, settings: Settings) -> Model:
    """The model with the parameters that the settings give it."""
    try:
        return model_class(name, settings.folder).model_validate(settings.model.get(name, {}))
    except ValidationError as error:
        raise input_error(error, SETTINGS_FILE, f"[model.{name}]") from None


def nightly_models(settings: Settings) -> list[Model]:
    """The models that the settings turn on. A mistake in the parameters of any model is refused here."""
    try:
        models = {name: configured(name, settings) for name in (*settings.models, *settings.model)}
    except InputError as error:
        error.file = error.file or SETTINGS_FILE
        raise
    return [model for name, model in models.items() if name in settings.models]
