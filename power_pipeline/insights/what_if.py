"""Scenarios on a published forecast (PowerCast, section 4.2). Nothing is trained."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.generation import within_farm_limits
from power_pipeline.errors import InputError
from power_pipeline.ingest.units import conversion, largest_unit
from power_pipeline.insights.generation_scenarios import new_panel_output, sun_and_wind_changes
from power_pipeline.insights.traits import Concept, Traits
from power_pipeline.insights.wording import amount
from power_pipeline.prepare.arrays import window_mean
from power_pipeline.prepare.features import TEMPERATURE_WINDOWS
from power_pipeline.prepare.generation.estimate import KINDS, NORMAL
from power_pipeline.prepare.generation.wind import wind_speed_name
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor

LIMITS = {"scale_g": (0, 100), "scale_b": (-100, 100), "scale_concept": (0, 100), "voltage": (0.5, 1.5)}
LIMITS |= {
    "temperature": (-50, 50),
    "rain": (-200, 200),
    "sunshine": (0, 10),
    "wind": (0, 10),
    "add_solar": (0, 10**12),
}


@dataclass(frozen=True)
class Scenario:
    scale_g: float = 1.0
    scale_b: float = 1.0
    scale_concept: float = 1.0
    concept: int = 1
    voltage: float = 1.0
    """A factor on its magnitude."""
    temperature: float = 0.0
    """°C to add."""
    rain: float = 0.0
    """Millimetres to add to each hour."""
    hours: tuple[int, ...] = tuple(range(24))
    """Of the local clock."""
    days: tuple[date, ...] = ()
    """Local dates. With none, the whole horizon."""
    sunshine: float = 1.0
    """A factor on irradiance, which never rises above that of a clear sky."""
    wind: float = 1.0
    """A factor on wind speed."""
    add_solar: float = 0.0
    """The capacity of new solar panels, in the unit of the load."""

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            if not low <= getattr(self, name) <= high:
                cure = f"Give a number from {low} to {high}."
                raise InputError(f"{name.replace('_', '-')} cannot be {getattr(self, name)}", cure=cure)

    def chosen(self, first_day: date, days: int) -> np.ndarray:
        """Which slots it changes, shaped (days, 24)."""
        on_day = np.isin(np.arange(days), [(day - first_day).days for day in self.days]) | (not self.days)
        return on_day[:, None] & np.isin(np.arange(24), self.hours)


class Outcome(NamedTuple):
    power: np.ndarray
    """P and Q for each interval, shaped (intervals, 2)."""
    warnings: dict[str, str]
    """By topic."""
    generation: np.ndarray
    """Solar and wind, in the same shape."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """The published forecast of a site, a parent or the fleet, with what a scenario needs in order to change it."""

    name: str
    unit: str
    timezone: str
    origin: date
    """The night that the forecast rests on. An update starts later."""
    forecast: pd.DataFrame
    """With `timestamp`, `p` and `q`, and perhaps `solar` and `wind`."""
    traits: Traits | None = None
    champion: Callable[[], Champion | None] = lambda: None
    concepts: Callable[[], Sequence[Concept]] = tuple
    """These two are read only when a scenario needs them."""
    parts: Sequence["Baseline"] = ()
    """The sites that it is a total of."""
    is_update: bool = False
    _last_weather: dict[Scenario, Outcome] = field(default_factory=dict, repr=False)

    @classmethod
    def total(cls, name: str, parts: Sequence["Baseline"], timezone: str) -> Self:
        """Over the intervals that all the parts cover, in the largest of their units."""
        unit = largest_unit(part.unit for part in parts)
        starts = parts[0].starts
        for part in parts:
            starts = np.intersect1d(starts, part.starts)
        if not len(starts):
            raise InputError("the sites' forecasts have no hour in common", cure="Choose one site.")
        power = np.sum([part.on(starts, part.power, unit) for part in parts], axis=0)
        generation = np.sum([part.on(starts, part.generation, unit) for part in parts], axis=0)
        forecast = pd.DataFrame(np.hstack([power, generation]), columns=["p", "q", *KINDS])
        forecast.insert(0, "timestamp", pd.to_datetime(starts, utc=True))
        return cls(name, unit, timezone, max(part.origin for part in parts), forecast, parts=parts)

    @cached_property
    def starts(self) -> np.ndarray:
        return self.forecast["timestamp"].to_numpy("datetime64[us]")

    @cached_property
    def power(self) -> np.ndarray:
        return np.column_stack([self.forecast["p"], self.forecast["q"]])

    @cached_property
    def generation(self) -> np.ndarray:
        return self.forecast.reindex(columns=list(KINDS)).fillna(0).to_numpy(float)

    @cached_property
    def slots(self) -> tuple[np.ndarray, np.ndarray]:
        """Each interval's day, counted from the origin, and its hour on the local clock."""
        wall = pd.DatetimeIndex(self.forecast["timestamp"]).tz_convert(self.timezone).tz_localize(None)
        return np.divmod((wall.to_numpy("datetime64[h]") - np.datetime64(self.origin, "h")).astype(int), 24)

    @property
    def place(self) -> tuple[float, float] | None:
        return self.traits.place if self.traits else None

    @property
    def days(self) -> int:
        return int(self.slots[0].max()) + 1

    @property
    def dates(self) -> list[date]:
        """The local dates that the forecast covers, in whole or in part."""
        return [self.origin + timedelta(days=day) for day in range(self.slots[0].min(), self.days)]

    @property
    def interval_hours(self) -> float:
        return float(np.diff(self.starts).min() / np.timedelta64(1, "h")) if len(self.starts) > 1 else 1.0

    def on(self, starts: np.ndarray, power: np.ndarray, unit: str) -> np.ndarray:
        """Its power as it counts toward a total: on the total's intervals, and in the total's unit."""
        rows = np.searchsorted(self.starts, starts).clip(max=len(self.starts) - 1)
        return np.where((self.starts[rows] == starts)[:, None], conversion(self.unit, unit) * power[rows], 0)


