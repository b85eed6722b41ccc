"""Noticing a model that fails across the fleet. The other models carry on, so nothing else would show it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date

from power_pipeline.storage.store import Store

_TOO_LITTLE_DATA = re.compile(r"needs |has (no|too few) |has not been trained|no site has ")
"""How a model's error begins when the site is only too new for it, which is no fault."""


@dataclass(frozen=True)
class ModelFailure:
    model: str
    failed: int
    tried: int
    cause: str
    """The commonest."""

    def __str__(self) -> str:
        return f"The model {self.model} failed for {self.failed} of {self.tried} sites: it {self.cause.rstrip('.')}."


def failing_models(store: Store, origin: date) -> list[ModelFailure]:
    """Those that failed for at least half of the sites that had enough data for them."""
    succeeded: Counter[str] = Counter()
    causes: dict[str, Counter[str]] = defaultdict(Counter)
    for site in store.index.sites:
        if members := store.working.members.get(site, origin):
            succeeded.update(members.forecasts.keys())
            for model, error in members.errors.items():
                if not _TOO_LITTLE_DATA.match(error):
                    causes[model][error[:300]] += 1
    return [
        ModelFailure(model, errors.total(), errors.total() + succeeded[model], errors.most_common(1)[0][0])
        for model, errors in sorted(causes.items())
        if errors.total() >= succeeded[model]
    ]
