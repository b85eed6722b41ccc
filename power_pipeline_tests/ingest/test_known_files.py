"""Reading files of drivers and of events."""

import re
from datetime import UTC, date, datetime
from pathlib import Path
from textwrap import dedent

import numpy as np
import openpyxl
import pandas as pd
import pytest

from power_pipeline.errors import InputError
from power_pipeline.ingest.known import READERS, read_drivers, read_events
from power_pipeline.ingest.known.fleet import KnownRows, check_amounts, events_in, owners_of
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

BERLIN = Settings(timezone="Europe/Berlin")
LATE = datetime(2030, 1, 1, tzinfo=UTC)
HEADER = "site,event,start,end,amount,percent,note\n"


def written(folder, text, name):
    (folder / name).write_text(text)
    return folder / name


def workbook(folder, rows, name):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("Read me").append(["Kept by the planning team"])
    book.save(folder / name)
    return folder / name


def hourly(path, site="A", days=2, first_day=date(2024, 3, 1), issued_by=LATE, timezone=BERLIN.timezone):
    drivers = KnownRows([read_drivers(path, BERLIN).rows], []).drivers(["", site], timezone)
    return {name: driver.hourly(first_day, days, issued_by) for name, driver in drivers.items()}


def events(folder, rows, header=HEADER):
    found = read_events(written(folder, header + rows, "events.csv"), BERLIN, name="events.csv")
    return [event for _, event in events_in(found.rows)]


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,price\n2024-03-01 06:00,1.5\n2024-03-01 07:00,-2\n",
        "Prices\n\nDatum;Zeit;price\n01.03.2024;06:00;1,5\n01.03.2024;07:00;-2\n",
        "timestamp,price\n2024-03-01T05:00Z,€1.5\n2024-03-01T06:00Z,-€2\n",
        "time (UTC),price\n2024-03-01 05:00,1.5\n2024-03-01 06:00,-2\n",
        "date,hour ending,price\n2024-03-01,7,1.5\n2024-03-01,8,-2\n",
        "timestamp,driver,value\n2024-03-01 07:00,price,-2\n2024-03-01 06:00,price,1.5\n",
        "start,end,price\n2024-03-01 06:00,2024-03-01 07:00,1.5\n2024-03-01 07:00,2024-03-01 08:00,-2\n",
        "timestamp,price\n2024-03-01 06:00,1\n2024-03-01 06:30,2\n2024-03-01 07:00,-1\n2024-03-01 07:30,-3\n",
        "timestamp,price\n2024-03-01 06:00,1\n2024-03-01 06:05,2\n2024-03-01 07:00,-1\n2024-03-01 07:05,-3\n",
        "timestamp,price\n,$\n2024-03-01 06:00,1.5\n2024-03-01 07:00,-2\n",
        "site,timestamp,price\nA,2024-03-01 06:00,1.5\nA,2024-03-01 07:00,-2\n,2024-03-01 06:00,9\n",
        ",timestamp,price,note\n0,2024-03-01 06:00,1.5,low\n1,2024-03-01 07:00,-2,\n",
    ],
)
def test_every_layout_of_a_series_gives_the_same_hours(tmp_path, text):
    expected = np.full((2, 24), np.nan)
    expected[0, 6:8] = 1.5, -2
    found = hourly(written(tmp_path, text, "prices.csv"))
    assert list(found) == ["price"]
    np.testing.assert_array_equal(found["price"], expected)


def test_a_date_stands_for_its_whole_day_and_words_for_on_and_off(tmp_path):
    found = hourly(written(tmp_path, "date,guests,open\n2024-03-01,80%,Yes\n2024-03-02,,off\n", "hotel.csv"))
    np.testing.assert_array_equal(found["guests"], [[80] * 24, [np.nan] * 24])
    np.testing.assert_array_equal(found["open"], [[1] * 24, [0] * 24])


def test_a_list_of_periods_is_off_between_them_until_it_has_run_out(tmp_path):
    text = "name,from,to\nA,2024-03-02,2024-03-03\nB,2024-03-06,2024-03-06\nC,2024-03-08,2024-03-08\n"
    found = hourly(written(tmp_path, text, "school terms.csv"), days=12)
    nan = np.nan
    np.testing.assert_array_equal(found["school terms"][:, 12], [nan, 1, 1, 0, 0, 1, 0, 1, 0, 0, nan, nan])