def what_if(baseline: Baseline, scenario: Scenario) -> tuple[pd.DataFrame, list[str]]:
    """The table `timestamp, p, q, p_base, q_base`, and warnings.

    A scenario that changes sunshine, wind or solar capacity also has the columns `solar` and `wind`.
    """
    if outside := [day for day in scenario.days if day not in baseline.dates]:
        cure = f"The forecast covers {len(baseline.dates)} days from {baseline.dates[0]}."
        raise InputError(f"{outside[0]} is not in the horizon", cure=cure)
    power, warnings, generation = _outcome(baseline, scenario)
    table = pd.DataFrame(np.hstack([power, baseline.power]), columns=["p", "q", "p_base", "q_base"])
    if scenario.sunshine != 1 or scenario.wind != 1 or scenario.add_solar:
        table[list(KINDS)] = generation
    table.insert(0, "timestamp", baseline.forecast["timestamp"].array)
    return table, list(warnings.values())


def _outcome(baseline: Baseline, scenario: Scenario) -> Outcome:
    chosen = scenario.chosen(baseline.origin, baseline.days)[baseline.slots][:, None]
    admittance = np.where(chosen, np.array([scenario.scale_g, scenario.scale_b]) * scenario.voltage**2, 1)
    if baseline.parts:
        return _outcome_of_total(baseline, scenario, admittance)
    power, warnings, generation = _in_other_weather(baseline, scenario)
    warnings, (day, hour) = dict(warnings), baseline.slots
    if scenario.scale_concept != 1:
        concepts = baseline.concepts()
        if 1 <= scenario.concept <= len(concepts):
            concept = concepts[scenario.concept - 1]
            # An update may reach one day past the concept's forecast, and then its last day is repeated.
            strength = concept.ahead[np.minimum(day, len(concept.ahead) - 1), None]
            power = power + chosen * (scenario.scale_concept - 1) * strength * concept.day[hour]
        elif concepts:
            raise InputError(f"there is no concept {scenario.concept}", cure=f"Choose from 1 to {len(concepts)}.")
        else:
            warnings["concept"] = "There is too little history for PowerCast's concepts, so none was scaled."
    # P + jQ = |V|²·(G − jB) + V·conj(α). Written as changes, so that factors of 1 leave every bit as it was.
    offsets = np.array(baseline.traits.offset_power)[hour] if baseline.traits else 0
    power = power * admittance + offsets * (np.where(chosen, scenario.voltage, 1) - admittance)
    outcome = _with_new_panels(Outcome(power, warnings, generation), baseline, scenario)
    return outcome._replace(warnings=outcome.warnings | _circuit_warnings(baseline, scenario, outcome.power[:, 0]))


def _with_new_panels(outcome: Outcome, baseline: Baseline, scenario: Scenario) -> Outcome:
    champion = baseline.champion() if scenario.add_solar else None
    if champion is None:
        return outcome
    history, spec = champion.history, champion.spec
    chosen = scenario.chosen(history.origin, history.features.since(history.origin).days)
    per_capacity = new_panel_output(history, np.where(chosen, scenario.sunshine, 1), baseline.place, spec.minutes)
    added = scenario.add_solar * per_capacity[baseline.forecast["timestamp"]].to_numpy() * chosen[baseline.slots]
    sign = spec.generation.sign if spec.generation else NORMAL
    power, generation, warnings = outcome.power.copy(), outcome.generation.copy(), dict(outcome.warnings)
    power[:, 0] += sign * added
    generation[:, 0] += added
    if not {"irradiance", "cloud_cover"} & set(history.features.names):
        warnings["panels"] = "The site's weather says nothing of sunshine, so the new panels have a typical sky."
    return Outcome(power, warnings, generation)


