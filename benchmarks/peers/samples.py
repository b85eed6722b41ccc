"""Which windows a peer forecasts with each of its fits."""

import random

import pandas as pd


def fits_of(windows: pd.MultiIndex, refit_after: pd.Timedelta, by_site: bool) -> list[pd.MultiIndex]:
    """The windows that each fit serves, in a fixed random order. The first few are a sample of the whole.

    A fit serves the origins up to `refit_after` from its first. With `by_site`, each site has fits of its own.
    """
    fitted_at, latest = {}, None
    for origin in sorted(windows.unique("origin")):
        if latest is None or origin - latest > refit_after:
            latest = origin
        fitted_at[origin] = latest
    groups: dict[tuple, list[tuple]] = {}
    for site, origin in sorted(windows):
        groups.setdefault((site if by_site else None, fitted_at[origin]), []).append((site, origin))
    fits = [pd.MultiIndex.from_tuples(group, names=windows.names) for group in groups.values()]
    random.Random(0).shuffle(fits)
    return fits
