import json

import plotly.graph_objects as go
import pytest

from power_pipeline.models.registry import model_class
from power_pipeline.report.model_figures import charts_of
from power_pipeline_tests.series import make_history, make_readings


def figures_of(name, **given):
    readings = make_readings()
    readings.loc[10 * 24 : 35 * 24 - 1, ["p", "q"]] *= 1.6
    history = make_history(readings=readings.drop(range(40 * 24, 43 * 24)))
    return charts_of(model_class(name)(**given).fit([history])["A"])


@pytest.mark.parametrize(
    ("name", "given", "count"),
    [("neucast", {}, 1), ("neucast", {"passes": 1}, 1), ("powercast", {}, 3), ("powercast_s", {}, 3), ("ar", {}, 0)],
)
def test_figures_are_strict_json_that_plotly_accepts(name, given, count):
    figures = figures_of(name, **given)
    assert len(figures) == count
    for _, _, figure in figures:
        assert go.Figure(json.loads(json.dumps(figure, allow_nan=False))).data


def test_regimes_are_bands_on_their_dates_with_gaps_left_blank():
    [(_, caption, figure)] = figures_of("neucast")
    bands = [(band["name"], band["x0"], band["x1"]) for band in figure["layout"]["shapes"] if band["type"] == "rect"]
    assert bands == [
        ("regime 1", "2023-02-06", "2023-02-16"),
        ("regime 2", "2023-02-16", "2023-03-13"),
        ("regime 1", "2023-03-13", "2023-03-18"),
        ("regime 1", "2023-03-21", "2023-04-20"),
    ]
    assert "regime 1 of 2" in caption
    assert figure["data"][0]["y"][40:43] == [None] * 3
