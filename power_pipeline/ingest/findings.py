"""The file being read, and the decisions, notes and faults that reading it gave."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

from power_pipeline.errors import InputError
from power_pipeline.ingest.discovery import bare_name
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.settings.project import Settings
from power_pipeline.settings.reading import FileRule, rule_for
from power_pipeline.settings.sites import Site
from power_pipeline.settings.text import plain_name

FROM_SETTINGS = "the settings say so"
FROM_PUBLISHER = "the publisher's files are known to be so"


@dataclass(frozen=True)
class Decision:
    """One choice about how to read a file. `override` is a line for a `[[files]]` table that would change it."""

    topic: str
    choice: str
    reason: str
    override: str = ""


@dataclass
class Findings:
    """The decisions, notes and faults of one file. A fault that recurs is reported once, with its count.

    A note or fault is also a warning if it means that the values may have been misread.
    """

    decisions: dict[tuple[str, str], Decision] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    counts: dict[str, tuple[int, str]] = field(default_factory=dict)
    serious: set[str] = field(default_factory=set)  # The keys of `notes` and `counts` that are warnings.

    def count(self, fault: str, times: int, place: str) -> None:
        before, first_place = self.counts.get(fault, (0, place))
        self.counts[fault] = (before + times, first_place)

    def absorb(self, other: "Findings") -> None:
        self.decisions = self.decisions | other.decisions
        self.notes |= other.notes
        self.serious |= other.serious
        for fault, (times, place) in other.counts.items():
            self.count(fault, times, place)

    @property
    def faults(self) -> list[str]:
        return [self._with_count(fault) for fault in self.counts]

    @property
    def warnings(self) -> list[str]:
        faults = [self._with_count(fault) for fault in self.counts if fault in self.serious]
        return [*(note for note in self.notes if note in self.serious), *faults]

    def _with_count(self, fault: str) -> str:
        times, place = self.counts[fault]
        tally = f" ({times:,}, the first at {place})" if times > 1 else f" (at {place})" if times else ""
        return fault.replace("{count}", tally, 1)


class WrongKindError(InputError):
    """The file was read as load but holds weather, or the reverse."""


@dataclass(frozen=True)
class Source:
    """A file, a member of an archive or a sheet, with the settings that apply to it."""

    names: tuple[str, ...]  # The file's path, then that path extended into each archive within it.
    settings: Settings
    sites: Mapping[str, Site] = field(default_factory=dict)
    sheet: str | None = None
    findings: Findings = field(default_factory=Findings)
    kind: Literal["load", "weather", "drivers", "periods"] = "load"
    project_publishers: Sequence[Publisher] = ()
    publisher: Publisher | None = None
    utc_offset: int | None = None  # In seconds, where the publisher's preamble gives the clock.
    suggestions: dict[str, dict[str, object]] = field(default_factory=dict)  # The settings behind each suggested cure.

    @cached_property
    def rule(self) -> FileRule:
        """The user's settings for the file, on top of its publisher's."""
        if not self.publisher:
            return self._users_rule
        return rule_for([FileRule(match="*", **self.publisher.file_settings()), self._users_rule], "file")

    @cached_property
    def _users_rule(self) -> FileRule:
        return rule_for(self.settings.files, *self.names)

    def reason(self, key: str) -> str:
        """Who gave a key of `rule`: the user or the publisher's declaration."""
        return FROM_PUBLISHER if self.publisher and not getattr(self._users_rule, key) else FROM_SETTINGS

    def member(self, name: str) -> Self:
        return replace(self, names=(*self.names, f"{self.names[-1]}/{name}"), findings=Findings())

    def on_sheet(self, sheet: str) -> Self:
        return replace(self, sheet=sheet, findings=Findings())

    def default_owner(self, noun: str) -> str:
        """The site or station of rows that do not name their own."""
        if self.sheet and self.rule.sheet == "*":
            name, reason = self.sheet, "the sheet's name"
        elif self.rule.site:
            name, reason = self.rule.site, FROM_SETTINGS
        elif self.rule.site_pattern:
            found = re.search(self.rule.site_pattern, self.names[-1])
            if not found or not found[1]:
                raise self.error("site_pattern finds no name in the file's path", cure="Correct it, or narrow `match`.")
            name, reason = found[1], "site_pattern finds it in the path"
        else:
            name, reason = bare_name(self.names[-1]), "the file's name, since no column gives one"
        # A file name that is not UTF-8 reaches Python with surrogates, which no table can hold.
        name = plain_name(name.encode(errors="backslashreplace").decode())
        self.decide(noun, name, reason, site=name)
        return name

    def timezone(self, owner: str) -> str:
        """The zone of the site's own clock."""
        site = self.sites.get(owner)
        return site.timezone if site and site.timezone else self.settings.timezone

    def decide(self, topic: str, choice: str, reason: str, **override: object) -> None:
        self.findings.decisions.setdefault((topic, choice), Decision(topic, choice, reason, toml_lines(override)))

    def note(self, text: str, **override: object) -> None:
        self.findings.notes[self._with_cure(text, override)] = None

    def warn(self, text: str, **override: object) -> None:
        """Note that another reading of the file would give other values, and that nothing in it settles which."""
        self.note(text, **override)
        self.findings.serious.add(self._with_cure(text, override))

    def suggest(self, condition: str = "", /, **values: object) -> str:
        """A sentence that offers a setting as a cure. It is recorded, so that it can be tried before it is shown."""
        sentence = setting(condition, **values)
        self.suggestions[sentence] = values
        return sentence

    def _with_cure(self, text: str, override: dict[str, object]) -> str:
        return f"{text} {self.suggest('To change that', **override)}" if override else text

    def fault(self, text: str) -> None:
        self.findings.count(text, 0, "")

    def count(self, fault: str, times: int, place: str, cure: str = "", *, is_warning: bool = False) -> None:
        if times:
            text = f"{fault}{{count}}. {cure}".strip()
            self.findings.count(text, int(times), self._within(place, True))
            if is_warning:
                self.findings.serious.add(text)

    def line(self, number: int) -> str:
        return f"{'row' if self.sheet else 'line'} {number}"

    def error(self, cause: str, *, place: str = "", cure: str) -> InputError:
        return InputError(cause, file=self.names[-1], place=self._within(place, False) or None, cure=cure)

    def wrong_kind(self, cause: str, *, cure: str) -> InputError:
        return WrongKindError(cause, file=self.names[-1], cure=cure)

    def nothing_read(self, what: str) -> InputError:
        """The error for a file with no usable row. It quotes the faults found so far, which are the likely cause."""
        cause = " ".join([f"no row holds {what}.", *self.findings.faults[:2]])
        return self.error(
            cause, cure="Otherwise export it again, or remove it." if self.findings.counts else "Export it again."
        )

    def _within(self, place: str, with_member: bool) -> str:
        member = self.names[-1].removeprefix(self.names[0]).lstrip("/") if with_member else ""
        return ", ".join(filter(None, (member, self.sheet and f"sheet {self.sheet!r}", place)))


def setting(condition: str = "", /, **values: object) -> str:
    """A sentence that tells the user which setting cures something."""
    lines = toml_lines(values).replace("\n", " and ")
    return f"{f'{condition}, set' if condition else 'Set'} {lines} in a [[files]] table."


def toml_lines(values: Mapping[str, object]) -> str:
    """Tables are written as dotted keys, so that several lines for one table can stand together."""
    flat = {
        f"{key}.{_toml(inner)}" if isinstance(value, dict) else key: item
        for key, value in values.items()
        for inner, item in (value.items() if isinstance(value, dict) else [(key, value)])
    }
    return "\n".join(f"{key} = {_toml(value)}" for key, value in flat.items())


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def listing(names: list[str], most: int = 6) -> str:
    """Names in quotes, cut short where they are many or long."""
    shown = ", ".join(repr(name if len(name) <= 60 else f"{name[:57]}...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
