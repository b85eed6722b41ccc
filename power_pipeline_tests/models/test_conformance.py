"""A model joins the conformance suite by joining the registry."""

from functools import cache

import numpy as np
import pytest

from power_pipeline.models.conformance import CHECKS, ModelUnderTest, check_model
from power_pipeline.models.registry import MODELS, model_class
from power_pipeline.models.seasonal_naive import SeasonalNaive

_RECURRENT = {"widths": (8,), "steps": 3, "window": 48}
_TIME_FREQUENCY = {"widths": (8,), "steps": 3, "penalties": (1e-4,)}
SMALL = {
    **dict.fromkeys(("lstm", "gru", "bilstm"), _RECURRENT),
    **dict.fromkeys(("ff_dnn", "r_dnn"), _TIME_FREQUENCY),
    "powernet": {"widths": (32,), "steps": 16, "hours": 2, "longest_window": 12, "validation_days": 2},
    "powernet_gbt": {"trees": (10,), "depths": (3,), "rates": (0.3,), "longest_window": 24, "window_days": 14},
    "powernet_svr": {"penalties": (1,), "kernels": ("rbf",), "window_days": 14},
    "powernet_rf": {"trees": (8,), "longest_window": 24, "window_days": 21, "validation_days": 2},
}
"""Parameters for the models whose defaults take seconds a site."""


@cache
def under_test(name):
    return ModelUnderTest.of(model_class(name)(**SMALL.get(name, {})))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", MODELS)
def test_conforms(name, check):
    check(under_test(name))


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda forecast: forecast.clip(0), "keeps net load negative"),
        (lambda forecast: forecast + 0.1, "does not depend on the unit"),
        (lambda forecast: forecast * 2, "near the truth"),
        (lambda forecast: forecast * np.random.default_rng().normal(1, 1e-6), "is repeatable"),
        (lambda forecast: forecast[..., 0], "cannot forecast a plain site: it gave a forecast shaped"),
    ],
)
def test_a_faulty_model_is_told_what_it_fails(spoil, complaint):
    class Faulty(SeasonalNaive):
        def predict_site(self, fitted, history):
            return spoil(super().predict_site(fitted, history))

    with pytest.raises(AssertionError, match=complaint):
        check_model(Faulty())
