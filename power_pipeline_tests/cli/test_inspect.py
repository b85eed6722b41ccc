import csv
import io
import re
import subprocess
import sys
import tomllib
from importlib.resources import files

import pytest
import typer
from typer.testing import CliRunner

from power_pipeline.cli.inspect import inspect
from power_pipeline.errors import InputError
from power_pipeline.settings.reading import FileRule
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.ingest.support import stamps, table, wobble

LOAD = table(
    "Meter;Zeit;Verbrauch kWh",
    "007",
    stamps("2024-01-31", 4, 30, form="%d.%m.%Y %H:%M"),
    ["0,5", "1", "2", "3"],
    delimiter=";",
)
WEATHER = table("time,temperature,wind", stamps("2024-01-31", 2), [68, 77], "5")


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(inspect)

    def run(text, *options, name="a.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return CliRunner().invoke(app, [str(path), *options], catch_exceptions=False)

    return run


def test_it_tells_each_decision_with_its_reason(run):
    output = run(LOAD, "--timezone", "Europe/Berlin").stdout
    for line in (
        r"layout +long: a row for each reading \(the headers name quantities\)",
        r"column +'Verbrauch kWh' is import \(by its header\)",
        r"unit +kWh, as mean power in kW \(the file says so\)",
        r"interval +30 min \(the spacing of the stamps\)",
        r"stamps +mark the start of each interval \(nothing says",
        r"clock +local time in Europe/Berlin",
        r"007: 2 h, 2024-01-31 00:00 to 2024-01-31 01:00 Europe/Berlin; p 1.5 to 5 kW",
    ):
        assert re.search(line, output), line


@pytest.mark.parametrize("text", [LOAD, WEATHER, table("time,a,b", stamps("2024-01-31", 2), "1", "2")])
def test_every_override_that_it_prints_is_a_valid_setting(run, text):
    header, match, *lines = run(text).stdout.split("edit its line\n\n")[1].splitlines()
    assert len(lines) >= 8
    for line in lines:
        (rule,) = tomllib.loads("\n".join([header, match, line.replace("# ", "", 1)]))["files"]
        assert len(FileRule.model_validate(rule).model_fields_set) == 2


def test_csv_prints_only_the_hourly_table(run):
    result = run(LOAD, "--csv", "--timezone", "Asia/Kolkata")
    assert result.stdout == "site,timestamp,p,q\n007,2024-01-30T18:30:00Z,1.5,\n007,2024-01-30T19:30:00Z,5,\n"
    assert "starts of their intervals" in result.stderr


def test_csv_keeps_names_exact_and_the_report_keeps_them_harmless(run):
    names = ["=1+1", "NA", "[bold]", "a\x1b[31m", "北京"]
    text = table("site,time,p", names * 2, sorted(stamps("2024-01-31", 2) * 5), "1")
    assert [row["site"] for row in csv.DictReader(io.StringIO(run(text, "--csv").stdout))][::2] == names
    assert "  [bold]: 2 h" in run(text).stdout
    assert "  a\\x1b[31m: 2 h" in run(text).stdout


def test_it_uses_the_settings_of_the_files_project(run, tmp_path):
    rules = 'timezone = "Asia/Tokyo"\n[[files]]\nmatch = "raw/load/*"\nscale = 2\n'
    (tmp_path / "power_pipeline.toml").write_text(rules)
    assert "007,2024-01-30T15:00:00Z,3," in run(LOAD, "--csv", name="raw/load/a.csv").stdout
    assert "007,2024-01-31T00:00:00Z,3," in run(LOAD, "--csv", "--timezone", "UTC", name="raw/load/a.csv").stdout


def test_outside_a_project_it_says_that_it_took_utc(run):
    assert "taken as UTC" in run(LOAD).stdout


def test_a_mistyped_zone_is_refused_with_the_nearest(run):
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        run(LOAD, "--timezone", "Europe/Berln")


def test_weather_is_known_by_its_headers_its_folder_or_the_option(run):
    assert "temperature: °F (many values are above 55)" in run(WEATHER).stdout
    assert "a,2024-01-31T01:00:00Z,,25,,,,,2.2352," in run(WEATHER, "--csv").stdout
    both = table("time,temperature,kW", stamps("2024-01-31", 2), "5", "1")
    assert "load of 1 site" in run(both).stdout
    assert "weather of 1 station" in run(both, "--weather").stdout
    assert "weather of 1 station" in run(both, name="raw/weather/a.csv").stdout


def test_a_load_file_that_is_refused_is_not_passed_off_as_weather(run):
    with pytest.raises(InputError, match="could each be"):
        run(table("time,load,demand,temperature", stamps("2024-01-31", 2), "1", "2", "3"))


def test_it_mentions_gaps_and_dead_and_stuck_meters(run):
    noise = [0.001 + value / 10_000 for value in wobble(30)]
    values = [*wobble(24), *[""] * 3, *[0] * 25, *wobble(5), *noise, *[7.5] * 14, *wobble(9)]
    output = run(table("time,kW", stamps("2024-01-01", len(values)), values)).stdout
    assert "a: 3 h missing, from 2024-01-02 00:00" in output
    assert "a: 25 h exactly zero, from 2024-01-02 03:00" in output
    assert "a: 30 h near zero, as from a dead meter, from 2024-01-03 09:00" in output
    assert "a: 14 h constant, as from a stuck meter, from 2024-01-04 15:00" in output


def test_a_solar_sites_nights_are_no_fault(run):
    values = [value * (8 <= hour % 24 < 17) for hour, value in enumerate(wobble(96))]
    assert "Faults\n  none" in run(table("time,kW", stamps("2024-01-01", 96), values)).stdout


def test_importing_the_command_does_not_load_pandas():
    code = "import sys, power_pipeline.cli.inspect; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.fixture
def project(tmp_path):
    contents = {
        "power_pipeline.toml": 'timezone = "Europe/Oslo"',
        "raw/load/a.csv": table("site,time,kW", "<b>North</b>", stamps("2024-01-01", 100), wobble(100)),
        "raw/load/b.csv": table("site,time,value", "<b>North</b>", stamps("2024-01-08", 96, 30), wobble(96)),
        "raw/load/bad.csv": "nothing here",
        "raw/weather/dwd.txt": "STATIONS_ID;MESS_DATUM;TT_TU\n9901;2024010100;1.5\n9901;2024010101;2.5\n",
    }
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def invoke(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_folder_joins_each_sites_files_and_names_publishers_warnings_and_refusals(project):
    said = invoke(project).stdout
    assert "3 of 4 files were read" in said
    assert "<b>North</b>: 148 h" in said
    assert "raw/weather/dwd.txt: weather of 1 station, read as DWD station data" in said
    assert re.search(r"misread\n  raw/load/b.csv: No unit is stated", said)
    assert re.search(r"set aside\n  raw/load/bad.csv", said)
    assert len(invoke(project / "raw" / "load", "--csv").stdout.splitlines()) == 149


def test_a_folder_with_no_readings_is_refused(tmp_path):
    with pytest.raises(InputError, match="no readings were found"):
        invoke(tmp_path)


def test_the_page_draws_each_site_with_its_unit_and_its_gap(project):
    invoke(project, "--html", project / "read.html")
    with browser_page() as page:
        page.goto((project / "read.html").as_uri())
        assert page.locator("section h3").all_inner_texts() == ["<b>North</b>", "9901"]
        north = page.locator("section").first
        assert "P (kW) · 01 Jan 2024 to 09 Jan 2024 · 68 of 216 hours missing" in north.inner_text()
        assert [line.bounding_box()["width"] > 200 for line in north.locator(".line").all()] == [True] * 3
        assert north.locator(".gaps rect").count() == 1
        assert (page.errors, page.refused) == ([], [])


def test_a_declaration_is_checked_against_its_sample():
    declaration = files("power_pipeline.ingest.publishers").joinpath("aemo.toml")
    assert "AEMO price and demand: its sample is read as declared" in invoke(declaration).stdout
