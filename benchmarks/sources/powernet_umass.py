"""Section 4 of the PowerNet paper on the UMass apartments: Tables 2 and 3, Figure 5, and the two studies."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.harness import run, table
from benchmarks.sections import Section
from power_pipeline.clock import hours_of, slots_of
from power_pipeline.ingest import hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.models.base import Fitted
from power_pipeline.models.networks.baselines import Gbt, RandomForest, Svr
from power_pipeline.models.networks.powernet import PowerNet
from power_pipeline.models.networks.recurrent import Gru
from power_pipeline.models.networks.windows import WindowModel
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.history import History
from power_pipeline.prepare.impute.simple import fill_gaps
from power_pipeline.prepare.tensor import Tensor, fold
from power_pipeline.prepare.weather import weather_tensor
from power_pipeline.settings.project import Settings

SETTINGS = Settings(timezone="America/New_York", country="US")
NEW_YEAR = date(2015, 1, 1)
SEASONS = {"spring": date(2015, 4, 1), "summer": date(2015, 7, 1), "autumn": date(2015, 10, 1)}
KNOWN_DAYS, TEST_DAYS = 28, 2
SPLIT = {"validation_days": 2}
PAPER = {"preset": "paper", **SPLIT}
DEFAULT, PERSISTENCE = "PowerNet, our default", "persistence"
MODELS = {
    "PowerNet": PowerNet(widths=(64,), steps=250, **PAPER),
    "SVR": Svr(kernels=("rbf", "linear", "poly", "sigmoid"), **PAPER),
    "GBT": Gbt(trees=(25, 50, 100), depths=(1, 3), **PAPER),
    "RF": RandomForest(**PAPER),
    "GRU": Gru(window=48, hours=1, steps=200, **SPLIT),
    DEFAULT: PowerNet(**SPLIT),
}
SPREAD_EVERY = 5
# The published MAPE, in the order of the models.
PUBLISHED = {
    "spring": (7.98, 8.69, 8.84, 8.86, 9.80),
    "summer": (13.82, 106.75, 22.41, 21.38, 21.00),
    "autumn": (16.73, 19.62, 19.85, 22.83, 22.83),
    "16": (13.98, 15.61, 14.18, 15.03, 16.03),
    "all": (10.00, 10.94, 8.48, 9.71, 15.75),
}
SPANS = {"1 to 24": (0, 24), "25 to 48": (24, 48), "49 to 168": (48, 168), "169 to 336": (168, 336)}
SPANS |= {"337 to 550": (336, 550), "551 to 720": (550, 720)}


@cache
def apartment(number: int) -> np.ndarray:
    """The year's kW, shaped (365, 24), with NaN where the meter gave nothing or zero."""
    rows = read_load(data_path("data", "umass", "apartments", f"Apt{number}_2015.csv.gz"), SETTINGS).intervals
    load = hourly_readings([rows], SETTINGS.timezone).frame.set_index("timestamp")["p"]
    hourly = load.where(load > 0).reindex(hours_of(NEW_YEAR, 365, SETTINGS.timezone)).to_numpy()
    return fold(hourly, slots_of(NEW_YEAR, 365, SETTINGS.timezone), 365)


@cache
def weather() -> pd.DataFrame:
    weather = read_weather(data_path("data", "umass", "weather_2015.csv"), SETTINGS).frame
    return hourly_weather([weather], SETTINGS.timezone)


def span(load: np.ndarray, start: date, days: int) -> np.ndarray:
    return load[(start - NEW_YEAR).days :][:days]


def complete(numbers: Sequence[int], start: date, days: int) -> list[int]:
    """The apartments that reported in 99% of the hours."""
    return [number for number in numbers if np.isfinite(span(apartment(number), start, days)).mean() >= 0.99]


def total(numbers: Sequence[int]) -> np.ndarray:
    return np.sum([apartment(number) for number in numbers], axis=0)


