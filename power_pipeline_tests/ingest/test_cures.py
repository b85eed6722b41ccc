"""Every setting that a message suggests does what the message says."""

import re
import tomllib

import pytest

from power_pipeline.errors import InputError
from power_pipeline.ingest import read_load
from power_pipeline_tests.ingest.support import settings_for, stamps, table

HOURS = stamps("2024-01-31", 2)
HALVES = stamps("2024-01-31", 2, 30)
TWICE = sorted(HOURS * 2)


def suggested(message):
    """The settings in a message, as a user would copy them into power_pipeline.toml."""
    sentences = re.findall(r"[Ss]et ((?:(?!, set ).)*?) in a \[\[files\]\] table", message)
    return [tomllib.loads(re.sub(r" and (?=[\w.]+(\"[^\"]*\")? = )", "\n", lines)) for lines in sentences]


def first_hours(result):
    return {site: round(frame["p"][0], 6) for site, frame in result.frames.items()}


# Each file, with what each of its suggested cures must give, in order.
REFUSED = {
    "tariff rows": (
        table("time,Tariff,kW", TWICE, [1, 2] * 2, [5.5, 1.5, 4.5, 2.5]),
        [{"1": 5.5, "2": 1.5}, {"meter": 4}, {"meter": 7}, {"meter": 1.5}],
    ),
    "rival columns": (
        table("time,Load kWh,Demand kWh", HALVES, "1", "2"),
        [{"meter": 2}, {"Load": 2, "Demand": 4}],
    ),
    "one name twice": (table("time,kWh,kWh", HALVES, "1", "2"), [{"meter": 2}, {"Site 1": 2, "Site 2": 4}]),
    "one site twice": (table("time,North,North", HOURS, "1", "2"), [{"North": 1, "North 2": 2}]),
    "no header": (f"{HOURS[0]},4,7\n{HOURS[1]},5,7\n", [{"meter": 4}]),
    "unknown columns": (table("site,time,price,Alpha,Beta", "A", HOURS, "9.5", "1.5", "2.5"), [{"A": 1.5}]),
    "decimal mark": (table("time|kW", HOURS, ["1,234", "2,345"], delimiter="|"), [{"meter": 1.234}, {"meter": 1234}]),
    "date order": ("time,kW\n01/02/2024 00:00,4\n01/02/2024 01:00,5\n", [{"meter": 4}, {"meter": 4}]),
    "unknown offset": (table("time,kW", [f"{hour} XYZ" for hour in HOURS], "4"), [{"meter": 4}]),
    "words for blanks": (table("time,kW", stamps("2024-01-31", 5), [4, "off", "off", "off", 5]), [{"meter": 4}]),
    "lone energy": (f"time,kWh\n{HOURS[0]},2\n", [{"meter": 4}]),
    "falling register": (
        table("time,Cumulative kWh", stamps("2024-01-31", 8), [1, 5, 2, 6, 3, 7, 4, 8]),
        [{"meter": 4}, {"meter": 1}],
    ),
    "no stamps": ("4,1\n5,1\n3,1\n", [{"meter": 4}]),
    "daily totals": (table("date,kWh", stamps("2024-01-01", 9, 1440), "24"), []),
    "only a price": (table("time,price", HOURS, "9.5"), []),
    "times that cannot be read": ("time,kW\nMonday morning,4\nMonday noon,5\n", []),
}


@pytest.mark.parametrize("case", REFUSED)
def test_each_cure_for_a_refused_file_gives_what_it_promises(load, case):
    text, promised = REFUSED[case]
    with pytest.raises(InputError) as refusal:
        load(text)
    assert [first_hours(load(text, **settings)) for settings in suggested(refusal.value.cure)] == promised


NOTED = {
    "No unit": (table("time,value", HALVES, "2"), [{"meter": 4}]),
    "starts of": (table("time,kW", stamps("2024-01-31 05:00", 2, 30), [2, 4]), [{"meter": 2}]),
    "were left out: 'Myynti": (
        table("time,Consumption kWh,Myynti kWh", HOURS, "5", "1"),
        [{"meter": 4}, {"Consumption": 5, "Myynti": 1}, {"meter": 5}],
    ),
    "unknown channel": (
        table("time,channel,kW", TWICE, ["import", "Xyz"] * 2, [5, 1] * 2),
        [{"meter": 4}, {"meter": 6}, {"meter": 5}],
    ),
    "load is net": (table("time,Load kW,Feed-in kW", HOURS, "5", "1"), [{"meter": 5}]),
    "not subtracted": (table("time,Demand kW,Solar kW", HOURS, "5", "1"), [{"meter": 4}]),
    "negative load": (table("time,Export kW", HOURS, "5"), [{"meter": 5}]),
    "keep rising": (table("time,Reading kWh", stamps("2024-01-31", 4), [10, 12, 15, 16]), [{"meter": 10}]),
    "one channel blank": (table("time,Import kW,Export kW", HOURS, [5, 4], ["", 1]), [{"meter": 5}]),
}


@pytest.mark.parametrize("words", NOTED)
def test_each_setting_in_a_note_gives_what_it_promises(load, words):
    text, promised = NOTED[words]
    result = load(text)
    (message,) = (message for message in (*result.notes, *result.faults) if words in message)
    assert [first_hours(load(text, **settings)) for settings in suggested(message)] == promised


def test_a_cure_is_kept_if_a_second_one_finishes_the_job(load):
    with pytest.raises(InputError, match='date_order = "dmy"'):
        load("time|kW\n01/02/2024 00:00|1,234\n01/02/2024 01:00|2,345\n")


def test_no_cure_is_offered_that_leads_only_to_another_refusal(load):
    with pytest.raises(InputError, match="No setting is known") as refusal:
        load("time,remark\n01/02/2024 00:00,fine\n01/02/2024 01:00,fine\n")
    assert suggested(refusal.value.cure) == []


def test_advice_that_would_not_remove_its_note_is_dropped_on_request(write):
    path, settings = write(f"site,time,kW,Alpha\nA,{HOURS[0]},4,1.5\n"), settings_for(rename={"kW": "p"})
    untried, tried = (read_load(path, settings, try_all_cures=flag).notes for flag in (False, True))
    assert 'rename."Alpha"' in " ".join(untried)
    assert "Columns of numbers were left out: 'Alpha'." in tried
