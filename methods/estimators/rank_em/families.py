"""The ROC curves from which RankEM starts: a few shapes, each at many separations."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ...arrays import Floats

Function = Callable[[Floats], Floats]

SEPARATIONS = np.array([0, 0.35, 0.7, 1.05, 1.4, 1.75, 2.1, 2.5, 2.9, 3.4, 3.9, 4.5, 5.2, 6, 7])
"""Shifts δ of a standard normal marker. Every shape is set to each one's AUC, Φ(δ / √2)."""
_LEVELS = ndtr(np.linspace(-5.6, 5.6, 120))


class _Shape(NamedTuple):
    """A distribution for the healthy, which is stretched by `spread` and shifted for the diseased.

    A share `mild` of the diseased are shifted only `_MILD` times as far.
    """

    weight: float
    cdf: Function
    quantile: Function
    spread: float = 1.0
    mild: float = 0.0


def _student(x: Floats) -> Floats:
    return 0.5 + x / (2 * np.sqrt(2 + x * x))  # with two degrees of freedom


_MILD = 0.15
_NORMAL = ndtr, ndtri
_HAZARDS = (lambda x: -np.expm1(-np.exp(np.minimum(x, 50)))), (lambda u: np.log(-np.log1p(-u)))
_STUDENT = _student, lambda u: (2 * u - 1) / np.sqrt(2 * u * (1 - u))
_SYMMETRIC = [_Shape(2.5, *_NORMAL), _Shape(1, expit, logit), _Shape(0.8, *_STUDENT)]
_LOPSIDED = [
    _Shape(1, *_NORMAL, spread=1.4),
    _Shape(0.8, *_NORMAL, spread=2),
    _Shape(1, *_HAZARDS),
    _Shape(0.5, *_NORMAL, mild=0.25),
    _Shape(0.8, *_NORMAL, spread=0.8, mild=0.5),
]
"""These also serve with the roles of the healthy and the diseased exchanged."""


class Library(NamedTuple):
    """Curve k joins the points (`cdf0[k]`, `cdf1[k]`), which run from (0, 0) to (1, 1)."""

    cdf0: Floats
    cdf1: Floats
    separation: Floats
    log_prior: Floats


def _curves(shape: _Shape, shifts: Floats) -> tuple[Floats, Floats]:
    quantiles, shifts = shape.quantile(_LEVELS), shifts[:, None]
    x = np.sort(np.hstack([quantiles + 0 * shifts, shifts + shape.spread * quantiles]), axis=1)
    full, mild = (shape.cdf((x - part * shifts) / shape.spread) for part in (1, _MILD))
    cdfs = shape.cdf(x), full + shape.mild * (mild - full)
    cdf0, cdf1 = (np.pad(cdf, ((0, 0), (1, 1)), constant_values=(0, 1)) for cdf in cdfs)
    return cdf0, cdf1


def _at_separations(shape: _Shape) -> tuple[Floats, Floats]:
    trials = np.append(0, np.geomspace(0.05, 5000, 60))
    cdf0, cdf1 = _curves(shape, trials)
    errors = np.trapezoid(cdf1, cdf0, axis=1)  # 1 - AUC
    reached = -np.sqrt(2) * ndtri(errors.clip(1e-8))
    return _curves(shape, np.interp(SEPARATIONS, np.maximum.accumulate(reached), trials))


def _negated(cdf: Floats) -> Floats:
    return 1 - cdf[:, ::-1]


@cache
def library() -> Library:
    """Return every curve, with its mirror image for markers that are lower in disease."""
    pairs = [_at_separations(shape) for shape in (*_SYMMETRIC, *_LOPSIDED)]
    pairs += [(_negated(cdf1), _negated(cdf0)) for cdf0, cdf1 in pairs[len(_SYMMETRIC) :]]
    cdf0, cdf1 = map(np.concatenate, zip(*pairs, strict=True))
    widths = np.gradient(SEPARATIONS) * np.where(SEPARATIONS > 0, 1, 0.5)
    density = (1 + (SEPARATIONS / 1.7) ** 2) ** -1.6 + 0.02  # moderate markers are the likeliest
    prior = np.outer(
        [shape.weight for shape in (*_SYMMETRIC, *_LOPSIDED, *_LOPSIDED)], widths * density
    )
    separation = np.tile(SEPARATIONS, len(pairs))
    return Library(
        np.concatenate([cdf0, _negated(cdf0)]),
        np.concatenate([cdf1, _negated(cdf1)]),
        np.append(separation, -separation),
        np.log(np.tile(prior.ravel(), 2)),
    )
