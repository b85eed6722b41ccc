"""What every table of settings has in common."""

from datetime import datetime
from functools import cache
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from power_pipeline.errors import did_you_mean


class Section(BaseModel):
    """Typed, immutable settings that answer a mistyped key with the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                if tables := [
                    name for name, field in cls.model_fields.items() if key in _keys_within(field.annotation)
                ]:
                    raise ValueError(f"{key!r} belongs in `{'` or `'.join(tables)}`.")
                listing = f"The settings here are: {', '.join(cls.model_fields) or 'none'}."
                raise ValueError(f"{key!r} is not a setting. {did_you_mean(key, cls.model_fields, listing)}")
        return given


def _keys_within(annotation: Any) -> set[str]:
    """Those of a table of settings, or of a list of such tables."""
    kinds = (kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type))
    return {key for kind in kinds if issubclass(kind, Section) for key in kind.model_fields}


@cache
def _zones() -> frozenset[str]:
    return frozenset(available_timezones())


def known_timezone(name: str) -> str:
    if name in _zones():
        return name
    places = sorted(zone for zone in _zones() if "/" in zone)
    by_city = [zone for zone in places if zone.casefold().endswith("/" + name.casefold().replace(" ", "_"))]
    seasons = (datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for zone in places for month in (1, 7))
    if by_city:
        hint = f"Did you mean {by_city[0]!r}?"
    elif users := [str(at.tzinfo) for at in seasons if at.tzname() == name.upper()]:
        # Places that share an abbreviation differ in their daylight saving, so none can be chosen for the user.
        hint = f"Name a place, such as {users[len(users) // 2]!r}."
    else:
        hint = did_you_mean(name, places, "Use a name like 'Europe/Oslo'.")
    raise ValueError(f"{name!r} is not a time zone. {hint}")


Timezone = Annotated[str, AfterValidator(known_timezone)]
