"""Steps in the load are found where they are, and nothing else is taken for one."""

from datetime import timedelta

import pytest

from power_pipeline.clock import midnight
from power_pipeline.ensemble.weights import combine
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.base import FleetModel
from power_pipeline.models.registry import nightly_models
from power_pipeline.prepare.level_shifts import LEVEL_FACTOR
from power_pipeline.simulate.plain import ORIGIN, SETTINGS, make_readings
from power_pipeline_tests.series import make_history

# Easter is over, so the days before this origin are ordinary ones.
LATER = ORIGIN + timedelta(days=5)
START = midnight(LATER, SETTINGS.timezone)


def scaled(factor, hours_before, hours_long=10_000, hours_of_day=range(24)):
    readings = make_readings()
    since = (readings["timestamp"] - START) / timedelta(hours=1) + hours_before
    is_changed = since.between(0, hours_long - 1) & readings["timestamp"].dt.hour.isin(hours_of_day)
    readings.loc[is_changed, "p"] *= factor
    return readings


def factors(readings):
    features = make_history(readings=readings, origin=LATER).features.before(LATER)
    return features[LEVEL_FACTOR].ravel() if LEVEL_FACTOR in features else None


@pytest.mark.parametrize(("factor", "hours_before"), [(0.6, 24), (0.6, 61), (1.5, 100), (0.05, 72)])
def test_a_step_is_found_at_its_hour_and_with_its_size(factor, hours_before):
    found = factors(scaled(factor, hours_before))
    assert (found[-hours_before:] == 1).all()
    assert found[:-hours_before] == pytest.approx(factor, rel=0.04)


def test_a_transfer_that_has_come_back_leaves_the_weeks_before_it_as_they_were():
    found = factors(scaled(0.6, 24 * 30, hours_long=24 * 27))
    assert found[: -24 * 31] == pytest.approx(1, rel=0.05)
    assert found[-24 * 29 : -24 * 4] == pytest.approx(1 / 0.6, rel=0.05)


@pytest.mark.parametrize(
    "readings",
    [
        pytest.param(make_readings(), id="no change"),
        pytest.param(scaled(0.95, 72), id="a small step"),
        pytest.param(scaled(0.6, 24 * 30), id="an old step"),
        pytest.param(scaled(0.6, 24 * 4, hours_long=24), id="one odd day"),
        pytest.param(scaled(1.5, 72, hours_of_day=range(7, 22)), id="daytime only"),
        pytest.param(scaled(0.6, -1), id="after the origin"),
        pytest.param(scaled(0.6, 72).assign(p=lambda table: table["p"] - 9), id="net load around zero"),
    ],
)
def test_nothing_else_is_a_step(readings):
    assert factors(readings) is None


def test_three_days_after_a_lasting_drop_of_two_fifths_the_ensemble_errs_less_than_twice_as_much_as_usual():
    models = nightly_models(SETTINGS)
    earlier = [make_history(f"other {seed}", make_readings(seed)) for seed in (5, 6)]
    models = [model.given(model.train(earlier, 2)) if isinstance(model, FleetModel) else model for model in models]

    def error(readings):
        history = make_history(readings=readings, origin=LATER)
        forecasts = {model.name: model.predict(model.fit([history])["A"], history) for model in models}
        forecast = combine({model.name: model.prior_weight for model in models}, forecasts)[..., 0].ravel()
        return nrmse(readings["p"][readings["timestamp"] >= START][:72].to_numpy(), forecast)

    assert error(scaled(0.6, 72)) < 2 * error(make_readings())
