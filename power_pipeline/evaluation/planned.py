"""Planned changes in backtests, so that what would have been published is scored against what the meter read."""

from dataclasses import replace

import numpy as np

from power_pipeline.models.members import MemberForecasts
from power_pipeline.prepare.events import Plan
from power_pipeline.settings.project import Settings


def with_planned_changes(members: MemberForecasts, settings: Settings) -> MemberForecasts:
    """The members' forecasts with the changes that had been issued by their origin."""
    plan = Plan.at(settings.known_at(members.origin).known.events, members.origin)
    if plan is None:
        return members

    def changed(forecast: np.ndarray) -> np.ndarray:
        channels = enumerate(members.channels)
        return np.stack([plan.applied_to_days(forecast[..., index], name) for index, name in channels], axis=-1)

    forecasts = {name: changed(forecast) for name, forecast in members.forecasts.items()}
    return replace(members, forecasts=forecasts, usual=plan.applied_to_days(members.usual, "p"))
