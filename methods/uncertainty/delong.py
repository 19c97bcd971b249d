"""DeLong's variance of the Mann-Whitney statistic, from ranks and with no pairwise matrix."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..samples.sample import Sample
from .resampling import subject_blocks, subject_rows


def _placements(counts: Floats) -> tuple[Floats, Floats]:
    """Return, for each value, the shares of cases above it and of controls below it."""
    below = (counts.cumsum(axis=0) - counts / 2) / counts.sum(axis=0)
    return 1 - below[:, 1], below[:, 0]


def mann_whitney(samples: Sequence[Sample]) -> tuple[float, float]:
    """Return one sample's statistic, or the difference of two paired ones, with its variance.

    The statistic is P(case > control) by the reference's labels, with ties counted half.
    """
    first = samples[0]
    controls, cases = np.zeros(first.n), np.zeros(first.m)
    places = subject_blocks(samples, subject_rows(samples))
    for sign, sample, blocks in zip((1, -1), samples, places, strict=False):
        above, below = _placements(sample._table.counts)
        controls += sign * above[blocks[0]]
        cases += sign * below[blocks[1]]
    if min(first.n, first.m) < 2:
        return float(cases.mean()), math.nan
    return float(cases.mean()), float(controls.var(ddof=1) / first.n + cases.var(ddof=1) / first.m)
