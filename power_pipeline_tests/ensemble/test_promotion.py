from datetime import date, timedelta

import numpy as np
import pytest

from power_pipeline.ensemble.promotion import OWN, SHARED, SINGLE, promote
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.settings.pins import Pin

DAYS = [date(2024, 1, 1) + timedelta(11 * step) for step in range(4)]
FLEET = {DAYS[0]: {"a": 0.5, "b": 0.5}}


def windows(*misses):
    """Each pair is by how much `a` and `b` miss a load of 10."""
    actual = np.full((2, 24, 2), 10.0)
    return [
        BacktestWindow(day, actual[..., 0], actual[..., 0], actual, {"a": actual + a, "b": actual + b})
        for day, (a, b) in zip(DAYS, misses, strict=False)
    ]


def test_a_challenger_that_clearly_wins_every_unseen_trial_is_promoted_with_its_figures():
    decision = promote(windows((0.1, 3), (0.1, 3), (0.1, 3)), FLEET, DAYS[3], ["a", "b"])
    assert decision.weights == {"a": 1}
    assert (decision.errors[SINGLE], decision.errors[SHARED]) == pytest.approx((0.01, 0.155))
    assert decision.reason.startswith("Promoted its best model alone. Error on 2 unseen backtests")


def test_a_recipe_is_not_scored_on_the_trial_that_chose_it():
    decision = promote(windows((3, 0.1), (0.1, 3)), FLEET, DAYS[2], ["a", "b"])
    assert decision.errors[SINGLE] == pytest.approx(0.3)
    assert decision.errors[OWN] > decision.errors[SHARED]


@pytest.mark.parametrize("misses", [[(0.1, 3), (0.1, 3)], [(0.1, 3), (0.1, 9), (0.5, 0.1)], [(1, 1.1)] * 3, []])
def test_one_win_a_loss_or_a_small_margin_promotes_nothing(misses):
    assert promote(windows(*misses), FLEET, DAYS[3], ["a", "b"]).reason.startswith("Kept the site's own weights")


@pytest.mark.parametrize(
    ("misses", "why"),
    [
        ([(0.1, 3)] * 2, "A change needs at least 2 backtests and 4 days."),
        ([(1, 1.1)] * 3, "A change needs an error that is 20% lower, since a smaller gain is often luck."),
        ([(0.1, 3), (0.01, 9), (0.5, 0.1)], "A change needs a lower error in every one of those backtests."),
        ([(1, -1)] * 3, "for its best model alone."),
    ],
)
def test_weights_that_are_kept_despite_a_lower_error_say_why(misses, why):
    assert promote(windows(*misses), FLEET, DAYS[3], ["a", "b"]).reason.endswith(why)


def test_two_single_days_promote_nothing():
    one_day_each = [window.first(1) for window in windows((0.1, 3), (0.1, 3), (0.1, 3))]
    assert promote(one_day_each, FLEET, DAYS[3], ["a", "b"]).reason.startswith("Kept the site's own weights")


def test_a_pin_holds_from_its_own_origin_and_says_what_it_lacks():
    pin = Pin(origin=DAYS[2], weights={"b": 0.6, "c": 0.4})
    assert promote([], FLEET, DAYS[1], ["a", "b"], pin).weights == {"a": 0.5, "b": 0.5}
    held = promote([], FLEET, DAYS[2], ["a", "b"], pin)
    assert (held.weights, "without c" in held.reason) == ({"b": 1}, True)
    assert promote([], FLEET, DAYS[2], ["a"], pin).reason.startswith("The pin could not hold")
