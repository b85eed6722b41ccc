"""Table II of Mohi Ud Din and Marnerides: FF-DNN and R-DNN on ISO New England, trained on 2007 to 2011."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.harness import run, table
from benchmarks.sections import Section
from power_pipeline.models.base import Fitted
from power_pipeline.models.networks.base import LOAD_LIMIT, Scaled
from power_pipeline.models.networks.spectrum import DOMINANT_SHARE, sub_signals
from power_pipeline.models.networks.time_frequency import FfDnn, RDnn, TimeFrequency
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.history import RECENT_DAYS, History
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.project import Settings

FIRST_DAY = date(2007, 1, 1)
SETTINGS = Settings(timezone="UTC", country="US")
PARAMETERS = {"widths": (64,), "steps": 8000, "validation_days": 91, "penalties": (1e-5, 5e-5)}
PAPER_PRESET = {"preset": "paper", "widths": (64,), "steps": 2000, "validation_days": 91, "penalties": (1e-5,)}
PAPER_PRESET_EVERY = 5
"""Days between the origins that the preset is scored from."""
SEASONS = {"Winter": (12, 1, 2), "Spring": (3, 4, 5), "Summer": (6, 7, 8), "Autumn": (9, 10, 11)}
COLUMNS = ("FF-DNN, time", "R-DNN, time", "FF-DNN, with frequency", "R-DNN, with frequency")
# For each row: MAPE, RMSE and MAE, each in the order of COLUMNS.
PUBLISHED = {
    ("Winter", "day"): ((1.00, 0.97, 0.019, 0.016), (202, 194, 3.84, 3.55), (152, 141, 2.81, 2.63)),
    ("Winter", "week"): ((1.01, 0.98, 0.035, 0.029), (188, 178, 6.19, 5.73), (149, 138, 4.98, 4.54)),
    ("Spring", "day"): ((0.94, 0.82, 0.030, 0.023), (159, 144, 4.78, 4.35), (139, 124, 4.40, 4.21)),
    ("Spring", "week"): ((0.80, 0.76, 0.026, 0.020), (135, 126, 4.27, 4.02), (104, 95, 3.35, 3.10)),
    ("Summer", "day"): ((1.26, 1.16, 0.060, 0.045), (209, 202, 11.86, 9.06), (103, 98, 10.67, 9.60)),
    ("Summer", "week"): ((1.03, 1.01, 0.078, 0.056), (284, 366, 16.52, 15.33), (292, 277, 13.47, 11.97)),
    ("Autumn", "day"): ((0.91, 0.82, 0.036, 0.026), (190, 175, 6.36, 5.86), (133, 116, 5.00, 4.42)),
    ("Autumn", "week"): ((0.97, 0.83, 0.039, 0.029), (179, 162, 7.28, 6.33), (131, 118, 5.14, 4.81)),
    ("Whole year", "day"): ((1.42, 1.30, 0.067, 0.057), (306, 287, 131, 119), (210, 197, 6.99, 5.96)),
}


@cache
def sheets() -> dict[str, np.ndarray]:
    """Load in MW and weather in °C, each shaped (days, 24). The sheets have 24 hours every day."""
    rows = pd.concat(map(pd.read_csv, sorted((data_path("data", "isone")).glob("*_smd_hourly_*.csv"))))
    columns = {"p": rows["SYSLoad"], "temperature": (rows["DryBulb"] - 32) / 1.8}
    columns["dew_point"] = (rows["DewPnt"] - 32) / 1.8
    return {name: column.to_numpy(float).reshape(-1, 24) for name, column in columns.items()}


def history(first: int, origin: int, horizon: int) -> History:
    """Load from day `first` up to day `origin`, and observed weather to the end of the horizon."""
    start, data = FIRST_DAY + timedelta(days=first), sheets()
    load = Tensor.of(start, {"p": data["p"][first:origin], "p_ok": np.ones(1)})
    weather = {name: data[name][first : origin + horizon] for name in ("temperature", "dew_point")}
    features = feature_tensor(load, Tensor.of(start, weather | {"known": np.ones(1)}), SETTINGS)
    tensors = {"load_tensors": load, "features": features}
    return History("New England", FIRST_DAY + timedelta(days=origin), horizon, "UTC", ("p",), tensors)


@dataclass(frozen=True, eq=False)
class Year:
    fitted: Fitted
    months: np.ndarray
    """(origins,)"""
    errors: np.ndarray
    """MW, shaped (origins, lead days, 24), and NaN beyond the year."""
    actual: np.ndarray

    def scores(self, months: Sequence[int] = range(1, 13), days: int = 1) -> tuple[float, float, float]:
        """MAPE, RMSE and MAE over the first `days` from each origin in the months."""
        errors, actual = (values[np.isin(self.months, months), :days] for values in (self.errors, self.actual))
        size = np.abs(errors)
        return 100 * np.nanmean(size / actual), np.sqrt(np.nanmean(size**2)), np.nanmean(size)


def fit_before(model: TimeFrequency, year: int) -> Fitted:
    (fitted,) = model.fit([history(0, (date(year, 1, 1) - FIRST_DAY).days, 1)]).values()
    if not isinstance(fitted, Fitted):
        raise fitted
    return fitted


def play(model: TimeFrequency, fitted: Fitted, every: int = 1, horizon: int = 7) -> Year:
    """Forecast from the midnights of the year that starts at the fit's origin, with no further training."""
    start, end = ((date(fitted.origin.year + later, 1, 1) - FIRST_DAY).days for later in (0, 1))
    origins = range(start, end, every)
    forecast, actual = np.full((2, len(origins), horizon, 24), np.nan)
    for row, origin in enumerate(origins):
        days = min(horizon, end - origin)
        known = history(origin - RECENT_DAYS, origin, days)
        forecast[row, :days] = model.predict(replace(fitted, origin=known.origin), known)[..., 0]
        actual[row, :days] = sheets()["p"][origin : origin + days]
    months = np.array([(FIRST_DAY + timedelta(days=origin)).month for origin in origins])
    return Year(fitted, months, forecast - actual, actual)


