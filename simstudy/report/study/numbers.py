"""Printing simulated numbers."""

import math
from collections.abc import Iterable

_MOST_DECIMALS = 5


def percent(value: float | None, digits: int = 2) -> str:
    """Print times 100, as the paper does."""
    return "NA" if value is None or math.isnan(value) else f"{100 * value:z.{digits}f}"


def decimals(errors: Iterable[float]) -> int:
    """Return the decimals that show the first digit of the least of some Monte Carlo errors."""
    least = min((error for error in errors if 1e-10 < error < math.inf), default=None)
    if least is None:
        return 1
    return min(max(-math.floor(math.log10(least / 0.95)), 1), _MOST_DECIMALS)
