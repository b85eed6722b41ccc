"""Renewing part of a results file, where its other sections are costly and their code has not changed."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Section:
    """A block of a results file that `--keep` can copy from the last run instead of measuring it."""

    name: str
    headings: Sequence[str]
    """The second-level headings that it writes, or how they begin."""
    measure: Callable[[], Sequence[str]]

    def copied_from(self, page: str) -> list[str]:
        parts = [f"## {part.strip()}" for part in page.split("\n## ")[1:]]
        for heading in self.headings:
            if not any(part.startswith(f"## {heading}") for part in parts):
                sys.exit(f"The results file has no section {heading!r} to keep. Run the benchmark without --keep.")
        return [part for part in parts if part.removeprefix("## ").startswith(tuple(self.headings))]


def written(blocks: Sequence[str | Section], keep: Sequence[str], old_page: str) -> Iterator[str]:
    """The text of each block. Sections named in `keep` come from the old page, and the others are measured."""
    names = [block.name for block in blocks if isinstance(block, Section)]
    if unknown := set(keep) - set(names):
        sys.exit(f"Cannot keep {', '.join(sorted(unknown))}. The sections here are: {', '.join(names) or 'none'}.")
    kept = {
        block.name: block.copied_from(old_page) for block in blocks if isinstance(block, Section) and block.name in keep
    }
    for block in blocks:
        if isinstance(block, Section):
            yield from kept.get(block.name) or block.measure()
        else:
            yield block
