"""What every model must do, as checks that the tests run on the built-in ones and `check_model` on a user's."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from power_pipeline.clock import midnight
from power_pipeline.models.base import Fitted, FleetModel, Model, ModelError
from power_pipeline.prepare.history import History, history_at
from power_pipeline.prepare.tensor import unfold
from power_pipeline.settings.project import Settings
from power_pipeline.simulate.plain import FIRST_DAY, ORIGIN, SETTINGS, make_readings, make_weather

START = midnight(ORIGIN, SETTINGS.timezone)


def make_history(
    site: str = "A",
    readings: pd.DataFrame | None = None,
    weather: pd.DataFrame | Literal[True] | None = True,
    origin: date = ORIGIN,
    settings: Settings = SETTINGS,
) -> History:
    readings = make_readings() if readings is None else readings
    return history_at(site, readings, make_weather() if weather is True else weather, origin, settings)


@dataclass(frozen=True)
class ModelUnderTest:
    model: Model
    plain_forecast: np.ndarray
    """Its forecast of the plain site."""

    @classmethod
    def of(cls, model: Model) -> Self:
        if isinstance(model, FleetModel):
            others = [make_history(f"other {seed}", make_readings(seed)) for seed in (5, 6, 7)]
            model = model.given(model.train(others, len(others)))
        return cls(model, _forecast(model, make_history()))

    def forecast(self, history: History) -> np.ndarray:
        return _forecast(self.model, history)


def _forecast(model: Model, history: History) -> np.ndarray:
    return model.predict(_fit(model, [history]), history)


def _fit(model: Model, batch: list[History], site: str = "A") -> Fitted:
    fitted = model.fit(batch)[site]
    if isinstance(fitted, ModelError):
        raise fitted
    return fitted


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _near(truth: np.ndarray, forecast: np.ndarray) -> None:
    error = np.linalg.norm(truth - forecast) / np.linalg.norm(truth)
    _require(error < 0.2, f"its normalised RMSE is {error:.2f}, and should be under 0.2")


def forecasts_both_channels_near_the_truth(tested: ModelUnderTest) -> None:
    hours = unfold(tested.plain_forecast, ORIGIN, SETTINGS.timezone, ["p", "q"]).merge(make_readings(), on="timestamp")
    for channel in "pq":
        _near(hours[f"{channel}_y"].to_numpy(), hours[f"{channel}_x"].to_numpy())


def is_repeatable_and_blind_to_load_after_the_origin(tested: ModelUnderTest) -> None:
    readings = make_readings()
    readings.loc[readings["timestamp"] >= START, ["p", "q"]] *= -40
    assert_array_equal(tested.forecast(make_history(readings=readings)), tested.plain_forecast)


def does_not_depend_on_the_batch(tested: ModelUnderTest) -> None:
    shorter = make_readings(seed=1, size=900).iloc[200:].drop(columns="q")
    batch = [make_history("B", shorter, weather=None), make_history(), make_history("C", make_readings(seed=2))]
    assert_allclose(tested.model.predict(_fit(tested.model, batch), batch[1]), tested.plain_forecast, rtol=2e-3)


def saves_and_loads(tested: ModelUnderTest) -> None:
    model, history = tested.model, make_history()
    with tempfile.TemporaryDirectory() as folder:
        _fit(model, [history]).save(Path(folder, "model"))
        loaded = Fitted.load(Path(folder, "model"))
    assert_array_equal(
        type(model).model_validate_json(model.model_dump_json()).predict(loaded, history), tested.plain_forecast
    )


def does_not_depend_on_the_unit_of_power(tested: ModelUnderTest) -> None:
    in_kilo = tested.forecast(make_history(readings=make_readings(size=10 * 1024)))
    assert_allclose(in_kilo / 1024, tested.plain_forecast, rtol=2e-3)


def needs_neither_weather_nor_reactive_power(tested: ModelUnderTest) -> None:
    forecast = tested.forecast(make_history(readings=make_readings().drop(columns="q"), weather=None))
    assert_array_equal(forecast.shape, (3, 24, 1))


def keeps_net_load_negative(tested: ModelUnderTest) -> None:
    readings = make_readings()
    readings["p"] -= 30
    _require((tested.forecast(make_history(readings=readings))[..., 0] < 0).all(), "it forecast load of zero or more")


def bridges_long_gaps_and_a_late_meter(tested: ModelUnderTest) -> None:
    readings = make_readings().drop(range(500, 800))
    late = readings[readings["timestamp"] < START - timedelta(hours=40)]
    _near(tested.plain_forecast, tested.forecast(make_history(readings=late)))


def fails_only_the_site_with_too_little_history(tested: ModelUnderTest) -> None:
    new = make_history("new", make_readings(first_day=ORIGIN - timedelta(days=1), days=1)[1:])
    results = tested.model.fit([new, make_history()])
    _require(isinstance(results["A"], Fitted), "the other site failed too")
    _require(isinstance(results["new"], ModelError), "it took a site with less than a day of readings")
    _require(f"needs {tested.model.min_days} days" in str(results["new"]), "it did not say how many days it needs")


def works_on_the_least_history_that_it_asks_for(tested: ModelUnderTest) -> None:
    history = make_history(origin=FIRST_DAY + timedelta(days=tested.model.min_days))
    ratio = tested.forecast(history)[..., 0].mean() / history.load["p"].mean()
    _require(0.5 < ratio < 1.5, f"it forecast {ratio:.2f} times the mean load")


def refuses_to_predict_unfitted(tested: ModelUnderTest) -> None:
    try:
        tested.model.predict(Fitted(tested.model.name, "B", ORIGIN, {}), make_history())
    except ModelError as error:
        _require("has not been fitted to 'A'" in str(error), f"it said only that it {error}")
    else:
        raise AssertionError("it forecast one site with another's fit")


CHECKS: tuple[Callable[[ModelUnderTest], None], ...] = (
    forecasts_both_channels_near_the_truth,
    is_repeatable_and_blind_to_load_after_the_origin,
    does_not_depend_on_the_batch,
    saves_and_loads,
    does_not_depend_on_the_unit_of_power,
    needs_neither_weather_nor_reactive_power,
    keeps_net_load_negative,
    bridges_long_gaps_and_a_late_meter,
    fails_only_the_site_with_too_little_history,
    works_on_the_least_history_that_it_asks_for,
    refuses_to_predict_unfitted,
)


def check_model(model: Model) -> None:
    """Check on made-up load that a model behaves as the pipeline requires.

    The model must be roughly accurate and repeatable, ignore load after the origin, survive being saved, and not
    depend on the unit of power. It must cope with gaps, negative load, a short history and missing weather.

    Parameters
    ----------
    model : Model
        An instance, with the parameters to check.

    Raises
    ------
    AssertionError
        If any check fails. The message names each one that did, and says why.

    Examples
    --------
    >>> from power_pipeline.models.seasonal_naive import SeasonalNaive
    >>> check_model(SeasonalNaive())
    """
    try:
        tested, failures = ModelUnderTest.of(model), []
    except ModelError as error:
        raise AssertionError(f"{model.name} cannot forecast a plain site: it {error}") from error
    for check in CHECKS:
        try:
            check(tested)
        except (AssertionError, ModelError) as error:
            failures.append(f"{check.__name__.replace('_', ' ')}: {' '.join(str(error).split())[:200]}")
    _require(not failures, "\n  ".join([f"{model.name} fails these checks:", *failures]))
