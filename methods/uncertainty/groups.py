"""A test that several groups of subjects have one AUC.

Each group keeps its own standard error. Groups are independent, unless they share clusters or a
validation study. Draws in which those vary alike for all the groups then give the correlations.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from ..arrays import Floats
from ..curves.targets import Targets
from ..samples.clusters import degrees_of_freedom
from ..samples.sample import Sample
from .comparison import equality_test
from .draws import CommonDraws
from .fit import Fit
from .resampling import Resampling, resample


def share_clusters(samples: Sequence[Sample]) -> bool:
    """Return whether any cluster has subjects in two of the samples."""
    labels = [np.unique(x.subjects.cluster) for x in samples if x.subjects.cluster is not None]
    return bool(labels) and np.unique(np.concatenate(labels)).size < sum(map(len, labels))


def _correlations(
    fits: Sequence[Fit], samples: Sequence[Sample], resamples: int, seed: int
) -> Floats:
    knowledge, shared = samples[0].knowledge, share_clusters(samples)
    if not (shared or any(rate.total for rate in knowledge.predictive or knowledge.rates)):
        return np.eye(len(fits))
    labels = [x.subjects.cluster for x in samples if shared and x.subjects.cluster is not None]
    everyone = np.unique(np.concatenate(labels or [np.empty(0)]))
    largest, targets = max(len(x.subjects) for x in samples), Targets.checked(0.2, (0.1, 0.3))
    aucs = []
    for place, fit in enumerate(fits):
        clusters = everyone.searchsorted(labels[place]) if shared else None
        common = CommonDraws(seed, largest, everyone.size, clusters)
        own = np.random.default_rng([seed, place + 1])
        plan = Resampling.checked(resamples, own)._replace(common=common)
        (draws,) = resample([fit.source_of_draws(targets, plan)], plan)
        aucs.append(draws.paired[:, targets.place("auc")])
    complete = np.compress(np.isfinite(aucs).all(axis=0), aucs, axis=1)
    if complete.shape[1] < max(resamples / 4, len(fits) + 1):
        return np.full((len(fits), len(fits)), np.nan)
    with np.errstate(invalid="ignore"):  # an AUC may be the same in every draw
        found = np.nan_to_num(np.atleast_2d(np.corrcoef(complete)))
    np.fill_diagonal(found, 1)
    return found


def _welch(statistic: float, variances: Floats, degrees: Floats) -> float:
    """Return the p-value of Welch's (1951) test, which allows for estimating each variance."""
    count, weights = variances.size, 1 / variances
    doubt = ((1 - weights / weights.sum()) ** 2 / degrees).sum() / (count**2 - 1)
    ratio = statistic / (count - 1) / (1 + 2 * (count - 2) * doubt)
    return float(fdtrc(count - 1, 1 / (3 * doubt), ratio))


def equal_aucs_test(
    fits: Sequence[Fit], samples: Sequence[Sample], errors: Floats, resamples: int, seed: int
) -> tuple[float, float]:
    """Return Wald's chi-square, and its p-value, given each AUC's positive standard error.

    Where clusters are shared the correlations are estimated too, so Hotelling's F must agree.
    """
    covariance = np.outer(errors, errors) * _correlations(fits, samples, resamples, seed)
    pairs = {
        (str(a), str(b)): (
            fits[a].auc - fits[b].auc,
            covariance[a, a] + covariance[b, b] - 2 * covariance[a, b],
        )
        for a, b in itertools.combinations(range(len(fits)), 2)
    }
    degrees = 1 / (1 / np.array(list(map(degrees_of_freedom, samples))) + 1 / (resamples - 1))
    shared = share_clusters(samples)
    statistic, by_hotelling = equality_test(pairs, degrees.max() if shared else len(fits))
    if math.isnan(statistic):
        return math.nan, math.nan
    return statistic, max(_welch(statistic, errors**2, degrees), by_hotelling if shared else 0.0)
