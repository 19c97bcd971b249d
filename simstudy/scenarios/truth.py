"""The true values of the estimands, computed from a marker's distributions."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from methods.arrays import Floats
from methods.errors import InputError
from methods.fit import Fit

from .populations import Marker

_MOST_LEVELS = 2_000_000
_TAIL = 1e-9


class Truth(NamedTuple):
    """A marker's true summaries. The cutoff is NaN where none beats chance."""

    roc: tuple[float, ...]
    auc: float
    youden: float
    pauc: float
    cutoff: float


def _mean_height(curve: Callable[[Floats], Floats], low: float, high: float) -> float:
    from scipy.integrate import cubature

    result = cubature(lambda s: curve(s[:, 0]), [low], [high], rtol=1e-10, atol=1e-11)
    return float(result.estimate) / (high - low)


def _largest_gap(marker: Marker) -> tuple[float, float]:
    """Find the largest F0 - F1 on a grid of quantiles, and refine it to where f0 = f1."""
    healthy, diseased, _ = marker
    levels = ndtr(np.linspace(-6, 6, 401))
    grid = np.unique(np.concatenate([healthy.ppf(levels), diseased.ppf(levels)]))
    gaps = healthy.cdf(grid) - diseased.cdf(grid)
    best = int(gaps.argmax())
    if gaps[best] < 1e-8:
        return 0.0, math.nan
    low, high = grid[max(best - 2, 0)], grid[min(best + 2, grid.size - 1)]
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if healthy.pdf(middle) > diseased.pdf(middle) else (low, middle)
    gap = float(healthy.cdf(high) - diseased.cdf(high))
    return (
        (gap, float(high)) if gap >= gaps[best] - 1e-12 else (float(gaps[best]), float(grid[best]))
    )


def _rounded(marker: Marker, step: float) -> Fit:
    """Return the rounded marker's curve, which joins tied blocks by straight lines."""
    ends = np.array([part.ppf(np.array([_TAIL, 1 - _TAIL])) for part in marker[:2]]) / step
    if ends.max() - ends.min() > _MOST_LEVELS:
        raise InputError(f"scenario.rounding = {step:g} gives this marker too many levels")
    values = np.arange(np.floor(ends.min()), np.ceil(ends.max()) + 1) * step
    edges = values + step / 2
    cdf0, cdf1 = marker.healthy.cdf(edges), marker.diseased.cdf(edges)
    return Fit.from_cdfs(values, cdf0, cdf1, curve="linear")


@lru_cache(maxsize=256)
def true_values(marker: Marker, points: tuple[float, ...], pauc: tuple[float, float]) -> Truth:
    """Return ROC(s) at each point, with the other estimands."""
    if marker.rounding:
        fit = _rounded(marker, marker.rounding)
        heights = tuple(fit.roc(points).tolist())
        return Truth(heights, fit.auc, fit.youden, fit.pauc(*pauc), fit.cutoff)

    def curve(s: Floats) -> Floats:
        return np.where(s < 1, 1 - marker.diseased.cdf(marker.healthy.ppf(1 - s)), 1.0)

    with np.errstate(all="ignore"):
        youden, cutoff = _largest_gap(marker)
        heights = tuple(curve(np.array(points)).tolist())
        auc, partial = _mean_height(curve, 0, 1), _mean_height(curve, *pauc)
    if not np.isfinite([*heights, auc, youden, partial]).all():
        raise InputError(f"The ROC curve of {marker.healthy} and {marker.diseased} is not finite")
    return Truth(heights, auc, youden, partial, cutoff)