def _outcome_of_total(total: Baseline, scenario: Scenario, admittance: np.ndarray) -> Outcome:
    """The parts change as they would alone. What the total has beyond them is taken for one more admittance.

    New solar capacity is shared among the parts in proportion to their load.
    """
    sizes = np.array([np.abs(part.on(total.starts, part.power, total.unit)[:, 0]).mean() for part in total.parts])
    shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
    generation = total.generation.copy()
    change, rest, about = np.zeros_like(total.power), total.power.copy(), defaultdict(list)
    for part, share in zip(total.parts, shares, strict=True):
        capacity = min(share * scenario.add_solar * conversion(total.unit, part.unit), LIMITS["add_solar"][1])
        power, warnings, its_generation = _outcome(part, replace(scenario, add_solar=capacity))
        generation += part.on(total.starts, its_generation - part.generation, total.unit)
        change += np.nan_to_num(part.on(total.starts, power - part.power, total.unit))
        rest -= np.nan_to_num(part.on(total.starts, part.power, total.unit))
        for topic, warning in warnings.items():
            about[topic].append((part.name, warning))
    more = {topic: f" and {len(each) - 1} more" if each[1:] else "" for topic, each in about.items()}
    warnings = {topic: f"{each[0][0]}{more[topic]}: {each[0][1]}" for topic, each in about.items()}
    return Outcome(total.power + change + rest * (admittance - 1), warnings, generation.clip(0))


def _in_other_weather(baseline: Baseline, scenario: Scenario) -> Outcome:
    """The last outcome is kept, since moving any other slider asks for it again."""
    weather = {name: getattr(scenario, name) for name in ("temperature", "rain", "sunshine", "wind")}
    if Scenario(**weather) == Scenario():
        return Outcome(baseline.power, {}, baseline.generation)
    key = Scenario(**weather, hours=scenario.hours, days=scenario.days)
    if (outcome := baseline._last_weather.get(key)) is None:
        outcome = _forecast_again(baseline, key)
        baseline._last_weather.clear()
        baseline._last_weather[key] = outcome
    return outcome


def _forecast_again(baseline: Baseline, scenario: Scenario) -> Outcome:
    champion = baseline.champion()
    members = champion.members if champion else {}
    weather_models = {
        name for name, (model, _) in members.items() if {"features", "weather_tensors"} & set(model.inputs)
    }
    if champion is None or not weather_models:
        blind_warning = "No model in this forecast uses weather, so weather changes nothing."
        return Outcome(baseline.power, {"blind": blind_warning}, baseline.generation)
    history, warnings = champion.history, {}
    chosen = scenario.chosen(history.origin, history.features.since(history.origin).days)
    # The weather before an update's origin has already happened.
    first_day, first_hour = (slot[0] for slot in baseline.slots)
    chosen.flat[: 24 * first_day + first_hour] = False
    changes = _weather_changes(history, scenario, chosen, baseline.place)
    tensors = {name: _changed(tensor, changes) for name, tensor in history.tensors.items()}
    ahead = tensors["features"].since(history.origin)
    for name, unit, shift in (("temperature", "°C", scenario.temperature), ("precipitation", "mm", scenario.rain)):
        if shift and name not in ahead:
            warnings[name] = f"The site's weather has no {name}, so changing it changes nothing."
        elif shift:
            warnings |= _beyond(baseline, name, ahead[name][chosen], name.capitalize(), unit)
    warnings |= _sun_and_wind_warnings(baseline, scenario, ahead, chosen)
    if (blind := 1 - sum(champion.spec.weights[name] for name in weather_models)) > 0.25:
        warnings["blind"] = f"Models that use no weather make {blind:.0%} of this forecast, which damps the change."
    power = _predicted(baseline, champion, replace(history, tensors=tensors))
    if baseline.is_update:
        # The correction by the day's readings stays as published, but takes no load across zero.
        corrected = baseline.power + (power - _predicted(baseline, champion, history))
        crosses_zero = (corrected * power <= 0) & (baseline.power * power >= 0)
        power = np.where(crosses_zero & (corrected != baseline.power), 0, corrected)
    if scenario.rain and not scenario.temperature and np.allclose(power, baseline.power, 1e-3, equal_nan=True):
        warnings.setdefault("precipitation", "The models have learnt almost no response to rain at this site.")
    return Outcome(power, warnings, _changed_generation(baseline, history.features.since(history.origin), ahead))


