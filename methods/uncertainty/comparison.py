"""Markers on the same subjects: their differences, and tests of those."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from ..arrays import Floats
from ..curves.targets import Targets
from ..samples.clusters import student_degrees
from ..samples.sample import Sample
from .delong import mann_whitney
from .fit import Fit
from .intervals import Bootstrap, wald_p_value
from .resampling import Progress, Resampling, Seed, resample


class SignTest(NamedTuple):
    """A normal statistic, positive where the first marker has the larger AUC."""

    statistic: float
    p_value: float


def compare(
    first: Fit,
    second: Fit,
    *,
    s: ArrayLike = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
    resamples: int = 500,
    rng: Seed = 0,
    progress: Progress | None = None,
) -> Bootstrap:
    """Bootstrap the first fit less the second, drawing the same subjects for both.

    `compare(a, b).interval("auc")` has the difference, its limits and its p-value.
    """
    targets, plan = Targets.checked(s, pauc), Resampling.checked(resamples, rng, progress)
    one, other = resample([fit.source_of_draws(targets, plan) for fit in (first, second)], plan)
    return one - other


def sign_test(sample: Sample, difference: float, variance: float) -> SignTest:
    """Test a difference in the Mann-Whitney statistic on a sample's subjects."""
    se = math.sqrt(variance)
    p_value = wald_p_value(difference, se, student_degrees(sample))
    return SignTest(difference / se if se > 1e-14 else math.nan, p_value)


def auc_sign_test(
    first: ArrayLike, second: ArrayLike, reference: ArrayLike, *, cluster: ArrayLike | None = None
) -> SignTest:
    """Test whether two markers have equal AUCs, without knowing π0 and π1.

    Mislabelling multiplies a difference in AUC by π0 + π1 - 1, which is positive. So
    DeLong's test on the reference's labels tests the sign of the true difference.
    """
    samples = [Sample(marker, reference, 1.0, 1.0, cluster=cluster) for marker in (first, second)]
    return sign_test(samples[0], *mann_whitney(samples))


def holm(p_values: Sequence[float]) -> Floats:
    """Adjust p-values so that the chance of any false rejection is at most the level."""
    raw = np.array(p_values, float)
    order = raw.argsort()  # NaN comes last
    adjusted = np.empty(raw.size)
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(raw.size, 0, -1))
    return np.minimum(adjusted, 1)


def equality_test(
    pairs: Mapping[tuple[str, str], tuple[float, float]], degrees: float
) -> tuple[float, float]:
    """Return Wald's chi-square that some markers are all equal, and its p-value by Hotelling's F.

    Args:
        pairs: The difference and its variance, for each marker less each later one.
        degrees: The degrees of freedom of those variances.
    """
    first, *others = dict.fromkeys(itertools.chain(*pairs))
    differences, variances = np.array([pairs[first, other] for other in others]).T
    between = np.zeros((len(others), len(others)))
    between[np.triu_indices(len(others), 1)] = [
        pairs[pair][1] for pair in itertools.combinations(others, 2)
    ]
    covariance = (variances[:, None] + variances - between - between.T) / 2
    if not np.isfinite(covariance + differences).all():
        return math.nan, math.nan
    spreads, directions = np.linalg.eigh(covariance)
    kept = spreads > 1e-10 * max(spreads.max(), 1e-20)  # two markers may have the same ranks
    rank = int(kept.sum())
    if not rank or degrees < rank:
        return math.nan, math.nan
    statistic = float(((differences @ directions)[kept] ** 2 / spreads[kept]).sum())
    left = degrees - rank + 1
    return statistic, float(fdtrc(rank, left, statistic * left / (degrees * rank)))
