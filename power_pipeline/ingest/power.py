"""One site's channels, whatever they measure, as active and reactive power."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import Floats, Ints, Mask, show
from power_pipeline.ingest.layouts.load_columns import POLAR, RECTANGULAR
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.spans import Spans, edges_of, overlay


@dataclass(frozen=True)
class Power:
    start: Ints
    end: Ints
    columns: dict[str, Floats]  # p and q, and the four parts of the phasors where there are any.
    flow: str  # "net" if p allows for export, "out" if it is export alone, and otherwise "in".
    signs: dict[tuple[str, str], float] = field(default_factory=dict)  # Of each quantity and part in p.


def combine(flows: list[tuple[Channel, Spans]], owner: str, source: Source) -> Power:
    """`flows` are mean power, all with the same prefix. Of two with the same quantity and part, the later wins."""
    return _SiteChannels(flows, owner, source).power()


def _mostly_differ(first: Floats, second: Floats) -> bool:
    known = ~np.isnan(first)
    return bool((~np.isclose(first[known], second[known], rtol=0.05)).sum() > 0.25 * known.sum())


class _SiteChannels:
    def __init__(self, flows: list[tuple[Channel, Spans]], owner: str, source: Source) -> None:
        self.owner, self.source = owner, source
        self.is_net = any("net" in channel.tags for channel, _ in flows)
        self.channels = [channel for channel, _ in flows]
        series: dict[tuple[str, str], list[Spans]] = defaultdict(list)
        for channel, spans in flows:
            series[channel.quantity, channel.part].append(spans)
        first = flows[0][1]
        if len(series) == len(flows) and all(spans.start is first.start for _, spans in flows):
            self.start, self.end = first.start, first.end
            self.values = {key: spans.values for key, (spans,) in series.items()}
        else:
            edges = edges_of(spans for _, spans in flows)
            self.start, self.end = edges[:-1], edges[1:]
            self.values = {key: overlay(group, edges) for key, group in series.items()}
            for key, group in series.items():
                if len(group) > 1 and _mostly_differ(self.values[key], overlay(group[::-1], edges)):
                    names = listing([channel.name for channel, _ in flows if (channel.quantity, channel.part) == key])
                    source.warn(f"The channels {names} give different values for {key[0]}, and the last was kept.")
        # A channel exists from its first row to its last: panels are fitted, and meters are taken out.
        self.lifetimes = {
            key: (min(s.start[0] for s in group), max(s.end[-1] for s in group)) for key, group in series.items()
        }
        self.quantities = {quantity for quantity, _ in series}
        for quantity in sorted(self.quantities):
            self._join_alternating_parts(quantity)

    def _join_alternating_parts(self, quantity: str) -> None:
        """Tariffs that take turns are one channel. Kept apart, each would look blank while the other was in force."""
        keys = [key for key in self.values if key[0] == quantity]
        if len(keys) < 2:
            return
        parts = np.array([self.values[key] for key in keys])
        if (~np.isnan(parts)).sum(axis=0).max() > 1:
            return
        starts, ends = zip(*(self.lifetimes.pop(key) for key in keys), strict=True)
        self.values = {key: values for key, values in self.values.items() if key not in keys}
        self.values[quantity, "in turn"] = np.fmax.reduce(parts)
        self.lifetimes[quantity, "in turn"] = min(starts), max(ends)

    def power(self) -> Power:
        signs, flow = self._active_signs()
        p = self._sum(signs)
        q = self._sum({"q": 1} if "q" in self.quantities else {"q_import": 1, "q_export": -1})
        s, factor = self._sum({"s": 1}), self._power_factor()
        phasors = self._phasors()
        if phasors:
            made = (phasors["vr"] + 1j * phasors["vi"]) * (phasors["ir"] - 1j * phasors["ii"])
            if p is None or np.nanmedian(np.abs(made.real - p) - 0.01 * np.abs(p)) <= 0:
                self.source.decide("power", "p + jq = V conj(I)", "the file has voltage and current phasors")
                return Power(self.start, self.end, {"p": made.real, "q": made.imag, **phasors}, "in")
            self.source.note("The phasors do not multiply to the column of power, so they were left out.")
        if p is None and s is not None:
            p = s if factor is None else s * np.abs(factor)
            if factor is None:
                s = None
                self.source.note("There is no active power, so apparent power was read in its place.")
        if q is None and p is not None:
            q = self._reactive(p, s, factor)
        if p is None and q is None:
            raise self.source.error(
                f"{self.owner!r} has no power or energy", cure="Rename the column that holds it to 'p'."
            )
        nothing = np.full(len(self.start), np.nan)
        columns = {"p": nothing if p is None else p, "q": nothing if q is None else q}
        return Power(
            self.start, self.end, columns, flow, {key: signs[key[0]] for key in self.values if key[0] in signs}
        )

    def _active_signs(self) -> tuple[dict[str, float], str]:
        has = self.quantities
        if "p" in has:
            goes_negative = any((values < 0).any() for (quantity, _), values in self.values.items() if quantity == "p")
            if "export" not in has or "import" in has or self.is_net or goes_negative:
                if "generation" in has and not self.is_net:
                    as_net = self._renamed("p", "import") | self._renamed("generation", "generation")
                    self.source.note("Generation was not subtracted from load.", rename=as_net)
                return {"p": 1}, "net" if self.is_net or "export" in has else "in"
        into = "p" if "p" in has else "import"
        out = "export" if "export" in has else "generation"
        if into in has and out in has:
            self.source.decide("power", f"{into} minus {out}", "the file has both channels")
            if into == "p" or out == "generation":
                self.source.note(f"The load is net: {out} was subtracted from it.", rename=self._renamed(out, "ignore"))
            return {into: 1, out: -1}, "net"
        if "export" in has:
            text = "Export with no import beside it was read as negative load."
            self.source.note(text, rename=self._renamed("export", "generation"))
            return {"export": -1}, "out"
        return {"import" if into in has else "generation": 1}, "in"

    def _renamed(self, quantity: str, meaning: str) -> dict[str, str]:
        """A `rename` table that gives a new meaning to the file's own names for a quantity."""
        return {channel.name: meaning for channel in self.channels if channel.quantity == quantity}

    def _sum(self, signs: dict[str, float]) -> Floats | None:
        terms = {key: values for key, values in self.values.items() if key[0] in signs}
        # Some exports write what flows out as a negative number.
        if (self.source.rule.scale or 1) > 0:
            terms = {key: -flow if signs[key[0]] < 0 and not (flow > 0).any() else flow for key, flow in terms.items()}
        if len(terms) <= 1:
            return next((signs[quantity] * values + 0.0 for (quantity, _), values in terms.items()), None)
        stacked = np.array([signs[quantity] * values for (quantity, _), values in terms.items()])
        known = ~np.isnan(stacked)
        alive = np.array(
            [(self.lifetimes[key][0] <= self.start) & (self.start < self.lifetimes[key][1]) for key in terms]
        )
        inward = np.array([signs[quantity] > 0 for quantity, _ in terms])
        unknown: Mask = (alive & ~known).any(axis=0) | (inward.any() & ~known[inward].any(axis=0))
        takes_turns = len(terms) == 2 and inward.sum() == 1 and not known.all(axis=0).any()
        if self.source.rule.blank_channel_is_zero or takes_turns:
            unknown = ~known.any(axis=0)
            if takes_turns:
                self.source.note("Import and export never have a value together, so each reading was taken as the net.")
        elif (lost := np.flatnonzero(unknown & known.any(axis=0))).size:
            place = f"{self.owner!r}, {show(self.start[lost[0]], self.source.timezone(self.owner))}"
            cure = self.source.suggest("If a blank means that nothing flowed", blank_channel_is_zero=True)
            self.source.count("Intervals with one channel blank were left unknown", len(lost), place, cure)
        return np.where(unknown | ~known.any(axis=0), np.nan, np.nansum(stacked, axis=0))

    def _power_factor(self) -> Floats | None:
        factor = self.values.get(("power_factor", ""))
        if factor is None or np.isnan(factor).all():
            return None
        factor = factor / 100 if np.nanmedian(np.abs(factor)) > 1.5 else factor
        return np.where((np.abs(factor) <= 1.005) & (factor != 0), factor.clip(-1, 1), np.nan)

    def _reactive(self, p: Floats, s: Floats | None, factor: Floats | None) -> Floats | None:
        if s is not None:
            self.source.decide("reactive power", "sqrt(s² - p²), which has no sign", "the file has apparent power")
            return np.sqrt(np.maximum(s**2 - p**2, 0)) * (1 if factor is None else np.where(factor < 0, -1, 1))
        if factor is not None:
            self.source.decide(
                "reactive power", "|p| tan(acos(pf)), with the sign of pf", "the file has a power factor"
            )
            return np.abs(p) * np.sqrt(1 - factor**2) / factor
        return None

    def _phasors(self) -> dict[str, Floats]:
        for names in (RECTANGULAR, POLAR):
            given = [name for name in names if (name, "") in self.values]
            if len(given) == len(names):
                first, second, third, fourth = (self.values[name, ""] for name in names)
                if names is RECTANGULAR:
                    return dict(zip(RECTANGULAR, (first, second, third, fourth), strict=True))
                if np.nanmax(np.abs([second, fourth]), initial=0) <= 2 * np.pi:
                    self.source.note("Phase angles were read as degrees. If they are radians, convert them.")
                voltage, current = first * np.exp(1j * np.radians(second)), third * np.exp(1j * np.radians(fourth))
                return dict(zip(RECTANGULAR, (voltage.real, voltage.imag, current.real, current.imag), strict=True))
        return {}