def test_a_sites_own_row_wins_and_so_does_the_latest_issue_so_far(tmp_path):
    text = (
        "site,date,issued_at,plan\n,2024-03-01,2024-02-29 12:00,3\n,2024-03-01,2024-02-20 12:00,2\n"
        "B,2024-03-01,2024-02-10 12:00,9\n"
    )
    path = written(tmp_path, text, "plan.csv")
    at_issue = datetime(2024, 2, 29, 11, tzinfo=UTC)
    assert hourly(path, issued_by=at_issue)["plan"][0, 0] == 3
    assert hourly(path, issued_by=at_issue.replace(hour=10))["plan"][0, 0] == 2
    assert np.isnan(hourly(path, issued_by=at_issue.replace(day=1))["plan"]).all()
    assert hourly(path, site="B")["plan"][0, 0] == 9


def test_times_with_an_offset_follow_each_sites_clock(tmp_path):
    path = written(tmp_path, "timestamp,price\n2024-03-01T05:00Z,2\n2024-03-01T06:00Z,4\n", "prices.csv")
    np.testing.assert_array_equal(hourly(path, timezone="Asia/Kolkata")["price"][0, 10:13], [2, 3, 4])


def test_rows_that_disagree_are_a_warning(tmp_path):
    path = written(tmp_path, "date,guests\n2024-03-01,2\n2024-03-01,4\n2024-03-02,5\n", "hotel.csv")
    [warning] = read_drivers(path, BERLIN).warnings
    assert "line 3" in warning
    assert hourly(path)["guests"][0, 0] == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,tariff\n2024-03-01,peak\n2024-03-02,low\n", r"line 2, column 'tariff': 'peak' is not a number.*on and"),
        ("date,a,a\n2024-03-01,1,2\n", "two columns are named 'a'"),
        ("date,a\n2024-03-01,1\n2024-03-02,1,5\n2024-03-03,1\n", "line 3: the row has more cells"),
        ("start,end\n2024-03-05,2024-03-01\n", "line 2: the end is not after the start"),
        ("start,end\n01/03/2024,01/04/2024\n01/05/2024,01/06/2024\n", "day or the month first.*date_order"),
        ("date," + ",".join(f"x{n}" for n in range(21)) + "\n2024-03-01" + ",1" * 21, "21 drivers.*limit is 20"),
    ],
)
def test_a_bad_file_of_drivers_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"drivers.csv.*{message}"):
        read_drivers(written(tmp_path, text, "drivers.csv"), BERLIN)


def test_each_kind_of_event_is_read(tmp_path):
    rows = (
        "A,Leave out,2024-03-01 14:00,2024-03-01 23:59,,,Outage\n"
        "A,day_off,2024-03-04,,,,\n"
        "A,change,2024-03-05,,+2.5 MW,,Data hall\n"
        ",change,2024-03-06,2024-03-08,,-15%,\n"
        "A,change,2024-03-06T07:00Z,,-300,,\n"
    )
    found = events(tmp_path, rows)
    assert [f"{event.kind} {event.describe()}" for event in found] == [
        "leave_out from 2024-03-01 14:00 to 2024-03-02 00:00 (Outage)",
        "day_off on 2024-03-04",
        "change +2.5 MW from 2024-03-05 (Data hall)",
        "change -15% from 2024-03-06 to 2024-03-08",
        "change -300 from 2024-03-06 08:00",
    ]
    assert found[3].end == datetime(2024, 3, 9)


def test_a_workbook_and_a_european_csv_give_the_same_events(tmp_path):
    header = ["Site", "Event", "Start", "End", "Amount (kW)", "Percent"]
    rows = [
        ["007", "change", date(2024, 3, 5), None, 1.5],
        ["007", "change", date(2024, 3, 6), date(2024, 3, 8), None, -15],
    ]
    from_book = read_events(workbook(tmp_path, [header, *rows], "events.xlsx"), BERLIN)
    text = ";".join(header) + "\n007;change;05.03.2024;;1,5;\n007;change;06.03.2024;08.03.2024;;-15 %\n"
    from_text = read_events(written(tmp_path, text, "events.csv"), BERLIN)
    assert events_in(from_book.rows) == events_in(from_text.rows)
    site, first = events_in(from_text.rows)[0]
    assert (site, first.amount, first.unit) == ("007", 1.5, "kW")


def test_a_cell_formatted_as_a_percentage_is_not_taken_for_a_hundredth_of_it(tmp_path):
    path = workbook(tmp_path, [["event", "start", "percent"], ["change", date(2024, 3, 5), -0.15]], "events.xlsx")
    with pytest.raises(InputError, match=r"row 2, column 'percent': '-0.15' could be a fraction or a percentage"):
        read_events(path, BERLIN)


def test_the_end_settles_the_order_of_day_and_month_in_the_start(tmp_path):
    [event] = events(tmp_path, "A,leave_out,03/04/2024,03/25/2024,,,\n")
    assert event.start == datetime(2024, 3, 4)


