"""Trying each setting that the reader suggests, so that only those that work are shown."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Findings, Source
from power_pipeline.settings.reading import FileRule

# Each trial reads the file again, which would take too long for a larger one.
LARGEST_TRIED_BYTES = 16 << 20
_MOST_SETTINGS_IN_A_ROW = 3
_LAST_RESORT = "No setting is known to cure this. Export it in another form, or remove it."

Result = TypeVar("Result")


def read_with_tried_cures(
    path: Path, source: Source, read: Callable[[Source], Result], *, notes_too: bool = False
) -> Result:
    """The result of `read`. If it refuses the file, the error keeps only the suggested settings that cure it.

    With `notes_too`, the settings that notes and faults suggest are tried as well.
    """
    try:
        result = read(source)
    except InputError as error:
        if error.cure and _is_small(path):
            for sentence, values in _suggested_in(error.cure, source):
                if not _cures(error, _with_settings(source, values), read, _MOST_SETTINGS_IN_A_ROW):
                    error.cure = error.cure.replace(sentence, "")
            error.cure = " ".join(error.cure.split()) or _LAST_RESORT
        raise
    if notes_too and _is_small(path):
        _drop_failing_advice(source, read)
    return result


def _is_small(path: Path) -> bool:
    try:
        return path.stat().st_size <= LARGEST_TRIED_BYTES
    except OSError:
        return False


def _suggested_in(message: str, source: Source) -> list[tuple[str, dict[str, object]]]:
    return [(sentence, values) for sentence, values in source.suggestions.items() if sentence in message]


def _with_settings(source: Source, values: dict[str, object]) -> Source | None:
    """The same file with one more `[[files]]` table, or None if no table could hold these values."""
    try:
        rule = FileRule.model_validate({"match": "*", **values})
    except ValidationError:
        return None
    settings = source.settings.model_copy(update={"files": (*source.settings.files, rule)})
    return replace(source, settings=settings, findings=Findings(), suggestions={})


def _cures(error: InputError, trial: Source | None, read: Callable[[Source], object], settings_left: int) -> bool:
    """Whether the file can now be read, or meets another error that a further suggested setting cures."""
    if trial is None:
        return False
    try:
        read(trial)
    except InputError as later:
        is_same_fault = later.cause.partition(";")[0] == error.cause.partition(";")[0]
        if is_same_fault or settings_left == 1:
            return False
        further = _suggested_in(later.cure or "", trial)
        return any(_cures(later, _with_settings(trial, values), read, settings_left - 1) for _, values in further)
    return True


def _drop_failing_advice(source: Source, read: Callable[[Source], object]) -> None:
    """A setting works if the file is still read with it, and the note or fault that suggested it is gone."""
    found = source.findings
    reworded = {}
    for message in (*found.notes, *found.counts):
        reworded[message] = message
        for sentence, values in _suggested_in(message, source):
            if not _removes(message, _with_settings(source, values), read):
                reworded[message] = reworded[message].replace(f" {sentence}", "")
    found.notes = {reworded[note]: None for note in found.notes}
    found.counts = {reworded[fault]: count for fault, count in found.counts.items()}
    found.serious = {reworded[message] for message in found.serious}


def _removes(message: str, trial: Source | None, read: Callable[[Source], object]) -> bool:
    if trial is None:
        return False
    try:
        read(trial)
    except InputError:
        return False
    return message not in trial.findings.notes and message not in trial.findings.counts
