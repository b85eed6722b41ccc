"""Theft planted among the UMass apartments: PowerNet's Figure 9, and how often each layer finds it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.harness import run, table
from benchmarks.sections import Section
from benchmarks.sources.networks_fleets import CUTS
from power_pipeline.clock import midnight
from power_pipeline.ingest import hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.insights.losses import Balance, balance_of, daily_losses, technical_loss
from power_pipeline.insights.shortfalls import (
    beside_siblings,
    daily_readings,
    out_of_sample_by_model,
    out_of_sample_by_regression,
)
from power_pipeline.insights.theft import family_leads, leads_table
from power_pipeline.models.base import Model
from power_pipeline.models.networks.powernet import PowerNet
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.project import Settings
from power_pipeline.simulate.weather import wander

SETTINGS = Settings(timezone="America/New_York", country="US", subdivision="MA")
ZONE, DAYS = SETTINGS.timezone, SETTINGS.theft.days
ORIGINS = [date(2015, 12, 31) - timedelta(days=DAYS * back) for back in range(8)]
THEFTS = np.arange(1, 10) / 10
THIEVES, SMALL_FAMILY = 6, 8


def apartments(count: int) -> dict[str, SiteData]:
    folder, sites = data_path("data", "umass"), {}
    weather = hourly_weather([read_weather(folder / "weather_2015.csv", SETTINGS).frame], ZONE)
    for name in (f"Apt{number}" for number in range(1, count + 1)):
        intervals = read_load(folder / "apartments" / f"{name}_2015.csv.gz", SETTINGS).intervals
        sites[name] = SiteData(name, hourly_readings([intervals], ZONE).frame, weather, SETTINGS)
    return sites


def parent_of(sites: Mapping[str, SiteData], rng: np.random.Generator) -> SiteData:
    loads = pd.concat([data.readings.set_index("timestamp")["p"] for data in sites.values()], axis=1, sort=True)
    total = loads.sum(axis=1)
    loss = 0.02 * total.mean() + 0.03 * total**2 / total.mean()
    noise = total * (0.01 * rng.normal(size=len(total)) + 0.002 * wander(rng, len(total), 48))
    return replace(next(iter(sites.values())), site="parent", readings=(total + loss + noise).rename("p").reset_index())


@dataclass(frozen=True)
class Family:
    """Before any theft. No forecast of the suspect days is fed by them, so one serves every theft planted there."""

    origin: date
    balance: Balance
    expected_loss: pd.Series
    cleans: dict[str, pd.DataFrame]
    out_of_sample: dict[str, pd.Series]
    days: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, sites: Mapping[str, SiteData], parent: SiteData, origin: date, model: Model | None) -> "Family":
        cleans = {name: data.clean(origin) for name, data in sites.items()}
        balance = balance_of(parent.clean(origin), {name: (clean, 1.0) for name, clean in cleans.items()}, ZONE)
        if model:
            loss = replace(parent, readings=balance.loss.rename("p").reset_index())
            out_of_sample = out_of_sample_by_model(model, [*sites.values(), loss], origin, DAYS)
            expected = out_of_sample.pop("parent")
        else:
            histories = (history_of(name, cleans[name], data.weather, origin, SETTINGS) for name, data in sites.items())
            out_of_sample = {history.site: out_of_sample_by_regression(history, DAYS) for history in histories}
            expected = technical_loss(balance, origin - timedelta(days=DAYS))
        days = {name: daily_readings(cleans[name], out_of_sample[name], ZONE) for name in sites}
        return cls(origin, balance, expected, cleans, out_of_sample, days)

    def leads(self, thief: str, share: float, days_ago: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """With the parent's meter, and without."""
        start, clean = midnight(self.origin - timedelta(days=days_ago), ZONE), self.cleans[thief]
        reported = clean.assign(p_measured=clean["p_measured"] * (1 - share * (clean["timestamp"] >= start)))
        children = beside_siblings(self.days | {thief: daily_readings(reported, self.out_of_sample[thief], ZONE)})
        loads = self.balance.children
        balance = replace(
            self.balance, children=loads.assign(**{thief: loads[thief] * (1 - share * (loads.index >= start))})
        )
        suspect_from = self.origin - timedelta(days=DAYS)
        both, alone = (
            leads_table(family_leads("parent", books, children, "kW", suspect_from, SETTINGS.theft)).set_index("site")
            for books in ((balance, daily_losses(balance, self.expected_loss)), None)
        )
        return both, alone


