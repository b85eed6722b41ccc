"""The fleet model behind the contract."""

from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, FleetModel, ModelError, seed_of
from power_pipeline.models.fleet.network import BATCH, run_networks, train_networks
from power_pipeline.models.fleet.response import learn_response, no_response
from power_pipeline.models.fleet.series import Series
from power_pipeline.prepare.clean import LONGEST_BRIDGED_DAYS, days_late
from power_pipeline.prepare.history import History

RESPONSE_DAYS = 21
"""The measured days from which a site's own answer to weather and day type is worth learning."""
PASSES, SIGHTINGS = 3, 15
"""Of each row and of each hour, in a small fleet. An hour has a row for each lead day, so a short horizon has few."""
Rows = tuple[np.ndarray, np.ndarray]


class Fleet(FleetModel):
    """One network for all sites, on load scaled by each site's own noise.

    Each night a site's linear answer to day type and weather is learnt anew and taken out of its load. The shared
    network sees what is left, and has learnt from the whole fleet which departures last and how heat builds. It knows
    no site by name, so it serves a new one from its second day.
    """

    name = "fleet"
    inputs = ("load_tensors", "features")
    min_days = 2
    prior_weight = 0.46

    networks: int = Field(3, ge=1, description="Networks whose forecasts are averaged.")
    width: int = Field(64, ge=2, description="Units in each of the two hidden layers.")
    steps: int = Field(1500, ge=1, description="Training steps. A small fleet takes fewer.")
    rows: int = Field(600_000, ge=1000, description="Training rows drawn from the whole fleet, which bounds memory.")
    seed: int = 0

    def train(self, histories: Iterable[History], sites: int) -> Fitted:
        drawn: list[Rows] = []
        used = 0
        for history in histories:
            if history.load["p_ok"].sum() >= 24 * RESPONSE_DAYS:
                drawn += self._draw(history, self.rows // sites + 1, used)
                used, origin, passes = used + 1, history.origin, max(PASSES, SIGHTINGS // history.horizon_days)
        if not used:
            raise ModelError(f"no site has {RESPONSE_DAYS} days of readings")
        inputs, targets = (np.concatenate(part) for part in zip(*drawn, strict=True))
        steps = min(self.steps, passes * len(inputs) // BATCH + 1)
        layers, loss = train_networks(
            inputs, targets, networks=self.networks, width=self.width, steps=steps, seed=self.seed
        )
        return Fitted(self.name, "", origin, layers, {"sites": used, "rows": len(inputs), "steps": steps, "loss": loss})

    def _draw(self, history: History, count: int, place: int) -> Iterator[Rows]:
        """Rows of P from every site. Every third also gives rows of Q, and every fourth rows as a new site."""
        rng = np.random.default_rng(seed_of(history.site, self.seed))
        for channel, share in zip(history.channels[: 1 + (place % 3 == 0)], (0.8, 0.4), strict=False):
            yield _sample(Series(history, channel, *learn_response(history, channel)), history, int(share * count), rng)
        if place % 4 == 0:
            # Three weeks of readings after four of silence, over and over.
            reporting = (np.arange(history.load.days) + rng.integers(49)) % 49 < RESPONSE_DAYS
            yield _sample(Series(history, "p", no_response(history), reporting=reporting), history, count // 2, rng)

    def fit_site(self, history: History) -> Fitted:
        arrays = dict(self.shared.arrays)
        for channel in history.channels:
            grown = history.load[f"{channel}_ok"].sum() >= 24 * RESPONSE_DAYS
            arrays[f"{channel}_response"] = learn_response(history, channel)[0] if grown else no_response(history)
        return self.fitted(history, arrays, days_late=days_late(history.load), network_from=str(self.shared.origin))

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        late = min(fitted.facts["days_late"], history.load.days - 1)
        day, hour = np.divmod(np.arange(history.horizon_days * 24), 24)
        forecasts = []
        for channel in history.channels:
            series = Series(history, channel, fitted.arrays[f"{channel}_response"])
            inputs, guess, scale = series.rows(np.full(len(day), history.load.days - late), day + late, hour)
            forecasts.append(guess + scale * run_networks(fitted.arrays, inputs))
        return np.stack(forecasts, axis=-1).reshape(history.horizon_days, 24, -1)


def _sample(series: Series, history: History, count: int, rng: np.random.Generator) -> Rows:
    days, horizon = history.load.days, history.horizon_days
    count = min(count, days * 24 * horizon)
    late = np.where(rng.random(count) < 0.1, rng.integers(LONGEST_BRIDGED_DAYS + 1, size=count), 0)
    issued, lead, hour = (
        rng.integers(1, days, count),
        rng.integers(horizon, size=count) + late,
        rng.integers(24, size=count),
    )
    usable = (issued + lead < days) & series.reported_lately[issued]
    issued, lead, hour = issued[usable], lead[usable], hour[usable]
    inputs, guess, scale = series.rows(issued, lead, hour)
    targets = ((series.load[issued + lead, hour] - guess) / scale).astype(np.float32)
    return inputs[np.isfinite(targets)], targets[np.isfinite(targets)]
