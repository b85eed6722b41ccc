"""Which night and which update the schedule says should have been published by now."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from power_pipeline.settings.project import Settings

DAY = timedelta(days=1)


def night_due(settings: Settings, now: datetime) -> date:
    """The origin of the last night whose time, with its grace, has passed."""
    grace = timedelta(minutes=settings.schedule.night_grace_minutes)
    day = now.astimezone(ZoneInfo(settings.timezone)).date()
    while _night_starts(settings, day) + grace > now:
        day -= DAY
    return day


def update_due(settings: Settings, now: datetime) -> datetime | None:
    """The time of the last update whose grace has passed. Those that may be waiting for a night do not count."""
    schedule, today = settings.schedule, now.astimezone(ZoneInfo(settings.timezone)).date()
    night_grace, grace = (
        timedelta(minutes=each) for each in (schedule.night_grace_minutes, schedule.update_grace_minutes)
    )
    days = [today - back * DAY for back in range(3)]
    nights = [_night_starts(settings, day) for day in days]
    times = (_instant(settings, day, *at) for day in days for at in schedule.update_times)
    due = (at for at in times if at + grace <= now and not any(start <= at < start + night_grace for start in nights))
    return max(due, default=None)


def _night_starts(settings: Settings, day: date) -> datetime:
    return _instant(settings, day, *settings.schedule.night_time)


def _instant(settings: Settings, day: date, hour: int, minute: int) -> datetime:
    """Where the clocks skip or repeat the time, the later reading of it is taken, so that no alarm comes early."""
    wall = datetime.combine(day, time(hour, minute), ZoneInfo(settings.timezone))
    return max(wall.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
