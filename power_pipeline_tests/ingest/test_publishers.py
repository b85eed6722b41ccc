"""Declared publishers: the built-in ones, and a project's own. Run this module to rewrite the manual's list of them."""

import gzip
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from power_pipeline.errors import InputError
from power_pipeline.ingest import project_publishers
from power_pipeline.ingest.publishers.declaration import Publisher, built_in_publishers
from power_pipeline.ingest.publishers.samples import check_sample
from power_pipeline.settings.reading import FileRule
from power_pipeline.storage.index import refresh_index, site_readings
from power_pipeline.storage.store import Store
from power_pipeline_tests.ingest.support import stamps, table

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "publishers.md"
ACME = re.search(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]


def sample_of(name, form=0):
    return [publisher for publisher in built_in_publishers() if publisher.name.startswith(name)][form].sample.text


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def page_with_current_tables():
    page = PAGE.read_text("utf-8")
    for kind in ("load", "weather"):
        about = {}
        for publisher in (publisher for publisher in built_in_publishers() if publisher.kind == kind):
            about.setdefault(publisher.name, []).append(publisher.about)
        rows = "".join(f"| {name} | {'<br>'.join(about[name])} |\n" for name in sorted(about, key=str.casefold))
        listed = f"<!-- {kind} -->\n\n| Publisher | What is read |\n| --- | --- |\n{rows}\n<!-- end -->"
        page = re.sub(f"<!-- {kind} -->.*?<!-- end -->", listed, page, count=1, flags=re.S)
    return page


def test_the_manual_lists_the_publishers_and_every_key():
    page = PAGE.read_text("utf-8")
    assert page == page_with_current_tables()
    assert [key for key in Publisher.model_fields.keys() - FileRule.model_fields if f"| `{key}` |" not in page] == []


@pytest.mark.parametrize("publisher", built_in_publishers(), ids=lambda publisher: publisher.name)
def test_each_sample_is_read_as_declared_with_no_help(load, weather, publisher):
    sample = publisher.sample
    result = (load if publisher.kind == "load" else weather)(sample.text, sample.timezone)
    hours = next(iter(result.frames.values())).set_index("timestamp")
    variable = sample.variable or ("p" if publisher.kind == "load" else "temperature")
    assert hours[variable][pd.Timestamp(sample.hour)] == pytest.approx(sample.value)
    assert [decision.choice for decision in result.decisions if decision.topic == "publisher"] == [publisher.name]
    assert result.faults == []
    warnings = [warning for warning in result.warnings if "No unit is stated for temperature" not in warning]
    assert warnings == [publisher.warning] * bool(publisher.warning)
    assert publisher.about


def test_the_settings_override_a_publisher(load):
    text = sample_of("AEMO")
    assert load(text, "Australia/Sydney").hours[0] == "01-30 14:00"
    assert load(text, "Australia/Sydney", timezone="UTC").hours[0] == "01-31 00:00"
    assert load(text, "Australia/Sydney", publisher="none").hours[0] == "01-30 13:00"
    assert load(text, rename={"RRP": "p"}).p == [59.85, 55]
    with pytest.raises(InputError, match="Did you mean 'Fluvius'"):
        load(text, publisher="Fluvious")


def test_a_setting_settles_a_publishers_warning(weather):
    result = weather(sample_of("Meteostat", 1), "America/Toronto", timezone="America/Toronto")
    first_temperature = result.frame["temperature"].first_valid_index()
    assert (result.hours[first_temperature], result.warnings) == ("07-01 22:00", [])


@pytest.mark.parametrize("name", ["KNMI", "DWD", "EnergyPlus", "NOAA Integrated"])
def test_a_publishers_weather_is_never_read_as_load(load, name):
    with pytest.raises(InputError, match="Weather goes in raw/weather"):
        load(sample_of(name))


def test_ieso_has_a_real_24th_hour_on_the_day_that_the_clocks_go_forward(load):
    text = table("Date,Hour,Market Demand,Ontario Demand", "2025-03-09", range(1, 25), range(124, 100, -1), "90")
    result = load(text, "America/Toronto")
    assert (result.by_site["Market Demand"], result.faults) == (list(range(124, 100, -1)), [])
    assert set(result.units.values()) == {"MW"}


def test_fluvius_joins_its_tariffs_and_takes_a_blank_as_nothing(load):
    result = load(sample_of("Fluvius").replace("0,000", ""), "Europe/Brussels")
    assert (result.by_site, result.faults) == ({"541400000000000001": [0.4, 0.8]}, [])


def test_home_assistant_holds_a_value_for_hours_but_not_while_it_is_unavailable(load):
    times = [f"2024-07-01T{time}:00.000Z" for time in ("00:00", "03:00", "05:00", "06:00")]
    result = load(table("entity_id,state,last_changed", "sensor.power", [0, "unavailable", 70, 80], times))
    assert result.hours == ["07-01 00:00", "07-01 01:00", "07-01 02:00", "07-01 05:00", "07-01 06:00"]
    assert result.p == [0, 0, 0, 70, 80]