@cache
def whole_series_signals(share: float) -> np.ndarray:
    load = sheets()["p"].ravel()
    return sub_signals(load, share) + load.mean() / 4


class Leaking(FfDnn):
    """FF-DNN with sub-signals filtered from all six years, so that they hold the very load that is to be forecast."""

    share: float
    frequency: bool = False

    def _scaled(self, arrays, history: History, channel: str, names) -> Scaled:
        scaled = super()._scaled(arrays, history, channel, names)
        first = 24 * (history.load.first_day - FIRST_DAY).days
        middle, unit = arrays["p_range"]
        signals = (whole_series_signals(self.share)[first : first + len(scaled.conditions)] - middle / 4) / unit
        assert np.abs(signals).max() < 2 * LOAD_LIMIT
        conditions = np.column_stack([scaled.conditions, signals]).astype(np.float32)
        added = tuple(f"sub_signal_{band}" for band in range(signals.shape[1]))
        return replace(scaled, conditions=conditions, condition_names=scaled.condition_names + added)


def leak_test(parameters: dict, every: int) -> str:
    rows = []
    for label, share in {"the strongest tenth, as in the causal features": DOMINANT_SHARE, "all": 1.0}.items():
        model = Leaking(share=share, **parameters | {"penalties": (1e-6,)})
        year = play(model, fit_before(model, 2012), every, horizon=1)
        alone = whole_series_signals(share).sum(axis=1) / sheets()["p"].ravel() - 1
        rows.append([label, *year.scores(), 100 * np.abs(alone[-366 * 24 :]).mean()])
    return table(["components kept", "MAPE, %", "RMSE, MW", "MAE, MW", "MAPE of the sub-signals' plain sum, %"], rows)