def history(load: np.ndarray, start: date, days: int, horizon: int) -> History:
    """Readings are taken as they are, as in the paper: an apartment's bursts would be flagged as spikes."""
    known, origin = span(load, start, days), start + timedelta(days=days)
    tensor = Tensor.of(start, {"p": fill_gaps(known), "p_ok": np.isfinite(known)})
    conditions = weather_tensor(weather(), start, origin, horizon, SETTINGS.timezone)
    tensors = {"load_tensors": tensor, "features": feature_tensor(tensor, conditions, SETTINGS)}
    return History("UMass", origin, horizon, SETTINGS.timezone, ("p",), tensors)


def errors_of(model: WindowModel, load: np.ndarray, start: date, days: int, ahead: int) -> tuple[np.ndarray, ...]:
    """Over the days `ahead`: the errors an hour ahead, the errors from one origin, and the load."""
    known = history(load, start, days, ahead)
    (fitted,) = model.fit([known]).values()
    if not isinstance(fitted, Fitted):
        raise fitted
    actual = span(load, known.origin, ahead).ravel()
    next_hour = model.hindcast(fitted, history(load, start, days + ahead, 0), 24 * ahead)[:, 0, 0]
    return next_hour - actual, model.predict(fitted, known).ravel() - actual, actual


def mape(errors: np.ndarray, actual: np.ndarray) -> float:
    return float(100 * np.nanmean(np.abs(errors) / actual))


def contest(models: Mapping[str, WindowModel], load: np.ndarray, start: date) -> pd.DataFrame:
    rows = {}
    for name, model in models.items():
        *both, actual = errors_of(model, load, start, KNOWN_DAYS, TEST_DAYS)
        rows[name] = [score for errors in both for score in (mape(errors, actual), np.nanmean(errors**2))]
    hours = span(load, start, KNOWN_DAYS + TEST_DAYS).ravel()
    known, actual = fill_gaps(hours.reshape(-1, 24)[:KNOWN_DAYS]), hours[24 * KNOWN_DAYS :]
    last_hour = pd.Series(hours).ffill().shift().to_numpy()[24 * KNOWN_DAYS :]
    both = last_hour - actual, np.tile(known[-1], TEST_DAYS) - actual
    rows[PERSISTENCE] = [score for errors in both for score in (mape(errors, actual), np.nanmean(errors**2))]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["hour", "hour MSE", "days", "days MSE"])


def tables(models: Mapping[str, WindowModel], numbers: Sequence[int]) -> list[str]:
    cases, days = {}, KNOWN_DAYS + TEST_DAYS
    random = np.random.default_rng(0)
    for season, start in SEASONS.items():
        reported = complete(numbers, start, days)
        number = random.choice([one for one in reported if np.nanmean(span(apartment(one), start, KNOWN_DAYS)) > 0.1])
        cases[season] = f"apartment {number}, {season}", apartment(number), start
    spring = complete(numbers, SEASONS["spring"], days)
    for key, members in {"16": spring[:16], "all": spring}.items():
        cases[key] = f"sum of {len(members)}, spring", total(members), SEASONS["spring"]
    rows, ranks = [], []
    for key, (label, load, start) in cases.items():
        scores = contest(models, load, start)
        scores["published"] = pd.Series(PUBLISHED[key], scores.index[:5])
        rows += [[label, name, *row.astype(object).fillna("")] for name, row in scores.iterrows()]
        ranks.append(scores.dropna().rank())
    header = ["MAPE, an hour ahead", "MSE", "MAPE, 48 hours at once", "MSE", "published MAPE"]
    mean_ranks = (sum(ranks) / len(ranks)).sort_values("hour")
    return [
        table(["series", "model", *header], rows),
        "The mean rank of the paper's five models over those five series, where 1 is best:",
        table(["model", *header], ([name, *(f"{rank:.1f}" for rank in row)] for name, row in mean_ranks.iterrows())),
    ]


def spread(models: Mapping[str, WindowModel], numbers: Sequence[int]) -> list[str]:
    start = SEASONS["summer"]
    scores = [contest(models, apartment(number), start) for number in complete(numbers, start, KNOWN_DAYS + TEST_DAYS)]
    hour, days = (pd.DataFrame([score[column] for score in scores]) for column in ("hour", "days"))
    wins = hour.idxmin(axis=1).value_counts()
    rows = [
        [name, *hour[name].quantile([0, 0.25, 0.5, 0.75, 1]), wins.get(name, 0), days[name].median()]
        for name in hour.median().sort_values().index
    ]
    header = ["model", "least", "lower quartile", "median", "upper quartile", "most", "best in", "median, 48 at once"]
    return [
        f"MAPE an hour ahead over {len(scores)} apartments in summer. The paper has PowerNet lowest, with a median "
        "under 50% and none over 100%.",
        table(header, rows),
    ]


