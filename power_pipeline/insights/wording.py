"""Figures as they appear in explanations."""

import numpy as np


def amount(value: float, unit: str = "") -> str:
    """To three figures, with no exponent."""
    if not np.isfinite(value):
        return "–"
    rounded = f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(value, 3, False, False, "-")
    return f"{rounded} {unit}".strip()


def signed(share: float) -> str:
    return f"{share:+.0%}" if abs(share) >= 0.005 else "0%"


def chance_in_words(chance: float) -> str:
    """As a percentage that never claims certainty."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def duration(hours: int) -> str:
    return f"{hours} h" if hours <= 72 else f"{hours / 24:.0f} days"
