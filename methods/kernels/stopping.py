"""Watching h at fixed points, to tell when a fit has settled or diverged."""

import math
import sys
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .compiler import allocator, routine
from .lanes import Mask, any_lane, fill, get, maximum, put
from .likelihood import Data, for_all_copies, variance
from .splines import ORDER, make_basis, quantile

TOLERANCE = 1e-5
CHECKPOINTS = 30

_OVERFLOW = math.log(sys.float_info.max)
_LEAST_INFORMATION = 1e-6
_USUAL_RANGE = 6.0  # in spreads; h may rightly grow in proportion over a longer tail


class Checkpoints(NamedTuple):
    """Where h is watched, and the size of h there that shows divergence.

    `values[i]` holds five splines at point i, from number `spans[i]` on.
    """

    values: Floats
    spans: Integers
    limit: float


@allocator
def make_checkpoints(knots: Floats, points: Floats) -> Checkpoints:
    """Space the points equally between the sample's 5% and 95% quantiles."""
    low, high = quantile(points, 0.05), quantile(points, 0.95)
    grid = np.empty(CHECKPOINTS)
    for i in range(CHECKPOINTS):
        grid[i] = low + (high - low) * i / (CHECKPOINTS - 1)
    values, starts = make_basis(knots, grid)
    spans = np.empty(CHECKPOINTS, np.int64)
    for span in range(starts.size - 1):
        for i in range(starts[span], starts[span + 1]):
            spans[i] = span
    return Checkpoints(values, spans, _OVERFLOW * max((high - low) / _USUAL_RANGE, 1.0))


@routine
def watch(checkpoints: Checkpoints, b: Floats, watched: Floats) -> tuple[Mask, Mask]:
    """Update the watched values of h; return where they have settled, and where diverged.

    Where Q has no maximum the slope of h grows for ever. Once exp h overflows in the middle
    of the sample, the fit has diverged.
    """
    values, spans, _ = checkpoints
    change = size = largest = fill(0.0)
    for i in range(CHECKPOINTS):
        h = fill(0.0)
        for k in range(ORDER):
            h += values[i, k] * get(b, spans[i] + k)
        change += abs(h - get(watched, i))
        size += abs(get(watched, i))
        largest = maximum(largest, abs(h))
        put(watched, i, h)
    return change < TOLERANCE * size + 1e-12, ~(largest < checkpoints.limit)


@routine
def slope_is_determined(data: Data, prior: Floats) -> Mask:
    """Return where the data still inform the slope of h, given p at each point.

    They do not once all subjects, or all but those at one value, are classified with
    certainty. Then Q has no maximum, and a fit that has stopped has only stalled.
    """
    x, starts = data.basis
    total = first = second = fill(0.0)
    determined = total > 0.0
    for span in range(starts.size - 1):
        for i in range(np.uint64(starts[span]), np.uint64(starts[span + 1])):
            place = span + x[i, 1] + 2 * x[i, 2] + 3 * x[i, 3] + 4 * x[i, 4]  # rises with t
            weight = for_all_copies(data.counts, i, variance(get(prior, i)))
            total, first = total + weight, first + weight * place
            second += weight * (place * place)
        determined = second * total - first * first > _LEAST_INFORMATION * total
        if not any_lane(~determined):  # further points can only add to it
            break
    return determined
