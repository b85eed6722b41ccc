"""The state of a site's meter in the four weeks before an origin."""

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.prepare.clean import channels_of
from power_pipeline.prepare.quality import Flag

RECENT_HOURS = 28 * 24


class Health(BaseModel):
    channels: tuple[str, ...]
    stale: bool
    """No reading but zero in the four weeks. Such a site gets no forecast."""
    hours_since_reading: int | None
    """Since the last one that was not zero."""
    hours_since_trusted: int
    frozen: bool
    """The last readings were stuck."""
    shares: dict[str, float]
    """Of each flag, among the hours of the four weeks since the site began."""

    @property
    def sparse(self) -> bool:
        return not self.stale and self.shares[Flag.OK] + self.shares.get(Flag.LEFT_OUT, 0) < 0.8


def health_of(clean: pd.DataFrame) -> Health:
    flag = pd.Categorical(clean["flag"])
    reporting = np.nan_to_num(clean["p_measured"].to_numpy(float)) != 0
    trusted = flag == Flag.OK
    # A site that is shut on purpose still needs a forecast for when it starts again.
    reporting = reporting | ((flag == Flag.LEFT_OUT) & clean["p_measured"].notna().to_numpy() & trusted.any())
    since_reading = int(reporting[::-1].argmax()) if reporting.any() else None
    stale = since_reading is None or since_reading >= RECENT_HOURS
    return Health(
        channels=channels_of(clean),
        stale=stale,
        hours_since_reading=since_reading,
        hours_since_trusted=int(trusted[::-1].argmax()) if trusted.any() else len(flag),
        frozen=not stale and flag[reporting][-1] == Flag.FROZEN,
        shares={name: float((flag[-RECENT_HOURS:] == name).mean()) for name in Flag},
    )
