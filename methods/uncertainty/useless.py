"""A test of a useless marker that keeps its size, by permuting the reference."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr, ndtri, stdtr

from ..arrays import Floats
from ..kernels.tallies import subset_sums
from ..samples.clusters import student_degrees
from ..samples.sample import Sample

_PERMUTATIONS = 4999
_FEWEST_FOR_AUC, _FEWEST_BEYOND_A_RATE = 100, 59.9


def normal_test_is_sound(n: float, m: float, rate: float | None) -> bool:
    """Return whether an estimate over its standard error is near enough normal to be tested.

    `rate` is the false positive rate that the estimand is about, or None for the whole curve.
    """
    if rate is None:
        return min(n, m) >= _FEWEST_FOR_AUC
    return min(n, m) * min(rate, 1 - rate) >= _FEWEST_BEYOND_A_RATE


@lru_cache(maxsize=32)
def _subsets(size: int, count: int) -> NDArray[np.int32]:
    rng = np.random.default_rng(0)
    return np.array(
        [rng.choice(size, count, replace=False) for _ in range(_PERMUTATIONS)], np.int32
    )


def _by_clusters(sample: Sample, scores: Floats) -> float:
    """Rows cannot be permuted, so the sum's variance comes from each cluster's part of it."""
    assert sample.clusters is not None
    terms = scores[sample.blocks] * (sample.reference - sample.positive_share)
    parts = np.bincount(sample.clusters, terms)
    spread = max(math.sqrt(parts @ parts), 1e-9)
    return float(2 * stdtr(student_degrees(sample), -abs(parts.sum()) / spread))


def rank_test(sample: Sample, rate: float | None = None) -> float:
    """Return the two-sided p-value that a sample's two groups are alike.

    The scores are Wilcoxon's, or with a `rate` a smooth step where that share lie above. The
    permutations are always the same, and give way to the normal limit where that is close.
    """
    counts = sample.ranking.counts
    sizes, groups = counts.sum(axis=1), counts.sum(axis=0)
    size, smaller = int(groups.sum()), int(groups.argmin())
    count, scores = int(groups[smaller]), (sizes.cumsum() - sizes / 2) / size
    if rate is not None:
        scores = expit(3 * (ndtri(scores) + ndtri(min(max(rate, 0.5 / size), 1 - 0.5 / size))))
    scores = scores - sizes @ scores / size
    variance, observed = sizes @ scores**2 / size, abs(counts[:, smaller] @ scores)
    if not count or variance < 1e-24:
        return math.nan
    if sample.clusters is not None:
        return _by_clusters(sample, scores)
    effective = count * (size - count) / (size - 1)
    lumpiness = sizes @ np.abs(scores) ** 3 / size / variance**1.5 / math.sqrt(effective)
    if lumpiness > 0.3 and count <= 2000:
        sums = subset_sums(np.repeat(scores, sizes.astype(int)), _subsets(size, count))
        return (1 + np.count_nonzero(np.abs(sums) >= observed - 1e-9)) / (1 + _PERMUTATIONS)
    half_step = np.diff(scores).min() / 2  # which matters on a marker with few values
    return float(2 * ndtr(-max(observed - half_step, 0) / math.sqrt(effective * variance)))
