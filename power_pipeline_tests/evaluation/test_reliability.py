import numpy as np
import pandas as pd
import pytest
from scipy import stats

from power_pipeline.evaluation.metrics import crps
from power_pipeline.evaluation.reliability import (
    SCORED_COLUMNS,
    SCORED_LEVELS,
    Reliability,
    count_below,
    peaks_beside_measured,
)

NORMAL_QUANTILES = stats.norm.ppf(SCORED_LEVELS)


@pytest.mark.parametrize("size", [0.5, 1, 3])
def test_the_crps_agrees_with_the_closed_form_for_a_normal_forecast(size):
    z = np.random.default_rng(0).normal(0, size, 2000)
    exact = np.mean(z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert crps(np.append(z, np.nan), NORMAL_QUANTILES[None], SCORED_LEVELS) == pytest.approx(exact, rel=0.02)


def test_reliability_shows_a_band_that_is_too_narrow_and_ignores_certain_and_unmeasured_hours():
    measured = np.append(2 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000), np.nan)
    uncertain = pd.DataFrame({"measured": measured, **dict(zip(SCORED_COLUMNS, NORMAL_QUANTILES, strict=True))})
    nights = pd.DataFrame(0.0, range(500), uncertain.columns)
    found = Reliability.of([count_below(uncertain), count_below(nights)], [pd.DataFrame()])
    np.testing.assert_allclose(found.share_below, stats.norm.cdf(NORMAL_QUANTILES / 2), atol=1e-3)


def test_warnings_are_scored_on_the_local_days_that_were_measured():
    hours = pd.date_range("2024-03-01", periods=6 * 24, freq="h", tz="Asia/Tokyo").tz_convert("UTC")
    load = np.full((6, 24), 5.0)
    load[:, 2] = [11, 9, 12, 13, -3, 20]
    load[5, 10:] = np.nan
    table = pd.DataFrame({"origin": hours[0], "timestamp": hours, "measured": load.ravel()})
    table["chance_over_limit"] = np.repeat([0.9, 0.2, 0.1, 0.0, 0.0, 0.9], 24)
    table["chance_over_reverse_limit"] = np.repeat([0, 0, 0, 0, 0.5, 0], 24)
    table = table.assign(limit=10, reverse_limit=2, peak_q10=8, peak_q90=11.5)
    found = Reliability(pd.Series(), peaks_beside_measured(table, table, "Asia/Tokyo"))
    warnings = found.warnings(0.2)
    assert (warnings.days, warnings.precision, warnings.recall) == (10, 2 / 3, 2 / 4)
    assert found.peak_coverage == 2 / 5
    assert np.isnan(found.warnings(1).precision)
