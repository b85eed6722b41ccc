"""The warning for a `country` that is set without the `subdivision` that most of its holidays depend on."""

from collections import Counter
from datetime import date
from functools import lru_cache

from power_pipeline.settings.project import SETTINGS_FILE, Settings

MOST_LISTED = 12


def subdivision_warnings(settings: Settings, year: int | None = None) -> list[str]:
    """One warning or none, about the present year by default. An empty `subdivision` says that none is wanted."""
    if not settings.country or settings.subdivision is not None:
        return []
    year = year or date.today().year
    subdivisions, regional = _regional_holidays(settings.country, year)
    lost = [name for name, days in regional.items() if days.isdisjoint(settings.special_days)]
    if not lost:
        return []
    choices = ", ".join(subdivisions[:MOST_LISTED]) + (" and others" if len(subdivisions) > MOST_LISTED else "")
    days = "a weekday holiday" if len(lost) == 1 else f"{len(lost)} weekday holidays"
    return [
        f'`country` is "{settings.country}" and there is no `subdivision`, so not every holiday counts as a full day '
        f"off. In {year} that affects {days} that most subdivisions keep: {', '.join(lost)}. Set `subdivision` in "
        f'{SETTINGS_FILE} to one of {choices}. If the sites cover the whole country, set subdivision = "".'
    ]


@lru_cache(maxsize=8)
def _regional_holidays(country: str, year: int) -> tuple[tuple[str, ...], dict[str, set[date]]]:
    """The country's subdivisions, and the dates of each weekday holiday that most keep and the country does not.

    Two subdivisions keep the same holiday if its name or its date is the same.
    """
    import holidays

    national = holidays.country_holidays(country, years=year, language="en_US")
    subdivisions = tuple(national.subdivisions)
    kept: list[dict[date, str]] = []
    for subdivision in subdivisions:
        own = holidays.country_holidays(country, subdiv=subdivision, years=year, language="en_US")
        kept.append({day: own[day] for day in own if day not in national and day.weekday() not in own.weekend})
    by_day = Counter(day for days in kept for day in days)
    by_name = Counter(name for days in kept for name in set(days.values()))
    found: dict[str, set[date]] = {}
    for day, name in sorted((pair for days in kept for pair in days.items()), key=lambda pair: -by_name[pair[1]]):
        is_named_already = name not in found and any(day in days for days in found.values())
        if 2 * max(by_day[day], by_name[name]) > len(subdivisions) and not is_named_already:
            found.setdefault(name, set()).add(day)
    return subdivisions, dict(sorted(found.items(), key=lambda item: min(item[1])))
