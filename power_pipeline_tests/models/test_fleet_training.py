"""Which sites a fleet model learns from, and that sharing the work changes no result."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from power_pipeline.clock import on_or_before
from power_pipeline.models import fleet_training
from power_pipeline.models.fleet.model import Fleet
from power_pipeline.models.fleet_training import models_for, train_for
from power_pipeline.models.kalman.model import Kalman
from power_pipeline.prepare.site import SiteData
from power_pipeline.steps import past_origins
from power_pipeline.steps.past_origins import forecast_from, training_periods
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import small_project
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather

READINGS = make_readings()
SITES = [
    SiteData(name, READINGS.assign(p=READINGS["p"] + number), make_weather(), SETTINGS)
    for number, name in enumerate("ABCDE")
]
MODELS = [Fleet(steps=5, rows=3000, retrain_days=1), Kalman(rows=3000, retrain_days=1)]


def trained(models, folder, sites=SITES):
    parts = Store(folder).cache.fleet_model
    train_for(models, [ORIGIN], lambda: iter(sites), parts)
    return [model.shared for model in models_for(models, ORIGIN, parts)]


@pytest.fixture
def prepared(monkeypatch):
    """The sites whose histories were prepared, in order."""
    sites, history_of = [], fleet_training.history_of

    def noting(site, *rest):
        sites.append(site)
        return history_of(site, *rest)

    monkeypatch.setattr(fleet_training, "history_of", noting)
    return sites


@pytest.mark.parametrize(("most_kept", "expected"), [(32, "ABCDE"), (2, "ABCDECDE")])
def test_models_share_their_histories_and_learn_what_they_would_alone(
    tmp_path, monkeypatch, prepared, most_kept, expected
):
    monkeypatch.setattr(fleet_training, "MOST_KEPT_HISTORIES", most_kept)
    together = trained(MODELS, tmp_path / "together")
    assert "".join(prepared) == expected
    for model, shared in zip(MODELS, together, strict=True):
        [alone] = trained([model], tmp_path / model.name)
        assert shared.facts == alone.facts
        assert shared.facts["sites"] == len(SITES)
        np.testing.assert_equal(dict(shared.arrays), dict(alone.arrays))


def test_a_large_fleet_trains_the_network_on_an_even_sample(tmp_path, monkeypatch, prepared):
    monkeypatch.setattr(Fleet, "training_sites", 3)
    [shared] = trained(MODELS[:1], tmp_path)
    assert (prepared, shared.facts["sites"]) == (["A", "C", "E"], 3)

    def with_other_load(name):
        return [replace(data, readings=READINGS.assign(p=7.0)) if data.site == name else data for data in SITES]

    assert trained(MODELS[:1], tmp_path, with_other_load("B"))[0].facts["key"] == shared.facts["key"]
    assert trained(MODELS[:1], tmp_path, with_other_load("C"))[0].facts["key"] != shared.facts["key"]


def test_a_backtest_learns_the_same_from_sites_that_it_does_not_keep_in_memory(tmp_path, monkeypatch):
    def backtest_keeping(sites):
        monkeypatch.setattr(past_origins, "MOST_KEPT_SITES", sites)
        store = Store(small_project(tmp_path / str(sites)))
        forecasts = forecast_from(store, [ORIGIN], MODELS[0])
        assert store.cache.fleet_model.get("fleet", ORIGIN).facts["sites"] == 2
        return forecasts

    assert backtest_keeping(1).equals(backtest_keeping(2))


@pytest.mark.parametrize(("retrain_days", "least_periods"), [((27, 27), 10), ((27, 9), 10), ((10, 4), 10), ((), 0)])
def test_no_two_periods_of_a_backtest_need_the_same_shared_part(retrain_days, least_periods):
    models = [Fleet(retrain_days=days) for days in retrain_days]
    days = [date(2024, 1, 1) + timedelta(days=number) for number in range(0, 300, 3)]
    periods = training_periods(models, days)
    assert len(periods) >= least_periods
    assert [day for period in periods for day in period] == (days if models else [])
    for model in models:
        needed = [part for period in periods for part in {on_or_before(day, model.retrain_days) for day in period}]
        assert len(needed) == len(set(needed))