def _changed_generation(baseline: Baseline, before: Tensor, after: Tensor) -> np.ndarray:
    """The published generation, scaled as its hourly estimate was."""
    if "solar" not in before:
        return baseline.generation
    old, new = (tensor.select(KINDS)[baseline.slots] for tensor in (before, after))
    return np.where(old > 0, baseline.generation * new / np.where(old > 0, old, 1), new)


def _sun_and_wind_warnings(baseline: Baseline, scenario: Scenario, ahead: Tensor, chosen: np.ndarray) -> dict[str, str]:
    warnings = {}
    if scenario.sunshine != 1 and "irradiance" not in ahead and not ("solar" in ahead and ahead["solar"].any()):
        warnings["sunshine"] = "The site has no irradiance and no solar generation, so sunshine changes nothing."
    if scenario.wind != 1:
        if name := wind_speed_name(ahead):
            warnings |= _beyond(baseline, name, ahead[name][chosen], "Wind speed", "m/s")
        else:
            warnings["wind"] = "The site's weather has no wind speed, so changing it changes nothing."
    return warnings


def _predicted(baseline: Baseline, champion: Champion, history: History) -> np.ndarray:
    """P and Q on the baseline's intervals, as the champion forecasts them from the history."""
    members = {name: model.predict(fitted, history) for name, (model, fitted) in champion.members.items()}
    forecast = champion.spec.on_intervals(members)
    rows = np.searchsorted(forecast.grid.starts.to_numpy("datetime64[us]"), baseline.starts)
    power = baseline.power.copy()
    power[:, : forecast.load.shape[1]] = forecast.load[rows]
    power[:, 0] = within_farm_limits(champion.spec.generation, forecast.load[:, 0], forecast.grid)[rows]
    if champion.spec.applied:
        table = pd.DataFrame(power, columns=["p", "q"]).assign(timestamp=forecast.grid.starts[rows])
        return champion.spec.with_planned_changes(table)[["p", "q"]].to_numpy(copy=True)
    return power


def _weather_changes(
    history: History, scenario: Scenario, chosen_ahead: np.ndarray, place: tuple[float, float] | None
) -> dict[str, np.ndarray]:
    """What to add to each feature. Running means of temperature follow, so a warm afternoon is felt that night."""
    features = history.features
    chosen = np.zeros((features.days, 24))
    chosen[-len(chosen_ahead) :] = chosen_ahead
    warming = scenario.temperature * chosen
    changes = {"temperature": warming, "apparent_temperature": warming}
    for hours in TEMPERATURE_WINDOWS:
        changes[f"temperature_mean_{hours}h"] = window_mean(warming.ravel(), hours - 1, 0).reshape(-1, 24)
    if "precipitation" in features:
        changes["precipitation"] = np.maximum(scenario.rain * chosen, -features["precipitation"])
    sunshine, wind = (np.where(chosen, factor, 1) for factor in (scenario.sunshine, scenario.wind))
    return changes | sun_and_wind_changes(history, sunshine, wind, place)


def _changed(tensor: Tensor, changes: dict[str, np.ndarray]) -> Tensor:
    changed = Tensor(tensor.first_day, tensor.names, tensor.values.copy())
    for name in changes.keys() & set(tensor.names):
        changed[name][:] += changes[name]
    return changed


def _circuit_warnings(baseline: Baseline, scenario: Scenario, p: np.ndarray) -> dict[str, str]:
    warnings = _beyond(baseline, "p", p[p != baseline.power[:, 0]], "P", baseline.unit)
    if scenario.scale_b != 1 and np.isnan(baseline.power[:, 1]).all():
        warnings["q"] = "The site has no reactive power, so scaling B changes nothing."
    if scenario.voltage != 1 and not (baseline.traits and "voltage" in baseline.traits.seen):
        warnings["voltage"] = (
            "No voltage is measured here, so load is taken to go as its square. Real loads usually move less."
        )
    elif scenario.voltage != 1:
        warnings |= _beyond(baseline, "voltage", np.array([scenario.voltage]), "Voltage", "of its mean")
    return warnings


def _beyond(baseline: Baseline, name: str, values: np.ndarray, title: str, unit: str) -> dict[str, str]:
    if baseline.traits is None or name not in baseline.traits.seen or not len(values):
        return {}
    low, high = baseline.traits.seen[name]
    if low <= values.min() and values.max() <= high:
        return {}
    reached, seen = values.max() if values.max() > high else values.min(), f"{amount(low)} to {amount(high, unit)}"
    return {name: f"{title} reaches {amount(reached, unit)}, outside the range that the models have seen ({seen})."}
