"""The `fleet` model: how its shared network is trained, and how a site is fitted and forecast."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, FleetModel, ModelError, seed_of
from power_pipeline.models.feature_names import RELEASED_FLEET, RELEASED_TERMS, for_new_fit, recorded
from power_pipeline.models.fleet.features import feature_columns, input_table
from power_pipeline.models.fleet.network import BATCH, run_networks, train_networks
from power_pipeline.models.fleet.response import learn_response, no_response
from power_pipeline.models.fleet.series import Series
from power_pipeline.prepare.clean import LONGEST_BRIDGED_DAYS, days_late
from power_pipeline.prepare.generation.demand import terms_left_out, without_generation
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import Design, condition_design

RESPONSE_DAYS = 21
"""The days of readings that a site needs before its own response to weather and day type is worth learning."""
EPOCHS, VISITS_PER_HOUR = 3, 15
"""A small fleet trains for `EPOCHS` passes over its rows, or until each hour is seen about `VISITS_PER_HOUR` times.

The longer applies. An hour has one row for each lead day, so a short horizon needs more passes.
"""
LATE_SHARE = 0.1
"""The share of training rows that are issued early, as if the meter's last days had not arrived."""
NEW_SITE_CYCLE_DAYS = 49
"""To simulate new sites in training, only `RESPONSE_DAYS` of readings are kept in each cycle of this length."""


class TrainingRows(NamedTuple):
    names: list[str]
    inputs: np.ndarray
    targets: np.ndarray


class Fleet(FleetModel):
    """One network for all sites, on load scaled by each site's own noise.

    Each night a site's linear response to day type and weather is fitted again and taken out of its load. The shared
    network sees the residual, and learns from the whole fleet which changes in load persist and how load responds to
    several hot days in a row. No input identifies the site, so it can forecast a new site from its second day.
    """

    name = "fleet"
    inputs = ("load_tensors", "features")
    min_days = 2
    prior_weight = 0.55
    version = 3
    forecasts_demand = True
    training_sites = 500
    retired_features: ClassVar[tuple[str, ...]] = ()
    """Inputs of the network that new fits leave out. They are still computed, for fits that were stored with them."""
    retired_terms: ClassVar[tuple[str, ...]] = ()
    """The same, for the terms of the linear response."""

    networks: int = Field(3, ge=1, description="Networks whose forecasts are averaged.")
    width: int = Field(64, ge=2, description="Units in each of the two hidden layers.")
    steps: int = Field(700, ge=1, description="Training steps. A small fleet takes fewer.")
    rows: int = Field(600_000, ge=1000, description="Training rows drawn from the whole fleet, which bounds memory.")
    seed: int = 0

    def train(self, histories: Iterable[History], sites: int) -> Fitted:
        drawn: list[TrainingRows] = []
        used = 0
        for history in histories:
            if _has_enough_readings(history, "p"):
                drawn += self._draw(without_generation(history), self.rows // sites + 1, used)
                used += 1
                origin, epochs = history.origin, max(EPOCHS, VISITS_PER_HOUR // history.horizon_days)
        if not used:
            raise ModelError(f"no site has {RESPONSE_DAYS} days of readings")
        inputs = np.concatenate([rows.inputs for rows in drawn])
        targets = np.concatenate([rows.targets for rows in drawn])
        steps = min(self.steps, epochs * len(inputs) // BATCH + 1)
        layers, loss = train_networks(
            inputs, targets, networks=self.networks, width=self.width, steps=steps, seed=self.seed
        )
        facts = {"sites": used, "rows": len(inputs), "steps": steps, "loss": loss, "feature_names": drawn[0].names}
        return Fitted(self.name, "", origin, layers, facts)

    def _draw(self, history: History, count: int, site_number: int) -> Iterator[TrainingRows]:
        """Rows of P from every site. Every third also gives rows of Q, and every fourth gives rows as a new site."""
        rng = np.random.default_rng(seed_of(history.site, self.seed))
        conditions = self._conditions(history)
        shares = {"p": 0.8, "q": 0.4} if site_number % 3 == 0 and "q" in history.channels else {"p": 0.8}
        for channel, share in shares.items():
            series = Series(history, channel, conditions, *learn_response(history, channel, conditions))
            yield self._sample(series, history, int(share * count), rng)
        if site_number % 4 == 0:
            day_in_cycle = (np.arange(history.load.days) + rng.integers(NEW_SITE_CYCLE_DAYS)) % NEW_SITE_CYCLE_DAYS
            series = Series(history, "p", conditions, no_response(conditions), reporting=day_in_cycle < RESPONSE_DAYS)
            yield self._sample(series, history, count // 2, rng)

    def _sample(self, series: Series, history: History, count: int, rng: np.random.Generator) -> TrainingRows:
        days, horizon = history.load.days, history.horizon_days
        count = min(count, days * 24 * horizon)
        late = np.where(rng.random(count) < LATE_SHARE, rng.integers(LONGEST_BRIDGED_DAYS + 1, size=count), 0)
        issued = rng.integers(1, days, count)
        lead = rng.integers(horizon, size=count) + late
        hour = rng.integers(24, size=count)
        usable = (issued + lead < days) & series.reported_lately[issued]
        issued, lead, hour = issued[usable], lead[usable], hour[usable]

        columns = feature_columns(series, issued, lead, hour)
        names = for_new_fit(columns, self.retired_features, order=RELEASED_FLEET)
        errors = series.load[issued + lead, hour] - series.first_guess(issued, lead, hour)
        targets = (errors / series.scale[issued, 0]).astype(np.float32)
        measured = np.isfinite(targets)
        return TrainingRows(names, input_table(columns, names)[measured], targets[measured])

    def _conditions(self, history: History) -> Design:
        return condition_design(history.features, left_out=self.retired_terms + terms_left_out(history))

    def fit_site(self, history: History) -> Fitted:
        arrays, conditions = dict(self.shared.arrays), self._conditions(history)
        for channel in history.channels:
            if _has_enough_readings(history, channel):
                arrays[f"{channel}_response"], _ = learn_response(history, channel, conditions)
            else:
                arrays[f"{channel}_response"] = no_response(conditions)
        return self.fitted(
            history,
            arrays,
            days_late=days_late(history.load),
            network_from=str(self.shared.origin),
            feature_names=list(recorded(self.shared.facts, "feature_names", RELEASED_FLEET)),
            term_names=list(conditions.names),
        )

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        names = recorded(fitted.facts, "feature_names", RELEASED_FLEET)
        conditions = condition_design(history.features, recorded(fitted.facts, "term_names", RELEASED_TERMS))
        # A late meter's forecast is issued from its last whole day, with longer leads.
        late = min(fitted.facts["days_late"], history.load.days - 1)
        day, hour = np.divmod(np.arange(history.horizon_days * 24), 24)
        issued, lead = np.full(len(day), history.load.days - late), day + late
        forecasts = []
        for channel in history.channels:
            series = Series(history, channel, conditions, fitted.arrays[f"{channel}_response"])
            inputs = input_table(feature_columns(series, issued, lead, hour), names)
            correction = series.scale[issued, 0] * run_networks(fitted.arrays, inputs)
            forecasts.append(series.first_guess(issued, lead, hour) + correction)
        return np.stack(forecasts, axis=-1).reshape(history.horizon_days, 24, -1)


def _has_enough_readings(history: History, channel: str) -> bool:
    return bool(history.load[f"{channel}_ok"].sum() >= 24 * RESPONSE_DAYS)
