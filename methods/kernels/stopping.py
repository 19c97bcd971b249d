"""Watching h at fixed points, to tell when a fit has settled or diverged."""

import math
import sys
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .compiler import routine
from .lanes import Mask, fill, get, maximum, put
from .splines import ORDER, Basis, make_basis, quantile

TOLERANCE = 1e-5
CHECKPOINTS = 30

_OVERFLOW = math.log(sys.float_info.max)
_USUAL_RANGE = 6.0  # in spreads; h may rightly grow in proportion over a longer tail


class Checkpoints(NamedTuple):
    """The splines where h is watched, and the size of h there that shows divergence."""

    basis: Basis
    limit: float


@routine
def make_checkpoints(knots: Floats, points: Floats) -> Checkpoints:
    """Space the points equally between the sample's 5% and 95% quantiles."""
    low, high = quantile(points, 0.05), quantile(points, 0.95)
    grid = np.empty(CHECKPOINTS)
    for i in range(CHECKPOINTS):
        grid[i] = low + (high - low) * i / (CHECKPOINTS - 1)
    return Checkpoints(make_basis(knots, grid), _OVERFLOW * max((high - low) / _USUAL_RANGE, 1.0))


@routine
def watch(checkpoints: Checkpoints, b: Floats, watched: Floats) -> tuple[Mask, Mask]:
    """Update the watched values of h; return where they have settled, and where diverged.

    Where Q has no maximum the slope of h grows for ever, but in floating point the steps
    round to nothing at last, which would pass for convergence. Long before that, exp h
    overflows in the middle of the sample, and that is taken for divergence.
    """
    values, starts = checkpoints.basis
    change = size = largest = fill(0.0)
    for span in range(starts.size - 1):
        for i in range(starts[span], starts[span + 1]):
            h = fill(0.0)
            for k in range(ORDER):
                h += values[i, k] * get(b, span + k)
            change += abs(h - get(watched, i))
            size += abs(get(watched, i))
            largest = maximum(largest, abs(h))
            put(watched, i, h)
    return change < TOLERANCE * size + 1e-12, ~(largest < checkpoints.limit)
