"""Cutoffs for a purpose. A marker above the cutoff is positive."""

from typing import Any

import numpy as np

from ..kernels.curves import between
from .estimands import UNBOUNDED, Estimand

_ROUNDING = 1e-12


def _after(fit: Any, place: int) -> float:
    """Return a cutoff above this many of the values, less one, and below the rest."""
    values = fit._values
    if not 0 <= place < values.size - 1:
        return -np.inf if place < 0 else np.inf
    return float(between(float(values[place]), float(values[place + 1])))


def for_specificity(fit: Any, target: float) -> float:
    """Return the lowest cutoff that reaches a specificity."""
    return _after(fit, fit._cdf0.searchsorted(target - _ROUNDING))


def for_sensitivity(fit: Any, target: float) -> float:
    """Return the highest cutoff that reaches a sensitivity."""
    return _after(fit, fit._cdf1.searchsorted(1 - target + _ROUNDING) - 1)


def at_cutoff(name: str, choose: Any) -> list[Estimand]:
    """Return the cutoff that `choose` takes from a fit, and what it attains, as cutoff@NAME etc."""

    def below(fit: Any, cdf: str) -> float:
        cutoff = choose(fit)
        place = fit._values.searchsorted(cutoff, "right") if cutoff > -np.inf else 0
        return float(getattr(fit, cdf)[place - 1]) if place else 0.0

    units: Any = {"in_marker_units": True, "bounds": UNBOUNDED}
    return [
        Estimand(f"cutoff@{name}", lambda fit, at: choose(fit), "", at_cutoff=name, **units),
        Estimand(
            f"sensitivity@{name}", lambda fit, at: 1 - below(fit, "_cdf1"), "", at_cutoff=name
        ),
        Estimand(f"specificity@{name}", lambda fit, at: below(fit, "_cdf0"), "", at_cutoff=name),
    ]