def test_the_manuals_samples_are_read_without_doubts(tmp_path):
    pages = ("how-to/add-what-you-know.md", "reference/drivers-and-events.md")
    text = "".join((Path(__file__).parents[2] / "docs" / page).read_text() for page in pages)
    samples = re.findall(r"```csv (drivers|events)/(.+?)\n(.*?) *```", text, re.S)
    assert len(samples) == text.count("```csv")
    for kind, name, sample in samples:
        found = READERS[kind](written(tmp_path, dedent(sample), name), BERLIN)
        assert len(found.rows) >= sample.count("\n") - 1
        assert not [*found.notes, *found.faults]


def test_a_file_with_only_its_header_has_no_events(tmp_path):
    assert events(tmp_path, "") == []
    with pytest.raises(InputError, match="the file is empty"):
        events(tmp_path, "", header="")


def test_dates_may_be_a_spreadsheets_serial_numbers(tmp_path):
    found = events(tmp_path, "A,leave_out,45334,45338,,,\nA,day_off,45422,,,,\nA,change,45356,,1,,\n")
    assert [event.describe() for event in found[:2]] == ["from 2024-02-12 to 2024-02-16", "on 2024-05-10"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,chnage,2024-03-05,,1,,", "column 'event': 'chnage' is not a kind of event. Did you mean 'change'"),
        ("A,change,2024-02-30,,1,,", "column 'start': '2024-02-30' is not a date. Write it like"),
        ("A,change,,,1,,", "the row has no start"),
        ("A,change,2024-03-05,#REF!,1,,", "column 'end': '#REF!' is not a date"),
        ("A,change,2024-03-05,soon,1,,", "column 'end': 'soon' is not a date"),
        ("A,change,2024-03-05,2024-03-04,1,,", "the end is not after the start"),
        ("A,change,2024-03-05,,,,", "either an amount or a percentage"),
        ("A,change,2024-03-05,,1,10,", "either an amount or a percentage"),
        ("A,change,2024-03-05,,10%,,", "is a percentage, not an amount"),
        ("A,change,2024-03-05,,2 MWh,,", "is not in a unit of active power"),
        ("A,change,2024-03-05,,about 2,,", "is not a number"),
        ("A,change,2024-03-05,,,-120%,", "more than all the load"),
        ("A,day_off,2024-03-05,,1,,", "only a change can have"),
        ("A,day_off,2024-03-05 08:00,2024-03-05 12:00,,,", "a day off must be a whole day"),
        ("A,day_off,2024-03-05,2042-03-05,,,", "over a year"),
        ("A,leave_out,2024-03-05 08:00,,,,", "there is no end"),
        ("A,leave_out,2024-03-05 08:00,2024-03-06,,,", "the end has none"),
    ],
)
def test_a_bad_event_is_refused_with_its_line_and_a_cure(tmp_path, row, message):
    with pytest.raises(InputError, match=f"events.csv, line 3.*{message}") as raised:
        events(tmp_path, f"A,day_off,2024-01-05,,,,\n{row}\n")
    assert raised.value.cure


def test_a_mistyped_column_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'stie' is not a column of an events file\. Did you mean 'site'"):
        events(tmp_path, "A,day_off,2024-01-05\n", "stie,event,start\n")


def test_a_parents_rows_reach_its_children_but_an_amount_needs_one_site(tmp_path):
    sites = {"A": Site(site="A", parent="North"), "North": Site(site="North", parent="All")}
    assert owners_of("A", sites) == ["", "All", "North", "A"]
    for site, message in (("", "needs a site"), ("North", "Name the child, such as 'A'")):
        rows = read_events(written(tmp_path, f"{HEADER}{site},change,2024-03-05,,1,,", "events.csv"), BERLIN).rows
        with pytest.raises(InputError, match=f"line 2.*{message}"):
            check_amounts("events.csv", rows, ["A", "B"], sites)


def test_amounts_take_the_sites_unit_and_only_an_exact_repeat_counts_once(tmp_path):
    text = HEADER + "A,change,2024-03-05,,500 kW,,Hall 1\n" * 2 + "A,change,2024-03-05,,500 kW,,Hall 2\n"
    rows = read_events(written(tmp_path, text, "events.csv"), BERLIN).rows
    found = KnownRows([], [rows]).events(["A"], "MW")
    assert [event.describe() for event in found] == [f"+0.5 MW from 2024-03-05 (Hall {n})" for n in (1, 2)]


def test_parquet_keeps_its_types(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=2), "open": [True, False]})
    days.to_parquet(tmp_path / "open.parquet")
    np.testing.assert_array_equal(hourly(tmp_path / "open.parquet")["open"][:, 5], [1, 0])
