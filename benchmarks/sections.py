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
        """Its text in an earlier page, or else a note that it is missing."""
        own = [f"## {part.strip()}" for part in page.split("\n## ")[1:] if part.startswith(tuple(self.headings))]
        return own or [f"## Not measured: `{self.name}`", f"To measure it, leave `{self.name}` out of `--keep`."]


def written(blocks: Sequence[str | Section], keep: Sequence[str], old_page: str) -> Iterator[str]:
    """The text of each block. Sections named in `keep` come from the old page, and the others are measured."""
    names = [block.name for block in blocks if isinstance(block, Section)]
    if unknown := set(keep) - set(names):
        sys.exit(f"Cannot keep {', '.join(sorted(unknown))}. The sections here are: {', '.join(names) or 'none'}.")
    for block in blocks:
        if isinstance(block, Section):
            yield from block.copied_from(old_page) if block.name in keep else block.measure()
        else:
            yield block
