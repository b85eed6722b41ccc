from collections import Counter
from datetime import date, datetime
from itertools import takewhile

import dagster as dg
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator

from power_pipeline import InputError
from power_pipeline.defs.automation import with_automation
from power_pipeline.defs.update import update


def schedule_of(folder, keys):
    (folder / "power_pipeline.toml").write_text(f'timezone = "Europe/Berlin"\n[schedule]\n{keys}\n')
    return with_automation(folder).resolve_schedule_def("updates")


@pytest.mark.parametrize(
    ("keys", "ticks"),
    [
        ("update_every_minutes = 15", [96, 92, 100]),
        ("update_every_minutes = 360", [4, 4, 4]),
        ('updates = ["08:05", "12:05", "16:30"]', [3, 3, 3]),
    ],
)
def test_updates_fall_due_on_ordinary_days_and_when_the_clocks_change(tmp_path, keys, ticks):
    schedule, days = schedule_of(tmp_path, keys), [date(2026, 3, 28), date(2026, 3, 29), date(2026, 10, 25)]

    def count(day):
        start = datetime(day.year, day.month, day.day - 1, 12).timestamp()
        times = schedule_execution_time_iterator(start, schedule.cron_schedule, schedule.execution_timezone)
        return Counter(time.date() for time in takewhile(lambda time: time.date() <= day, times))[day]

    assert list(map(count, days)) == ticks


def test_no_update_is_launched_before_a_night_or_while_another_waits(tmp_path):
    schedule = schedule_of(tmp_path, "update_every_minutes = 15")
    with dg.instance_for_test() as instance:

        def tick():
            context = dg.build_schedule_context(instance, datetime.fromisoformat("2026-03-29T08:00+02:00"))
            return schedule.evaluate_tick(context)

        assert "No night" in tick().skip_message
        (tmp_path / "store" / "released").mkdir(parents=True)
        (tmp_path / "store" / "released" / "2026-03-29").touch()
        assert len(tick().run_requests) == 1
        waiting = instance.add_run(dg.DagsterRun(job_name=update.name, status=dg.DagsterRunStatus.STARTED))
        assert "still waiting" in tick().skip_message
        instance.report_run_failed(waiting)
        assert len(tick().run_requests) == 1


@pytest.mark.parametrize(
    ("keys", "cause"), [("update_every_minutes = 5", "not one of 15"), ('updates = ["8"]', "time of day")]
)
def test_a_schedule_that_cannot_be_kept_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        schedule_of(tmp_path, keys)