def detection(families: list[Family], thieves: int, rng: np.random.Generator) -> list[str]:
    honest = [family.leads(next(iter(family.days)), 0, 0) for family in families]
    # A meter that reads next to nothing has nothing to hide.
    plans = [
        (family, str(thief), int(rng.integers(7, 22)))
        for family in families
        for thief in rng.permutation([name for name, days in family.days.items() if days["p"].tail(21).mean() > 0.05])[
            :thieves
        ]
    ]
    rows = []
    for share in THEFTS:
        trials = []
        for family, thief, days_ago in plans:
            both, alone = family.leads(thief, share, days_ago)
            others = both["lead"].drop(["parent", thief], errors="ignore").mean()
            ranks = [each["rank"].get(thief, len(family.days)) for each in (alone, both)]
            trials.append(
                [
                    *(
                        each["lead"].get(name, False)
                        for each, name in ((both, "parent"), (alone, thief), (both, thief))
                    ),
                    others,
                    *ranks,
                ]
            )
        found, ranks = np.array(trials, float)[:, :4].mean(axis=0), np.array(trials, float)[:, 4:].T
        alone_rank, both_rank = (f"{np.median(rank):g} ({np.mean(rank == 1):.0%})" for rank in ranks)
        rows.append(
            [
                f"{share:.0%}",
                f"{found[0]:.0%}",
                f"{found[1]:.0%}",
                alone_rank,
                f"{found[2]:.0%}",
                both_rank,
                f"{found[3]:.1%}",
            ]
        )
    alarms = [
        [both["lead"]["parent"] for both, _ in honest],
        pd.concat([alone["lead"] for _, alone in honest]),
        pd.concat([both["lead"].drop("parent") for both, _ in honest]),
    ]
    substation, alone, both = (f"{np.sum(each)} of {len(each)}" for each in alarms)
    header = ["theft", "substation finds", "consumer alone finds", "median rank (first)", "both find the thief"]
    not_compared = sum(len(family.days) - len(alone) for family, (_, alone) in zip(families, honest, strict=True))
    return [
        f"{len(plans)} thefts of each size. Children that could not be compared with a forecast: {not_compared}.",
        table(
            [*header, "median rank (first)", "honest children flagged"],
            [*rows, ["none: false alarms", substation, alone, "", both, "", ""]],
        ),
    ]


def figure_9(families: Mapping[str, Family]) -> str:
    rows = []
    for name, family in families.items():
        start = midnight(family.origin - timedelta(days=DAYS), ZONE)
        forecast = pd.DataFrame(family.out_of_sample)[start:].head(48)
        true = family.balance.children.reindex(forecast.index)[forecast.columns]
        for what, (ahead, used) in {
            "their sum": (forecast.sum(axis=1), true.sum(axis=1, skipna=False)),
            "the median apartment": (forecast, true.where(true > 0)),
        }.items():
            errors = (np.nanmedian((ahead / ((1 - share) * used) - 1).abs().mean()) for share in (0, *THEFTS))
            rows.append([f"{name}, {what}", *(f"{error:.0%}" for error in errors)])
    return table(["theft", *(f"{share:.0%}" for share in (0, *THEFTS))], rows)


def large_family(quick: bool) -> list[str]:
    rng, sites = np.random.default_rng(0), apartments(SMALL_FAMILY if quick else 49)
    families = [Family.of(sites, parent_of(sites, rng), origin, None) for origin in ORIGINS[: 2 if quick else None]]
    return [f"## {len(sites)} apartments, {len(families)} periods", *detection(families, 2 if quick else THIEVES, rng)]


def small_family(quick: bool) -> list[str]:
    few = apartments(2 if quick else SMALL_FAMILY)
    parent, families, blocks = parent_of(few, np.random.default_rng(0)), {}, []
    paper_cuts = CUTS["powernet"]
    steps = {"steps": 2} if quick else {}
    models = {
        "built in": None,
        "PowerNet as published": PowerNet.model_validate({"preset": "paper", **paper_cuts, **steps}),
        "PowerNet by default": PowerNet.model_validate(steps),
    }
    for name, model in models.items():
        before = time.process_time()
        families[name] = Family.of(few, parent, ORIGINS[1], model)
        cost = f"The forecasts took {time.process_time() - before:.1f} CPU s."
        if model and model.as_published:
            cost += f" To save time, the preset is cut to these settings: `{paper_cuts}`."
        blocks += [f"## {len(few)} apartments to {ORIGINS[1]}, expected load {name}", cost]
        blocks += detection([families[name]], len(few), np.random.default_rng(1))
    return [
        *blocks,
        "## Figure 9: MAPE against the reported load",
        f"Of the {len(few)} apartments, over two days forecast from the forecast's own values. The paper's curve is "
        "close to straight up to 30% and then climbs ever faster, as 1 / (1 − theft) does.",
        figure_9(families),
    ]


def measure(quick: bool) -> list[str | Section]:
    return [
        "The parent is the apartments' sum, plus a loss of 2% of its mean and 3% that grows as its square, plus "
        "noise: 1% in each hour and 0.2% that lasts for days. One apartment that draws over 0.05 kW reports a fixed "
        "share less from 7 to 21 days before the origin. Periods are of four weeks, back from the end of 2015, and "
        'settings are the defaults. "Consumer alone" is a family with no meter at its parent. A child is not compared '
        "if it has too few readings or is expected to draw no power. Its theft then counts as missed and ranks last.",
        Section("large", ["49 apartments"], lambda: large_family(quick)),
        Section("powernet", [f"{SMALL_FAMILY} apartments to", "Figure 9"], lambda: small_family(quick)),
    ]


if __name__ == "__main__":
    run("insights.theft", "Planted theft", measure)
