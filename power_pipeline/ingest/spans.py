"""Values that hold over spans of time, and laying several such series on one set of edges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from power_pipeline.ingest.instants import Floats, Ints, distinct


@dataclass(frozen=True)
class Spans:
    """Sorted spans that do not overlap, each with a value."""

    start: Ints
    end: Ints
    values: Floats


def edges_of(series: Iterable[Spans], *more: Ints) -> Ints:
    """Every start and end, so that each piece between two edges lies within at most one span of each series."""
    return distinct(np.concatenate([*(edge for spans in series for edge in (spans.start, spans.end)), *more]))


def locate(start: Ints, end: Ints, edges: Ints) -> tuple[Ints, Ints]:
    """The pieces that the spans cover, and the span that covers each."""
    first = np.searchsorted(edges, start)
    if (edges[first + 1] == end).all():  # No span is cut, as with one file on the local clock.
        return first, np.arange(len(start))
    last = np.searchsorted(edges, end)
    counts = last - first
    span = np.repeat(np.arange(len(start)), counts)
    pieces_before = np.cumsum(counts) - counts
    place_in_span = np.arange(len(span)) - pieces_before[span]
    return first[span] + place_in_span, span


def overlay(series: Sequence[Spans], edges: Ints) -> Floats:
    """The value on each piece, from the last series that has one."""
    merged = np.full(len(edges) - 1, np.nan)
    for spans in series:
        known = ~np.isnan(spans.values)
        pieces, span = locate(spans.start[known], spans.end[known], edges)
        merged[pieces] = spans.values[known][span]
    return merged
