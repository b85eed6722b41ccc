"""Features can be added and retired by name, and stored fits go on predicting with the ones that they had."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from power_pipeline.models import recency
from power_pipeline.models.feature_names import RELEASED_FLEET, RELEASED_RECENCY, RELEASED_TERMS
from power_pipeline.models.fleet import features as fleet_features
from power_pipeline.models.fleet.model import Fleet
from power_pipeline.models.recency import Recency
from power_pipeline.models.registry import model_class
from power_pipeline.prepare import terms
from power_pipeline.prepare.weather import VARIABLES
from power_pipeline_tests.series import make_history, make_weather


@cache
def history():
    weather, rng = make_weather(), np.random.default_rng(0)
    further = {name: rng.random(len(weather)) for name in VARIABLES if name != "temperature"}
    return make_history(weather=weather.assign(**further))


def fit(kind):
    model = kind()
    if isinstance(model, Fleet):
        model = kind(networks=1, steps=20, rows=2000)
        model = model.given(model.train([history()], 1))
    return model, model.fit_site(history())


def add_features(monkeypatch):
    """Each goes first, so that a model that went by position would be upset."""

    def extend(module, function, new):
        original = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *given: new(*given) | original(*given))

    extend(terms, "weather_terms", lambda features, names: {"new_term": features["day_of_year"] % 3})
    extend(fleet_features, "_calendar", lambda series: {"new_feature": series.features["day_of_year"] % 3})
    extend(recency, "load_features", lambda features, channel: {"new_feature": features[f"{channel}_lag_14d"]})


@pytest.mark.parametrize("kind", [Fleet, Recency])
def test_an_added_feature_reaches_new_fits_and_leaves_stored_ones_alone(kind, monkeypatch):
    model, stored = fit(kind)
    before = model.predict(stored, history())
    add_features(monkeypatch)
    assert_array_equal(model.predict(stored, history()), before)
    model, fitted = fit(kind)
    assert "new_feature" in fitted.facts["feature_names"]
    assert "new_term" in fitted.facts["term_names"]
    assert not np.array_equal(model.predict(fitted, history()), before)


@pytest.mark.parametrize("kind", [Fleet, Recency])
def test_a_retired_feature_is_left_out_of_new_fits_only(kind, monkeypatch):
    model, stored = fit(kind)
    before = model.predict(stored, history())
    monkeypatch.setattr(kind, "retired_features", ("lag_2d", "same_weekday"))
    monkeypatch.setattr(kind, "retired_terms", ("monday", "cloud_cover"))
    assert_array_equal(model.predict(stored, history()), before)
    model, fitted = fit(kind)
    assert set(stored.facts["feature_names"]) - set(fitted.facts["feature_names"]) == {"lag_2d", "same_weekday"}
    assert set(stored.facts["term_names"]) - set(fitted.facts["term_names"]) == {"monday", "cloud_cover"}
    assert not np.array_equal(model.predict(fitted, history()), before)


@pytest.mark.parametrize(("kind", "released"), [(Fleet, RELEASED_FLEET), (Recency, RELEASED_RECENCY)])
def test_every_released_feature_can_still_be_computed(kind, released):
    _, fitted = fit(kind)
    assert set(released) <= {*fitted.facts["feature_names"], *kind.retired_features}
    assert terms.condition_design(history().features, RELEASED_TERMS).names == RELEASED_TERMS


@pytest.mark.parametrize("name", ["powernet", "gru", "ff_dnn"])
def test_a_network_that_recorded_no_names_predicts_with_the_released_ones(name, monkeypatch):
    kind = model_class(name)
    added = tuple(set(kind()._conditions(history())) - set(kind.released_features))
    with monkeypatch.context() as as_released:
        as_released.setattr(kind, "retired_features", added)
        model = kind(steps=2, widths=(4,))
        fitted = model.fit_site(history())
    assert tuple(fitted.facts["feature_names"]) == kind.released_features
    unnamed = replace(fitted, facts={key: fact for key, fact in fitted.facts.items() if key != "feature_names"})
    assert_array_equal(model.predict(unnamed, history()), model.predict(fitted, history()))