def paper_preset_table(quick: bool) -> list[str]:
    parameters, every = (PAPER_PRESET | {"steps": 100}, 15) if quick else (PAPER_PRESET, PAPER_PRESET_EVERY)
    models = [kind(frequency=frequency, **parameters) for frequency in (False, True) for kind in (FfDnn, RDnn)]
    years = [play(model, fit_before(model, 2012), every) for model in models]
    rows = []
    for (season, span), (published, *_) in PUBLISHED.items():
        ours = (year.scores(SEASONS.get(season, range(1, 13)), 7 if span == "week" else 1)[0] for year in years)
        rows.append([season, span, *(f"{one:.2f} ({theirs:g})" for one, theirs in zip(ours, published, strict=True))])
    load, days = sheets()["p"], np.arange(-366, 0, every)
    naive = [100 * np.mean(np.abs(load[days - lag] / load[days] - 1)) for lag in (1, 7)]
    return [
        "## The plain networks on the paper's inputs: MAPE, %",
        f"The settings are `{parameters}`, and were not tuned. The origins are {every} days apart. On the same days, "
        f"repeating the day before scores {naive[0]:.2f}, and repeating the week before {naive[1]:.2f}. All the tables "
        "after this one are of the default preset.",
        table(["season", "ahead", *COLUMNS], rows),
    ]


def default_tables(parameters: dict, every: int) -> list[str]:
    years, training = [], []
    for frequency in (False, True):
        for kind in (FfDnn, RDnn):
            model, started = kind(frequency=frequency, **parameters), time.process_time()
            fitted = fit_before(model, 2012)
            training.append([f"{fitted.facts['p_penalty']:g}", round(time.process_time() - started)])
            years.append(play(model, fitted, every))
    blocks = []
    for place, (metric, digits) in enumerate({"MAPE, %": 2, "RMSE, MW": 0, "MAE, MW": 0}.items()):
        rows = []
        for (season, span), published in PUBLISHED.items():
            ours = (year.scores(SEASONS.get(season, range(1, 13)), 7 if span == "week" else 1) for year in years)
            cells = (
                f"{one[place]:.{digits}f} ({theirs:g})" for one, theirs in zip(ours, published[place], strict=True)
            )
            rows.append([season, span, *cells])
        blocks += [f"## {metric}", table(["season", "ahead", *COLUMNS], rows)]
    return [
        *blocks,
        "## Cross-validation",
        table(["", *COLUMNS], zip(["L1 penalty chosen", "CPU s, all folds"], *training, strict=True)),
        "## What a leak scores",
        "FF-DNN over the whole of 2012, with sub-signals filtered from the whole series, 2012 included. These are not "
        "forecasts, and the product cannot make them. The paper has 0.067%.",
        leak_test(parameters, every),
    ]


def measure(quick: bool) -> list[str | Section]:
    parameters, every = (PARAMETERS | {"steps": 100, "penalties": (1e-5,)}, 15) if quick else (PARAMETERS, 1)
    default_headings = ["MAPE", "RMSE", "MAE", "Cross-validation", "What a leak scores"]
    return [
        "Trained once on 2007 to 2011, and run from every midnight of 2012 with observed dry bulb and dew point. A "
        "day is the 24 hours after a midnight, and a week the 168, with no later load seen. The paper scores one day "
        "and one week of each season and does not say which, so ours are over all of them. Published figures are in "
        "brackets.",
        f"The default preset's settings were chosen by training to 2010 and scoring 2011: `{parameters}`.",
        Section("paper", ["The plain networks"], lambda: paper_preset_table(quick)),
        Section("default", default_headings, lambda: default_tables(parameters, every)),
    ]


if __name__ == "__main__":
    run("sources.time_frequency_isone", "FF-DNN and R-DNN on ISO New England", measure)
