import logging
from datetime import date, timedelta

import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.report import http_calls
from power_pipeline.report.webhook import report_failure, report_night, report_update
from power_pipeline.storage.records import UpdateRecord
from power_pipeline.storage.store import Store
from power_pipeline_tests.servers import listener, refusing_port

NIGHT = date(2021, 3, 10)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(http_calls, "PAUSES", (0, 0))


def project(folder, url):
    (folder / "power_pipeline.toml").write_text(f'horizon_days = 3\n[webhook]\nurl = "{url}"\n')
    (folder / "sites.csv").write_text("site,limit\nA,10\nB,10\n")
    return Store(folder)


@pytest.mark.parametrize(
    ("replies", "posts", "warning"),
    [([None], 1, "gave no reply"), ([504], 1, "status 504"), ([503, 429], 3, ""), ([503] * 5, 3, "status 503")],
)
def test_a_post_is_repeated_only_if_it_was_not_taken_and_its_path_is_never_logged(
    tmp_path, caplog, replies, posts, warning
):
    with listener(*replies) as (url, bodies), caplog.at_level(logging.DEBUG):
        warnings = report_failure(project(tmp_path, url), "a test")
    assert len(bodies) == posts
    assert [warning in each for each in warnings] == ([True] if warning else [])
    assert "secret" not in caplog.text + "".join(warnings)


def test_a_webhook_that_is_down_gives_a_warning_without_its_address(tmp_path, caplog, monkeypatch):
    with refusing_port() as port, caplog.at_level(logging.DEBUG):
        monkeypatch.setenv("WEBHOOK_URL", f"http://127.0.0.1:{port}/secret")
        warnings = report_failure(project(tmp_path, "${WEBHOOK_URL}"), "a test")
    assert warnings == ["The webhook was not reached (ConnectionError)."]
    assert "secret" not in caplog.text


def peaks(site, *chances):
    """A day for each chance of passing the limit."""
    days = [NIGHT + timedelta(days=ahead) for ahead in range(len(chances))]
    noon = [midnight(day, "UTC") + timedelta(hours=12) for day in days]
    times = {"date": days, "peak_at": noon, "lowest_at": noon}
    loads = {"peak": 11.0, "lowest": 1.0, "limit": 10.0, "reverse_limit": float("nan")}
    return pd.DataFrame(
        {"site": site, **times, **loads, "chance_over_limit": chances, "chance_over_reverse_limit": float("nan")}
    )


def update(store, hour, a, b):
    at = midnight(NIGHT, "UTC") + timedelta(hours=hour)
    record = UpdateRecord(origin=at, night=NIGHT, code_version="", dagster_run_id="", sites={})
    table = pd.concat([peaks("A", *a), peaks("B", *b)])
    store.updates.write(record, table, table)
    return report_update(Store(store.home), record)


def test_an_update_tells_once_of_a_risk_that_the_night_did_not(tmp_path):
    with listener(204, 503, 503, 503) as (url, posts):
        store = project(tmp_path, url)
        store.archive.peaks.write("A", NIGHT, peaks("A", 0, 0.9, 0.5))
        store.archive.peaks.write("B", NIGHT, peaks("B", 0, 0, 0))
        report_night(store, NIGHT, ["A", "B"])
        # Another of the same days is now the likeliest, and the risk lasts into the update's further day.
        assert update(store, 8, a=(0, 0.4, 0.9, 0.9), b=(0, 0, 0, 0)) == []
        assert len(posts) == 1

        assert update(store, 9, a=(0, 0.9, 0.5, 0), b=(0.6, 0, 0, 0)) == ["The webhook answered with status 503."]
        del posts[:]
        for hour, chance in ((10, 0.6), (11, 0.1), (12, 0.7)):
            update(store, hour, a=(0, 0.9, 0.5, 0), b=(chance, 0, 0, 0))
        update(store, 13, a=(0.3, 0.9, 0.5, 0), b=(0.7, 0, 0, 0))
    told = [(post["event"], post["origin"], each["site"], each["date"]) for post in posts for each in post["limits"]]
    assert told == [("new_risk", f"{NIGHT}T10:00", "B", str(NIGHT)), ("new_risk", f"{NIGHT}T13:00", "A", str(NIGHT))]
