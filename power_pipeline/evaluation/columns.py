"""The names of the quantile columns in a table of forecasts."""

from collections.abc import Iterable


def quantile_column(channel: str, level: float) -> str:
    """Such as `p_q10`."""
    return f"{channel}_q{100 * level:g}"


def quantile_columns(names: Iterable[str], channel: str) -> dict[float, str]:
    """Those of a table's columns that are quantiles of the channel, by level, from the lowest up."""
    prefix = f"{channel}_q"
    return dict(sorted((float(name.removeprefix(prefix)) / 100, name) for name in names if name.startswith(prefix)))