@pytest.mark.parametrize(
    ("column", "sunshine"),
    [("shortwave_radiation", [100, 300, None]), ("shortwave_radiation_instant", [None, 100, 300])],
)
def test_open_meteos_rain_and_sunshine_belong_to_the_hour_before(weather, column, sunshine):
    preamble = sample_of("Open-Meteo").split("\n\n")[0]
    header = f"time,temperature_2m (°C),precipitation (mm),{column} (W/m²)"
    result = weather(f"{preamble}\n\n{header}\n2024-01-31T12:00,1,0.5,100\n2024-01-31T13:00,2,0,300\n", "Europe/Oslo")
    assert result.hours == ["01-31 09:00", "01-31 10:00", "01-31 11:00"]
    read = result.frame[["temperature", "precipitation", "irradiance"]].to_numpy().T
    np.testing.assert_array_equal(read, np.array([[None, 1, 2], [0.5, 0, None], sunshine], float))


@pytest.mark.parametrize("form", [1, 3])
def test_meteostats_rain_belongs_to_the_hour_before(weather, form):
    hours = weather(sample_of("Meteostat", form).replace(",0.0,", ",1.5,", 1)).frame.set_index("timestamp")
    assert hours["precipitation"]["2024-07-01 17:00Z"] == 1.5
    assert hours["temperature"]["2024-07-01 18:00Z"] == 25


def test_dwds_first_ten_minute_file_in_utc_opens_in_1999(weather):
    text = sample_of("DWD", 2).replace("1998070112", "1999123123")
    result = weather(text, "Europe/Berlin")
    assert (result.hours, result.warnings) == (["12-31 23:00"], [])


def test_dwds_zip_is_read_without_its_metadata(weather):
    metadata = "Stations_id;Stationshoehe;Geogr.Breite;von_datum\n9901;10.0;50.0;19900101\n9901;11.0;50.1;20100101\n"
    archive = zipped({"Metadaten_Geographie_09901.txt": metadata, "produkt_tu.txt": sample_of("DWD", 3)})
    result = weather(archive, "Europe/Berlin")
    assert (list(result.frames), result.frame["temperature"].tolist(), result.faults) == (["9901"], [23.4, 24.1], [])


def test_boms_extremes_combine_and_a_long_record_keeps_its_end(weather):
    days = pd.date_range("1900-01-01", "2024-01-01", freq="MS")

    def record(product, extreme, degrees):
        header = f"Product code,Bureau of Meteorology station number,Year,Month,Day,{extreme} temperature (Degree C)"
        return table(header, product, "099901", days.year, days.month, days.day, degrees)

    members = {"max.csv": record("IDCJAC0010", "Maximum", "30"), "min.csv": record("IDCJAC0011", "Minimum", "18")}
    result = weather(zipped(members | {"IDCJAC0010_099901_1800_Note.txt": "Notes"}), "Australia/Brisbane")
    last_day = result.frames["099901"]["temperature"].to_numpy()[-24:]
    assert (last_day[5], last_day[14], result.faults) == (pytest.approx(18), pytest.approx(30), [])
    assert result.says("last 49 years")
    assert not result.says("There is only")


def test_isd_leaves_out_a_reading_that_noaa_marks_as_wrong(weather):
    frame = weather(gzip.compress(sample_of("NOAA Integrated").replace("-00391", "-00393").encode())).frame
    assert frame["temperature"].isna().all()
    assert frame[["dew_point", "wind_speed", "pressure"]].iloc[0].tolist() == [-7.2, 4.1, 1021]


def test_open_meteos_daily_table_after_its_hourly_one_is_left_out(weather):
    result = weather(sample_of("Open-Meteo") + "\ntime,temperature_2m_max (°C)\n2024-01-31,9.0\n")
    assert result.frame["temperature"].tolist() == [-2.5, -2]


def test_tenths_that_someone_has_already_divided_are_not_divided_again(weather):
    result = weather(table("YYYYMMDD_HH,STN,T", stamps("2024-01-31", 2), "999", [4.5, 5.0]))
    assert (result.frame["temperature"].tolist(), len(result.warnings)) == ([4.5, 5], 1)


def test_a_projects_own_publisher_is_used_and_a_change_to_it_is_noticed(tmp_path, write):
    write('timezone = "Europe/London"', "power_pipeline.toml")
    write(ACME, "publishers/acme.toml")
    (acme,) = project_publishers(tmp_path)
    assert check_sample(acme).publisher == "Acme logger"
    write(acme.sample.text, "raw/load/a.csv")

    def first_hour():
        store = Store(tmp_path)
        refresh_index(store)
        return site_readings(store, "17")[0]["p"][0]

    assert first_hour() == 400
    write(ACME.replace("export Wh", "ignore"), "publishers/acme.toml")
    assert first_hour() == 450
    with pytest.raises(InputError, match=r"gives 450 in the hour from .* not 400"):
        check_sample(project_publishers(tmp_path)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name = ", "not valid TOML"),
        ('name = "A"', "give `headers` or `opening`"),
        ('name = "A"\nheader = ["x"]', "Did you mean 'headers'"),
        ('name = "A"\nopening = "("', "not a regular expression"),
        ('name = "A"\nheaders = ["x"]\nextract.x = "y"', "needs one group"),
    ],
)
def test_a_faulty_declaration_is_refused_by_name(tmp_path, write, text, message):
    write(text, "publishers/mine.toml")
    with pytest.raises(InputError, match=f"publishers/mine.toml.*{message}"):
        project_publishers(tmp_path)


if __name__ == "__main__":
    PAGE.write_text(page_with_current_tables(), "utf-8")
