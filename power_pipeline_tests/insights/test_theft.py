from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.insights.losses import balance_of, daily_losses, technical_loss
from power_pipeline.insights.shortfalls import (
    beside_siblings,
    daily_readings,
    out_of_sample_by_model,
    out_of_sample_by_regression,
)
from power_pipeline.insights.theft import family_leads, leads_table
from power_pipeline.models.registry import model_class
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.insights import Theft
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather

ZONE, SINCE, SUSPECT_FROM = SETTINGS.timezone, ORIGIN - timedelta(days=12), ORIGIN - timedelta(days=28)


@cache
def used(seed):
    readings = make_readings(seed).drop(columns="q")
    return readings.assign(p=readings["p"] * np.random.default_rng(seed + 9).normal(1, 0.08, len(readings)))


def cut(readings, factor, days=99):
    during = readings["timestamp"].between(*(midnight(SINCE + timedelta(days=n), ZONE) for n in (0, days)))
    return readings.assign(p=readings["p"].mask(during, readings["p"] * factor))


def leads_of(reported=1.0, really=1.0, metered=True, days=99):
    """Of six children, C reports and really uses these shares of its usual load."""
    true = {site: cut(used(seed), really if site == "C" else 1) for seed, site in enumerate("ABCDEF")}
    read = true | {"C": cut(used(2), reported, days)}
    total = sum(each["p"] for each in true.values())
    noise = np.random.default_rng(0).normal(0, 0.1, len(total))
    parent = SiteData("P", used(0).assign(p=total + 1 + 0.0005 * total**2 + noise), None, SETTINGS).clean(ORIGIN)
    cleans = {site: SiteData(site, each, None, SETTINGS).clean(ORIGIN) for site, each in read.items()}
    balance = balance_of(parent, {site: (clean, 1.0) for site, clean in cleans.items()}, ZONE)
    books = (balance, daily_losses(balance, technical_loss(balance, SUSPECT_FROM))) if metered else None
    out_of_sample = {
        site: out_of_sample_by_regression(history_of(site, cleans[site], make_weather(), ORIGIN, SETTINGS), 28)
        for site in read
    }
    children = beside_siblings({site: daily_readings(cleans[site], out_of_sample[site], ZONE) for site in read})
    return leads_table(family_leads("P", books, children, "kW", SUSPECT_FROM, Theft())).set_index("site")


@pytest.mark.parametrize("reported", [0.9, 0.5, 0.0])
def test_theft_raises_the_loss_from_its_first_day_and_its_meter_ranks_first(reported):
    leads = leads_of(reported)
    assert leads.index[leads["lead"]].tolist() == ["P", "C"]
    assert (leads["since"]["P"], leads["rank"]["C"]) == (pd.Timestamp(SINCE), 1)
    assert leads["share"]["C"] == pytest.approx(1 - reported, abs=0.03)
    assert leads["share"]["P"] == pytest.approx((1 - reported) / 6.3, rel=0.1)


def test_with_no_meter_above_a_shortfall_beyond_the_tolerance_is_a_lead():
    leads = leads_of(0.5, metered=False)
    assert (leads.index[leads["lead"]].tolist(), set(leads["layer"])) == (["C"], {"consumer"})
    assert not leads_of(0.9, metered=False)["lead"].any()


@pytest.mark.parametrize(
    ("given", "site", "words"),
    [
        ({}, "P", "against a threshold of 0.5%"),
        ({"reported": 0.4, "really": 0.4}, "C", "seems to have used less"),
        ({"reported": 0.5, "days": 3}, "P", "has not lasted"),
        ({"reported": np.nan}, "P", "against a threshold"),
    ],
    ids=["honest", "a vacancy", "a brief rise", "a child's gap"],
)
def test_what_is_not_theft_is_no_lead(given, site, words):
    leads = leads_of(**given)
    assert not leads["lead"].any()
    assert words in leads["explanation"][site]


@pytest.mark.parametrize(("name", "given"), [("recency", {}), ("powernet", {"steps": 2, "hours": 2})])
def test_a_model_as_the_expected_load_is_not_fed_by_the_suspect_days(name, given):
    honest, stolen = (
        out_of_sample_by_model(
            model_class(name)(**given), [SiteData("C", each, make_weather(), SETTINGS)], ORIGIN, 14, 1
        )["C"]
        for each in (used(2), cut(used(2), 0.3))
    )
    assert len(honest) == 14 * 24
    pd.testing.assert_series_equal(honest, stolen)