def studies(models: Sequence[PowerNet], numbers: Sequence[int]) -> list[str]:
    start = SEASONS["summer"]
    load = total(complete(numbers, start, 61))
    (paper_hour, paper_month, actual), (our_hour, our_month, _) = (
        errors_of(model, load, start, 31, 30) for model in models
    )
    last_week = np.resize(span(load, start + timedelta(days=24), 7), len(actual)) - actual
    last_hour = span(load, start + timedelta(days=30), 31).ravel()[23:-1] - actual

    def by_span(columns: Mapping[str, np.ndarray]) -> str:
        rows = (
            [label, *(mape(errors[first:last], actual[first:last]) for errors in columns.values())]
            for label, (first, last) in (SPANS | {"all 720": (0, 720)}).items()
        )
        return table(["hours into August", *columns], rows)

    return [
        "In 4.3 it forecasts 30 days at once. The paper's curve is under 10% on the first day, then 16 to 18% until it "
        "leaves the load at hour 550.",
        by_span({"as published": paper_month, "our default": our_month, "July's last week, repeated": last_week}),
        "In 4.4 it forecasts each next hour from measured load, with no retraining. The paper has 10 to 13%.",
        by_span({"as published": paper_hour, "our default": our_hour, PERSISTENCE: last_hour}),
    ]


def measure(quick: bool) -> list[str | Section]:
    numbers, models = range(1, 5 if quick else 50), MODELS
    if quick:
        brief = {name: models[name].model_copy(update={"steps": 3}) for name in ("PowerNet", "GRU", DEFAULT)}
        models = models | brief | {"GBT": Gbt(trees=(5,), **PAPER), "RF": RandomForest(trees=(2,), **PAPER)}
    published = {name: model for name, model in models.items() if name != DEFAULT}
    return [
        "Each series has 26 days to train, 2 to validate and 2 to test, from the first of April, July or October. The "
        "data is 2015's for apartments 1 to 49 and the paper's is 2016's for 114, so compare rankings and not figures. "
        "The paper does not say whether its tables forecast an hour ahead from measured load or all 48 hours at once, "
        "so both are here. Persistence repeats the last hour in the first case, and the last day in the second. MAPE "
        "is in % and MSE in kW².",
        'PowerNet, SVR, GBT and RF have `preset = "paper"`, and so the same inputs. GRU is our default `gru`, because '
        "the paper does not give the layers of its own. To save time there is one seed, and the grids of section 4.2 "
        "are cut: PowerNet has 64 units and 250 steps, GRU 32 units and 200 steps, GBT up to 100 trees of depth 1 or "
        "3, and RF 50 trees. SVR has its whole grid. PowerNet's settings were chosen on other weeks of these data.",
        Section(
            "tables",
            ["Tables 2 and 3"],
            lambda: [
                "## Tables 2 and 3",
                "Apartments are drawn at random from those that averaged over 0.1 kW.",
                *tables(models, numbers),
            ],
        ),
        Section(
            "spread",
            ["Figure 5"],
            lambda: [
                "## Figure 5: the spread over apartments",
                f"The sample is one apartment in {SPREAD_EVERY}.",
                *spread(published, numbers[::SPREAD_EVERY]),
            ],
        ),
        Section(
            "studies",
            ["Sections 4.3 and 4.4"],
            lambda: [
                "## Sections 4.3 and 4.4: error against horizon, and against the model's age",
                "PowerNet learns July from the sum of the apartments that reported throughout. The figures are MAPE "
                "within each span.",
                *studies([models["PowerNet"], models[DEFAULT]], numbers),
            ],
        ),
    ]


if __name__ == "__main__":
    run("sources.powernet_umass", "PowerNet on the UMass apartments", measure)
