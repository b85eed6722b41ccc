"""Files that are easy to misread. Each is read right, refused, or read with a warning."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from power_pipeline.errors import InputError
from power_pipeline.ingest import read_load
from power_pipeline_tests.ingest.support import means, settings_for, stamps, table, wobble

HOURS = stamps("2024-01-31", 4)
TWICE = sorted(HOURS * 2)
NEW_YORK = "America/New_York"


# Rows and columns


@pytest.mark.parametrize(
    ("header", "inward", "outward"),
    [("Register", "Afname Dag", "Injectie Dag"), ("Art", "Bezug", "Einspeisung"), ("Meter", "Import", "Export")],
)
def test_directions_are_understood_under_any_header(load, header, inward, outward):
    result = load(table(f"time,{header},kWh", TWICE, [inward, outward] * 4, [5, 1, 4, 0, 2, 3, 6, 1]))
    assert result.by_site == {"meter": [4, 4, -1, 5]}


def test_a_rows_direction_applies_to_all_its_columns(load):
    result = load(table("time,direction,kWh,kvarh", TWICE[:4], ["import", "export"] * 2, [5, 1, 4, 0], [3, 1, 2, 0]))
    assert (result.p, result.q) == ([4, 4], [2, 2])


@pytest.mark.parametrize(
    ("header", "cells"), [("Tariff", [1, 2]), ("Band", ["Peak", "Off-peak"]), ("Register", ["Aa", "Bb"])]
)
def test_an_unknown_column_that_separates_rows_is_refused_by_name(load, header, cells):
    with pytest.raises(InputError, match=f"differ in column '{header}'"):
        load(table(f"time,{header},kWh", TWICE, cells * 4, wobble(8)))


def test_a_channel_that_begins_late_in_the_record_is_noticed(load):
    times = stamps("2024-01-01", 100)
    with pytest.raises(InputError, match="differ in column 'Strom'"):
        load(table("time,Strom,kWh", times + times[-8:], ["a"] * 100 + ["b"] * 8, wobble(108)))


def test_revised_rows_are_no_channel_but_many_conflicts_are_a_warning(load):
    result = load(table("time,status,kWh", TWICE, ["estimated", "actual"] * 4, [9, 1, 9, 4, 9, 2, 9, 3]))
    assert result.p == [1, 4, 2, 3]
    assert "different values" in result.warnings[0]


def test_gas_rows_and_columns_are_left_out(load):
    rows = load(table("time,Commodity,kWh", TWICE, ["Electricity", "Gas"] * 4, [1, 50, 4, 50, 2, 50, 3, 50]))
    columns = load(table("time,Electricity kWh,Gas kWh", HOURS, [1, 4, 2, 3], "50"))
    assert [rows.by_site, columns.by_site] == [{"meter": [1, 4, 2, 3]}] * 2
    with pytest.raises(InputError, match="no electricity"):
        load(table("time,type,kWh", HOURS, "Natural gas usage", wobble(4)))
    assert set(load(table("time,Gas Works,Water Station", HOURS, "1", "2")).frames) == {"Gas Works", "Water Station"}


@pytest.mark.parametrize(
    "header",
    [
        "Peak kWh,Off-peak kWh,Returned kWh",
        "Verbruik laag tarief,Verbruik hoog tarief,Teruglevering",
        "Home import T1 kWh,Home import T2 kWh,Home export kWh",
        "Active energy kWh (A),Active energy kWh (B),Returned energy kWh (A)",
    ],
)
def test_tariffs_phases_and_returned_energy_are_one_site(load, header):
    assert load(table(f"time,{header}", HOURS, [1, 0, 3, 0], [0, 5, 1, 2], [0, 1, 0, 3])).by_site == {
        "meter": [1, 4, 4, -1]
    }


def test_a_column_of_power_that_is_left_out_is_a_warning(load):
    assert "'Myynti kWh'" in load(table("time,Consumption kWh,Myynti kWh", HOURS, "1", "2")).warnings[0]


@pytest.mark.parametrize(("cell", "site"), [('="00123"', "00123"), ("'00123", "00123"), ("'s-Gravenzande",) * 2])
def test_a_spreadsheets_guards_are_not_part_of_a_name(load, cell, site):
    assert list(load(table("site,time,kW", cell, HOURS, "1")).frames) == [site]


def test_two_columns_with_one_name(load, weather):
    assert load(table("time,kW,kW", HOURS, "1", "1")).p == [1] * 4
    assert load(table("time,kW,kW", HOURS, "", "2")).p == [2] * 4
    assert load(table("time,kW,kW", HOURS, "1", "2"), rename={"kW#2": "export"}).p == [-1] * 4
    with pytest.raises(InputError, match="'kW', 'kW#2'"):
        load(table("time,kW,kW", HOURS, "1", "2"))
    assert "Several columns" in weather(table("time,temp °C,temp °C", HOURS, "1", "2")).warnings[0]


# Quantities


def test_a_unit_in_the_middle_of_a_sites_header(load):
    result = load(table("time,North kWh main,South kWh main", stamps("2024-01-31", 2, 30), "1", "2"))
    assert (sorted(result.units.values()), result.frames["North kWh main"]["p"][0]) == (["kW", "kW"], 2)


def test_net_generation_is_not_the_load(load):
    assert load(table("time,Demand (MWh),Net Generation (MWh)", HOURS, "5", "3")).p == [5] * 4


def test_a_renamed_column_keeps_its_unit(load):
    result = load(table("time,Alpha kWh,Beta kWh", stamps("2024-01-31", 2, 30), "1", "2"), rename={"Beta kWh": "p"})
    assert (result.unit, result.p) == ("kW", [4])


def test_no_unit_is_a_warning_only_where_it_changes_the_values(load):
    assert load(table("time,value", HOURS, wobble(4))).warnings == []
    assert "No unit" in load(table("time,value", stamps("2024-01-31", 4, 15), wobble(4))).warnings[0]


def test_a_history_of_changes_is_weighted_by_time(load):
    random = np.random.default_rng(0)
    seconds = np.append(0, np.cumsum(random.choice([7, 12, 20, 300, 650, 1100, 1700], 200)))
    watts = np.where(np.diff(seconds, append=seconds[-1]) < 60, 2000, 100) + random.integers(0, 50, len(seconds))
    times = pd.Timestamp("2024-01-31") + pd.to_timedelta(seconds, "s")
    result = load(table("time,Power (W)", times, watts))
    every_second = np.repeat(watts[:-1], np.diff(seconds))
    assert result.frame["p"][:10].tolist() == pytest.approx(means(every_second[:36000], 3600))
    assert "history of changes" in result.warnings[0]


@pytest.mark.parametrize("shows_total_at_midnight", [False, True])
def test_a_counter_that_restarts_each_day(load, shows_total_at_midnight):
    used = np.reshape(wobble(96), (4, 24))
    counts = np.append(0, used.cumsum(axis=1)).round(3)
    if not shows_total_at_midnight:
        counts[::24] = 0
    result = load(table("time,kWh", stamps("2024-01-01", 97), counts))
    assert result.p == used[:, : 24 if shows_total_at_midnight else 23].ravel().tolist()


def test_a_new_meter_that_starts_higher_leaves_a_gap(load):
    used = np.array(wobble(40))
    counts = 500 + np.append(0, used.cumsum()) + 21000 * (np.arange(41) > 20)
    result = load(table("time,Cumulative kWh", stamps("2024-01-01", 41), counts.round(3)))
    assert result.p == np.delete(used, 20).tolist()
    assert result.says("jumped")


def test_a_burst_of_load_on_an_idle_register_is_kept(load):
    used = [0.01] * 20 + [7, 7] + [0.01] * 20
    assert load(table("time,Cumulative kWh", stamps("2024-01-01", 43), np.cumsum([5, *used]).round(3))).p == used


def test_lagging_less_leading_is_reactive_power(load):
    header = "time,Usage_kWh,Lagging_Current_Reactive_kVarh,Leading_Current_Reactive_kVarh,Lagging PF,Leading PF"
    assert load(table(header, HOURS[:2], "9", [3, 0], [1, 2], "95", "99")).q == [2, -2]


@pytest.mark.parametrize("tenths", [[185, 179, 244, 283], [245, 262, 331, 298], [-95, -60, 12, -30]])
def test_tenths_of_a_degree_are_not_kelvin(weather, tenths):
    result = weather(table("time,temperature", HOURS, tenths))
    assert result.frame["temperature"].tolist() == [value / 10 for value in tenths]
    assert "tenths" in result.warnings[0]


@pytest.mark.parametrize(("zone", "page", "word"), [("Asia/Tokyo", "cp932", "水"), ("Asia/Seoul", "cp949", "월")])
def test_the_time_zone_tells_the_code_page(weather, zone, page, word):
    assert weather(f"date,youbi,temp\n2024/2/5,{word},9.5\n".encode(page), zone).frame["temperature"][0] == 9.5


def test_run_together_headers_beside_text_in_an_unknown_code_page(weather):
    text = "date,weekday,maxtmp,mintemp\n2024/2/5,月,9.5,1.5\n2024/2/6,火,11.0,2.0\n"
    assert weather(text.encode("cp932"), "UTC").frame["temperature"][[5, 14]].tolist() == pytest.approx([1.5, 9.5])


# Clocks and stamps


@pytest.mark.parametrize(
    ("top", "zone", "hour"),
    [
        ("Time (CET/CEST),MW", "Europe/Helsinki", "10:00"),
        ("Time (EET),MW", "Europe/Berlin", "09:00"),
        ("Time (MEZ),MW", "Europe/Berlin", "11:00"),
        ("time_est,MW", "America/Chicago", "17:00"),
        ("Time (EPT),MW", "America/Chicago", "16:00"),
        ("Time (AEST),MW", "Australia/Adelaide", "02:00"),
        ("Time (LST),MW", NEW_YORK, "17:00"),
        ("Time (CST),MW", "Asia/Shanghai", "04:00"),
        ("All times are in UTC\ntime,MW", NEW_YORK, "12:00"),
        ("Exported 2024-08-01 09:30 UTC\ntime,MW", NEW_YORK, "16:00"),
        ("Time zone: PST\ntime,MW", NEW_YORK, "20:00"),
        ("UTC offset,5.5\ntime,MW", NEW_YORK, "06:30"),
        ("Source,City,Time Zone\nX,Y,-7\ntime,MW", NEW_YORK, "19:00"),
    ],
)
def test_a_clock_that_the_file_states_is_used(write, top, zone, hour):
    path = write(f"{top}\n2024-07-15 12:00,4\n2024-07-15 13:00,5\n")
    assert f"{read_load(path, settings_for(zone)).intervals['start'][0]:%H:%M}" == hour


@pytest.mark.parametrize("offset", ["2", "120", "7200", "+02:00", "+0200"])
def test_a_column_of_offsets(load, offset):
    assert load(table("time,utc_offset,kW", HOURS, offset, "1"), NEW_YORK).hours[0] == "01-30 22:00"


def test_an_offset_that_cannot_be_read_is_a_warning(load):
    assert "could not be read" in load(table("UTC offset: summer\ntime,kW", HOURS, "1")).warnings[0]


def test_a_file_that_says_est_but_skips_the_spring_hour_follows_daylight_saving(load):
    result = load(table("Time (EST),MW", stamps("2024-03-09 20:00", 12, zone=NEW_YORK), wobble(12)), NEW_YORK)
    assert (result.p, result.hours[-1]) == (wobble(12), "03-10 12:00")


def test_stamps_from_a_quarter_past_midnight_to_midnight_are_ends(load):
    result = load(table("time,kW", stamps("2024-01-31 00:15", 192, 15), wobble(192)))
    assert (result.hours[0], result.p) == ("01-31 00:00", means(wobble(192), 4))
    assert "as ends would" in load(table("time,kW", stamps("2024-01-31 00:15", 150, 15), wobble(150))).warnings[0]


def test_the_projects_own_form_always_marks_starts(load):
    times = stamps("2024-01-31 01:00", 24, form="%Y-%m-%dT%H:%MZ")
    assert load(table("site,timestamp,p", "A", times, wobble(24))).hours[0] == "01-31 01:00"


def test_the_clock_changes_show_that_stamps_are_ends(load):
    starts = pd.date_range("2023-03-11 09:00", "2023-11-06 09:00", freq="h", tz=NEW_YORK)
    ends = (starts.tz_localize(None) + pd.Timedelta(hours=1)).strftime("%Y-%m-%d %H:%M")
    result = load(table("time,MW", ends, wobble(len(ends))), NEW_YORK)
    assert (list(result.frame["timestamp"]), result.p) == (list(starts), wobble(len(ends)))
    assert not result.says("standard time")


def test_a_files_own_faults_rule_out_standard_time(load):
    times = stamps("2023-03-11", 6000)
    times.remove("2023-03-12 01:00")
    result = load(table("time,MW", times, wobble(len(times))), NEW_YORK)
    assert not result.says("read as standard time")
    assert "do not exist" in result.warnings[0]


@pytest.mark.parametrize(("day", "hours"), [("2023-04-01", 25), ("2023-09-03", 23)])
def test_numbered_hours_where_the_clocks_change_at_midnight(load, day, hours):
    result = load(table("fecha,hora,MW", day, range(1, hours + 1), wobble(hours)), "America/Santiago")
    assert (result.p, result.faults) == (wobble(hours), [])
    assert set(result.frame["timestamp"].dt.tz_convert("America/Santiago").dt.strftime("%Y-%m-%d")) == {day}


def test_a_periods_total_does_not_displace_its_first_hour(load):
    starts, ends = [*HOURS[:3], HOURS[0]], [*HOURS[1:], "2024-02-29 00:00"]
    assert load(table("from,to,kWh,Type", starts, ends, [1, 3, 2, 900], list("aaab"))).p == [1, 3, 2]


@pytest.mark.parametrize(
    ("day", "edges"),
    [
        ("2024-11-03", "01:00 01:30 02:00 01:30 02:00 02:30 03:00"),
        ("2024-11-03", "01:00 01:30 01:00 01:30 02:00 02:30 03:00"),
        ("2024-03-10", "01:00 01:30 02:00 03:30 04:00 04:30 05:00"),
    ],
)
def test_an_interval_whose_start_and_end_are_on_different_clocks(load, day, edges):
    edges = edges.split()
    result = load(
        table("date,start time,end time,kWh", day, edges[:-1], edges[1:], [1, 2, 4, 3, 6, 5]), "America/Chicago"
    )
    assert (result.p, result.faults) == ([3, 7, 11], [])


def test_ranges_with_no_break_spaces(load):
    ranges = [f"{start}\u00a0to {end}" for start, end in pairwise(HOURS)]
    assert load(table("Time period,Usage(Real energy in kilowatt-hours)", ranges, [1, 3, 2])).p == [1, 3, 2]


# Sense


@pytest.mark.parametrize(("header", "peak"), [("irradiance (W/m2)", 12), ("temperature (°C)", 15)])
def test_sunshine_or_warmth_at_night_is_a_warning(weather, header, peak):
    wave = np.cos((np.arange(168) - peak) * np.pi / 12)
    values = (800 * wave.clip(0) if peak == 12 else 20 + 5 * wave).round(1)
    assert weather(table(f"time,{header}", stamps("2024-01-01", 168), values), "Australia/Brisbane").warnings == []
    in_utc = table(f"time,{header}", stamps("2023-12-31 14:00", 168), values)
    assert 'timezone = "UTC"' in weather(in_utc, "Australia/Brisbane").warnings[0]
    assert weather(in_utc, "Australia/Brisbane", timezone="UTC").warnings == []


def test_impossible_temperatures_and_swings_are_warnings(weather):
    assert "no weather has" in weather(table("time,temperature (°C)", HOURS, [50, 65, 72, 58])).warnings[0]
    assert "swings by 50" in weather(table("time,temperature (°C)", HOURS, [-10, 5, 40, 20])).warnings[0]


@pytest.mark.parametrize(
    ("line", "sign"),
    [
        ("Energierichtung;Einspeisung", -1),
        ("Flow direction;Export", -1),
        ("Energierichtung;Netzbezug", 1),
        ("Type;Export", 1),
    ],
)
def test_a_direction_above_the_header_gives_the_sign(load, line, sign):
    result = load(f"{line}\n\n" + table("Datum;kWh;Status", HOURS, [2, 1, 4, 3], "ok", delimiter=";"))
    assert result.p == [2 * sign, sign, 4 * sign, 3 * sign]


def test_a_file_named_as_feed_in_is_not_silently_read_as_load(load):
    text = table("time,kWh", HOURS, [2, 1, 4, 3])
    (warning,) = load(text, name="dach-einspeisung.csv").warnings
    assert 'rename."kWh" = "export kWh"' in warning
    cured = load(text, name="dach-einspeisung.csv", rename={"kWh": "export kWh"})
    assert (cured.p, cured.warnings) == ([-2, -1, -4, -3], [])
    assert load(text, name="meter_export.csv").warnings == []


def test_one_load_among_unknown_columns_gives_a_warning(load):
    text = table("time,QV2M,school,nat_demand", HOURS, [0.2, 0.1, 0.3, 0.1], "0", [900, 880, 910, 905])
    (warning,) = load(text).warnings
    assert 'rename."nat_demand" = "p"' in warning
    cured = load(text, rename={"nat_demand": "p"})
    assert (cured.p, cured.warnings) == ([900, 880, 910, 905], [])
    assert load(table("time,Alder,Power Road,Birch", HOURS, *[[2, 1, 4, 3]] * 3)).warnings == []


def test_an_empty_column_of_remarks_is_not_a_site(load):
    result = load(table("time,Hausanschluss kWh,Ersatzwert", HOURS, [2, 1, 4, 3], ""))
    assert (result.by_site, result.faults) == ({"meter": [2, 1, 4, 3]}, [])


@pytest.mark.parametrize("other", ["Total UV radiation", "longwave_radiation (W/m2)", "Net radiation", "Clearsky GHI"])
def test_other_radiation_is_not_sunshine(weather, other):
    result = weather(table(f"time,temp °C,{other},Global Horizontal", HOURS, "5", "30", "400"))
    assert result.frame["irradiance"].tolist() == [400] * 4
    assert weather(table(f"time,temp °C,{other}", HOURS, "5", "30")).frame["irradiance"].isna().all()


def test_a_temperature_that_is_not_the_airs_comes_last_and_with_a_warning(weather):
    both = weather(table("time,Module temp °C,Mast temp °C,humidity", HOURS, "35", "12", "60"))
    assert (both.frame["temperature"][0], both.warnings) == (12, [])
    (warning,) = weather(table("time,Module temp °C,humidity", HOURS, "35", "60")).warnings
    assert "outdoor air" in warning


@pytest.mark.parametrize("pressure", ["p (mbar)", "Barometric Pressure", "Pressure (millibars)"])
def test_a_loggers_short_headers_are_known_by_their_units(weather, pressure):
    header = f"time,{pressure},T (degC),Tdew (degC),max. wv (m/s),wv (m/s)"
    first = weather(table(header, HOURS, "990.5", "4", "1", "9", "3")).frame.iloc[0]
    assert first[["pressure", "temperature", "dew_point", "wind_speed"]].tolist() == [990.5, 4, 1, 3]
