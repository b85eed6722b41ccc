"""The manual's samples read as it says they do."""

import re
import tomllib
from pathlib import Path

import pytest

from power_pipeline.settings.open_meteo import OpenMeteo
from power_pipeline.settings.project import Settings
from power_pipeline.settings.reading import FileRule
from power_pipeline_tests.ingest.support import load_files, weather_file

DOCS = Path(__file__).parents[2] / "docs"
FORMATS = (DOCS / "reference" / "file-formats.md").read_text("utf-8")
WEATHER_FORMATS = re.search(r"\n## Weather files\n.*?(?=\n## )", FORMATS, re.S)[0]
DATA = FORMATS.replace(WEATHER_FORMATS, "")
WEATHER = (DOCS / "how-to" / "add-weather.md").read_text("utf-8")


def samples(page):
    return dict(re.findall(r"```(?:csv|xml) (\S+)\n(.*?)```", page, re.S))


def settings_in(page, zone="UTC"):
    return Settings(timezone=zone, **tomllib.loads("\n".join(re.findall(r"```toml\n(.*?)```", page, re.S))))


@pytest.mark.parametrize("name", samples(DATA))
def test_each_load_sample_draws_4_in_its_first_hour(write, name):
    zone = "Australia/Brisbane" if name == "nem12.csv" else "UTC"
    result = load_files([write(samples(DATA)[name], name)], settings_in(DATA, zone))
    first = next(iter(result.frames.values())).iloc[0]
    assert f"{first['timestamp'].tz_convert(zone):%Y-%m-%d %H:%M}" == "2024-01-31 00:00"
    assert (first["p"], first["coverage"], result.faults) == (pytest.approx(4), 1, [])


@pytest.mark.parametrize("name", samples(WEATHER_FORMATS))
def test_each_weather_sample_has_5_degrees_at_14(write, name):
    frame = next(iter(weather_file(write(samples(WEATHER_FORMATS)[name], name), Settings()).frames.values()))
    assert frame["temperature"][frame["timestamp"] == "2024-01-31 14:00Z"].iloc[-1] == pytest.approx(5)


@pytest.mark.parametrize(("name", "degrees"), [("phasors.csv", 5), ("SC.csv", 12)])
def test_load_samples_that_also_hold_weather(write, name, degrees):
    assert weather_file(write(samples(DATA)[name], name), settings_in(DATA)).frame["temperature"][0] == degrees


def test_neucasts_reactive_power_is_scaled_back(write):
    result = load_files([write(samples(DATA)["SC.csv"])], Settings())
    assert (list(result.frames), result.q, result.frame["timestamp"][0].year) == (["0"], [1, 0.8], 2015)


def test_every_setting_is_documented():
    assert [key for key in FileRule.model_fields if f"| `{key}` |" not in DATA] == []
    assert [key for key in OpenMeteo.model_fields if f"`{key}`" not in WEATHER] == []
    assert settings_in(WEATHER).open_meteo.enabled
