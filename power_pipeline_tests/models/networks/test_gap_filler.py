import numpy as np
import pytest

from power_pipeline.models.networks import gap_filler
from power_pipeline.models.networks.gap_filler import fill_by_bilstm
from power_pipeline.models.networks.samples import TrainingOptions
from power_pipeline.prepare.impute.simple import fill_gaps

RANDOM, HOURS = np.random.default_rng(0), np.arange(24 * 70)
TEMPERATURE = np.interp(HOURS / 48, np.arange(36), RANDOM.normal(10, 5, 36)).reshape(70, 24)
DRIFT = np.interp(HOURS / 120, np.arange(15), RANDOM.normal(0, 2, 15)).reshape(70, 24)
LOAD = 5 * np.sin(np.arange(24) * np.pi / 12) - 0.5 * TEMPERATURE + DRIFT + RANDOM.normal(0, 0.05, (70, 24))


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(gap_filler, "TRAINING_OPTIONS", TrainingOptions(steps=40, batch=16, rate=0.02, checks=4))


def without(*spans):
    values = LOAD.copy()
    for start, length in spans:
        values.ravel()[start : start + length] = np.nan
    return values


def error(filled, values):
    return np.sqrt(np.mean((filled - LOAD)[np.isnan(values)] ** 2))


def test_beats_both_copying_and_its_own_regression_and_keeps_measured_hours(monkeypatch):
    values = without((0, 5), (300, 1), (500, 24), (800, 30), (1200, 20), (1675, 5))
    filled = fill_by_bilstm(values, TEMPERATURE)
    assert (filled == LOAD)[np.isfinite(values)].all()
    assert error(filled, values) < 0.4 * error(fill_gaps(values), values)
    np.testing.assert_array_equal(fill_by_bilstm(values, TEMPERATURE), filled)
    monkeypatch.setattr(gap_filler, "TRAINING_OPTIONS", TrainingOptions(steps=1, rate=0))
    assert error(filled, values) < 0.6 * error(fill_by_bilstm(values, TEMPERATURE), values)


def test_reads_the_far_side_of_a_gap():
    values = without((800, 24))
    raised = values + 3 * (HOURS >= 824).reshape(70, 24) * (HOURS < 900).reshape(70, 24)
    change = (fill_by_bilstm(raised, TEMPERATURE) - fill_by_bilstm(values, TEMPERATURE)).ravel()
    assert change[820:824].mean() > 1


@pytest.mark.parametrize("temperature", [None, np.full((70, 24), np.nan), np.where(LOAD > 0, np.nan, TEMPERATURE)])
def test_fills_a_month_with_little_or_no_temperature(temperature):
    values = without((400, 24 * 30))
    assert error(fill_by_bilstm(values, temperature), values) < LOAD.std()


@pytest.mark.parametrize("values", [LOAD, without((30, 9))[:5], np.full((20, 24), np.nan), 0 * without((30, 9)) + 2])
def test_with_nothing_to_fill_or_to_learn_from_it_copies(values):
    np.testing.assert_array_equal(fill_by_bilstm(values, None), fill_gaps(values))
