"""Rules that come from the specifications of NEM12, Green Button and MSCONS."""

import pytest

from power_pipeline.errors import InputError
from power_pipeline_tests.ingest.support import load_files, settings_for


def nem12(*days):
    """Each day is its date, the value of every half hour, its quality and the time of its last revision."""
    records = [f"300,{date},{f'{value},' * 48}{quality},,,{updated}," for date, value, quality, updated in days]
    return "\n".join(["100,NEM12,202402010300,A,B", "200,4102000001,E1,1,E1,N1,M,kWh,30,", *records, "900"])


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("b.csv", "a.csv")])
def test_nem12s_latest_revision_wins_across_files(write, names):
    first = nem12(("20240130", 1, "A", "20240205000000"), ("20240131", 9, "E52", "20240201000000"))
    second = nem12(("20240130", 9, "E52", "20240131000000"), ("20240131", 2, "A", "20240206000000"))
    paths = sorted([write(first, names[0]), write(second, names[1])])
    assert load_files(paths, settings_for("Australia/Brisbane")).p == [2] * 24 + [4] * 24


def test_nem12_takes_an_explicit_time_zone(load):
    text = nem12(("20240131", 1, "A", ""))
    by_default, told = load(text, "Australia/Perth"), load(text, "Australia/Perth", timezone="Australia/Perth")
    assert (by_default.hours[0], len(by_default.warnings)) == ("01-30 14:00", 1)
    assert (told.hours[0], told.warnings) == ("01-30 16:00", [])


def green_button(*meters):
    """Each meter is its usage point's service, its reading type's fields, and its one value."""
    entries = []

    def entry(address, related, content):
        links = "".join(f'<link rel="related" href="{link}"/>' for link in related)
        entries.append(f'<entry><link rel="self" href="{address}"/>{links}<content>{content}</content></entry>')

    for service in {service for service, _, _ in meters}:
        point = f"<UsagePoint><ServiceCategory><kind>{service}</kind></ServiceCategory></UsagePoint>"
        entry(f"/point/{service}", [f"/point/{service}/meter"], point)
    for index, (service, fields, value) in enumerate(meters):
        fields = {"uom": 72, "flowDirection": 1, "intervalLength": 3600} | fields
        entry(f"/point/{service}/meter/{index}", [f"/blocks/{index}", f"/type/{index}"], "<MeterReading/>")
        tags = "".join(f"<{key}>{text}</{key}>" for key, text in fields.items())
        entry(f"/type/{index}", [], f"<ReadingType>{tags}</ReadingType>")
        reading = f"<timePeriod><start>1706659200</start></timePeriod><value>{value}</value>"
        entry(f"/blocks/{index}/1", [], f"<IntervalBlock><IntervalReading>{reading}</IntervalReading></IntervalBlock>")
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


def test_green_buttons_phases_add_up_unless_their_total_is_there(load):
    phases = [(0, {"phase": code}, value) for code, value in ((128, 1), (64, 2), (32, 4))]
    assert load(green_button(*phases)).p == [7]
    assert load(green_button((0, {"phase": 224}, 8), *phases)).p == [8]


def test_green_buttons_flow_directions(load):
    active = [(0, {"flowDirection": 8}, 9), (0, {"flowDirection": 10}, 2)]
    reactive = [(0, {"flowDirection": 2, "uom": 73}, 5), (0, {"flowDirection": 3, "uom": 73}, 1)]
    result = load(green_button(*active, *reactive))
    assert (result.p, result.q) == ([7], [4])


def test_a_gas_usage_point_in_wh_is_no_site(load):
    assert load(green_button((0, {}, 4), (1, {}, 900))).by_site == {"meter": [4]}


@pytest.mark.parametrize(
    ("meter", "message"), [((1, {}, 9), "holds gas"), ((0, {"intervalLength": 86400}, 9), "only daily or monthly")]
)
def test_green_button_with_nothing_to_forecast_says_what_to_download(load, meter, message):
    with pytest.raises(InputError, match=f"{message}.*Download"):
        load(green_button(meter))


def mscons(*channels, sent="202410280600"):
    """Each channel is its OBIS code and its values, for the hours around the autumn change of the clocks."""
    edges = ["202410270200?+02", "202410270200?+01", "202410270300?+01"]
    segments = ["UNA:+,? ", "UNB+UNOC:3+1:500+2:500+241028:0600+R", "UNH+1+MSCONS:D:04B:UN:2.4c", f"DTM+137:{sent}:203"]
    segments.append("LOC+172+DE001")
    for code, *values in channels:
        segments += ["LIN+1", f"PIA+5+{code.replace(':', '?:')}:SRW"]
        for value, start, end in zip(values, edges, edges[1:], strict=False):
            segments += [f"QTY+{value}", f"DTM+163:{start}:303", f"DTM+164:{end}:303"]
    return "'\n".join([*segments, "UNT+9+1", "UNZ+1+R'"])


def test_mscons_nets_its_channels_through_the_repeated_hour(load):
    channels = [("1-1:1.29.0", "220:5,5", "67:4"), ("1-1:2.29.0", "220:1,5", "220:1"), ("1-1:5.29.0", "220:2", "20:0")]
    result = load(mscons(*channels), "Europe/Berlin")
    assert (result.by_site, result.unit) == ({"DE001": [4, 3]}, "kW")
    assert (result.hours, result.q) == (["10-27 00:00", "10-27 01:00"], [2, float("nan")])
    assert result.says("substituted")


def test_the_latest_mscons_message_wins_across_files(write):
    newer = write(mscons(("1-1:1.29.0", "220:1", "220:2"), sent="202411010000"), "a.txt")
    older = write(mscons(("1-1:1.29.0", "67:9", "67:9")), "b.txt")
    assert load_files([newer, older], settings_for("Europe/Berlin")).p == [1, 2]


def test_mscons_with_one_start_and_one_interval(load):
    head = "UNH+1+MSCONS:D:99A:UN'LOC+172+::87:AT001'DTM+163:202401310000?+00:303'DTM+672:30:806'"
    assert load(f"{head}LIN+1'PIA+5+1-1?:1.9.0'QTY+46:1:KWH'QTY+46:3:KWH'UNT+9+1'").by_site == {"AT001": [4]}


def test_faulty_mscons(load):
    with pytest.raises(InputError, match="no electric load profile"):
        load(mscons(("7-20:99.33.17", "220:1")))
    with pytest.raises(InputError, match="segment 7: this is not a valid MSCONS QTY"):
        load(mscons(("1-1:1.29.0", "220:many")))
    assert load(mscons(("1-1:1.29.0", "220:1", "220:2"))[:-30]).says("cut short")
