"""A posterior's draws beside fits that draws of the subjects have moved. A row is a draw."""

import numpy as np

from ..arrays import Floats


def _ratio(wanted: Floats, given: Floats) -> Floats:
    """Return the ratio of each column's spreads, or 1 where there is none."""
    with np.errstate(all="ignore"):
        spreads = [np.ma.masked_invalid(x).std(axis=0).filled(0) for x in (wanted, given)]
        return np.where(spreads[1] > 1e-12, spreads[0] / spreads[1], 1.0)


def _middle(draws: Floats) -> Floats:
    return np.sort(draws, axis=0)[len(draws) // 2]


def for_clusters(drawn: Floats, moved: Floats, independent: Floats, design_effect: float) -> Floats:
    """Stretch a posterior by what clusters do to each estimate, beyond the effect that it has."""
    stretch = _ratio(moved, independent * design_effect**0.5)
    with np.errstate(invalid="ignore"):
        stretched = _middle(drawn) + stretch * (drawn - _middle(drawn))
    return np.where(np.isfinite(stretched), stretched, drawn)


def with_spread_of(drawn: Floats, moved: Floats) -> Floats:
    """Return the moved fits with a posterior's centre and spread, as a difference needs.

    The posterior's own draws would add noise, which swamps that of two markers that are alike.
    """
    with np.errstate(invalid="ignore"):
        return _middle(drawn) + _ratio(drawn, moved) * (moved - _middle(moved))
