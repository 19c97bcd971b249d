"""RankEM: fit a few models to the binned ranks, and average them by their evidence."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .accelerated import accelerated_em
from .banded import log_determinant
from .compiler import TRUE, kernel, routine
from .curves import Output, cumulate, summarise
from .elementary import exp, log
from .fitting import FINAL_TOLERANCE
from .inversion import corrected_auc
from .lanes import WIDTH, Lanes, fill, get, put
from .likelihood import Data, density_ratios, disease_probability, evaluate, make_shares
from .objective import Problem, Workspace, factorise_hessian, make_workspace, penalise
from .splines import ORDER, Basis, Roughness
from .tallies import group_sizes

_STEP_LIMIT = 100
_STRONGEST_RIDGE, _WEAKEST_RIDGE = 0.1, 0.005
_RESAMPLE_TOLERANCE = 0.3  # the last Newton step; it leaves little, and that in the tails


class Models(NamedTuple):
    """The models for one sample size: a scale on each first axis, a penalty in each lane.

    `position_sums[i]` adds up the positions, in units of bins, of the i lowest ranks.
    `mean_square` is the band of M, where b'Mb is the mean of h². `stiffness` has the
    eigenvalues of the roughness relative to M, and `log_prior` includes log |M| / 2.
    """

    position_sums: Floats
    nu: Floats
    values: Floats
    starts: Integers
    second: Floats
    gram: Floats
    band: Floats
    mean_square: Floats
    stiffness: Floats
    log_prior: Floats


@routine
def _bin(counts: Floats, position_sums: Floats, positions: Floats, bins: Floats) -> None:
    """Place each block of ties at its ranks' mean position, shared between two bins."""
    bins.fill(0.0)
    rank = 0
    for j in range(counts.shape[0]):
        size = int(counts[j, 0] + counts[j, 1])
        position = (position_sums[rank + size] - position_sums[rank]) / max(size, 1)
        rank += size
        positions[j] = position
        k = min(int(position), bins.shape[0] - 2)
        for group in range(2):
            upper = (position - k) * counts[j, group]
            bins[k, group] += counts[j, group] - upper
            bins[k + 1, group] += upper


@routine
def _ridge_strength(pilot_auc: float) -> float:
    """Return the weight of the mean of h² in the penalty, which makes a maximum exist.

    A strong marker has a large h, which a fixed ridge would shrink by more than a standard
    error. So the ridge fades as NP's AUC nears 0 or 1.
    """
    gini = min(abs(2 * pilot_auc - 1), 1.0)
    return max(_STRONGEST_RIDGE * (1 - gini**6) ** 2, _WEAKEST_RIDGE)


@routine
def _ridge(models: Models, scale: int, strength: float) -> tuple[Floats, Lanes]:
    """Return the ridge's band, and half the log determinant of the whole penalty over M's."""
    mean_square = models.mean_square[scale]
    band, volume = np.empty((mean_square.shape[0], ORDER, WIDTH)), fill(0.0)
    for j in range(mean_square.shape[0]):
        volume += 0.5 * log(get(models.nu, 0) * models.stiffness[scale, j] + strength)
        for k in range(ORDER):
            put(band, (j, k), strength * mean_square[j, k])
    return band, volume


@routine
def _log_evidence(
    problem: Problem, b: Floats, n: float, m: float, work: Workspace, disease: Floats
) -> Lanes:
    """Return Laplace's approximation at b, and write the probability of disease in each bin.

    It uses the expected information, since the observed can be close to singular.
    """
    data = problem.data
    q = evaluate(data, b, work.terms) - penalise(problem, b, work)
    density_ratios(data.basis, b, disease)
    share = get(data.shares, 2)
    if_diseased = m / (n + m) * get(data.shares, 1) / share  # P(case | diseased)
    if_healthy = m / (n + m) * (1.0 - get(data.shares, 1)) / (1.0 - share)
    for k in range(disease.shape[0]):
        p = disease_probability(share, get(disease, k))
        put(disease, k, p)
        case = if_healthy + (if_diseased - if_healthy) * p
        slope = (if_diseased - if_healthy) * p * (1.0 - p)
        subjects = get(data.counts, (k, 0)) + get(data.counts, (k, 1))
        put(work.terms.complete, k, subjects * slope * slope / (abs(case * (1.0 - case)) + 1e-30))
    factorise_hessian(problem, fill(0.0), work)
    return q - 0.5 * log_determinant(work.factors)


@routine
def _average(evidence: Floats, disease: Floats, positions: Floats, result: Floats) -> None:
    """Weight the models' probabilities by their evidence, and read them at the positions."""
    best = evidence.max()
    for scale in range(evidence.shape[0]):
        put(evidence, scale, exp(get(evidence, scale) - best))
    total = evidence.sum()
    mean = np.zeros(disease.shape[1])
    for scale in range(evidence.shape[0]):
        for k in range(mean.size):
            for lane in range(WIDTH):
                mean[k] += evidence[scale, lane] / total * disease[scale, k, lane]
    for j in range(positions.size):
        k = min(int(positions[j]), mean.size - 2)
        result[j] = min(mean[k] + (positions[j] - k) * (mean[k + 1] - mean[k]), 1.0)


@kernel
def disease_probabilities(
    models: Models, counts: Floats, pi0: float, pi1: float, coefficients: Floats, warm: bool
) -> Floats:
    """Return P(diseased | marker) in the pooled sample, at each of its distinct values.

    The fits start from `coefficients`, zeros unless `warm`, and leave theirs there.
    """
    n_scales, n_bins = models.values.shape[:2]
    positions, bins = np.empty(counts.shape[0]), np.empty((n_bins, 2))
    _bin(counts, models.position_sums, positions, bins)
    binned = np.empty((n_bins, 2, WIDTH))
    for k in range(n_bins):
        put(binned, (k, 0), bins[k, 0])
        put(binned, (k, 1), bins[k, 1])
    n, m = group_sizes(counts)
    shares = make_shares(n, m, pi0, pi1)
    strength = _ridge_strength(corrected_auc(bins, pi0, pi1))
    evidence, disease = np.empty((n_scales, WIDTH)), np.empty((n_scales, n_bins, WIDTH))
    no_subjects, no_trace = np.empty(0, np.bool_), np.empty((0, WIDTH))
    for scale in range(n_scales):
        data = Data(Basis(models.values[scale], models.starts[scale]), no_subjects, binned, shares)
        roughness = Roughness(models.second[scale], models.gram[scale], models.band[scale])
        ridge, volume = _ridge(models, scale, strength)
        problem = Problem(data, roughness, ridge, models.nu)
        work = make_workspace(data)
        b, caution = coefficients[scale], fill(0.0 if warm else 1.0)
        tolerance = _RESAMPLE_TOLERANCE if warm else FINAL_TOLERANCE
        accelerated_em(problem, _STEP_LIMIT, tolerance, caution, b, work, no_trace)
        laplace = _log_evidence(problem, b, n, m, work, disease[scale])
        put(evidence, scale, laplace + volume + get(models.log_prior, scale))
    result = np.empty(counts.shape[0])
    _average(evidence, disease, positions, result)
    return result


@kernel
def averaged_cdfs(counts: Floats, disease: Floats) -> tuple[Floats, Floats]:
    """Return F0 and F1, given the probability of disease at each value."""
    cdf0, cdf1 = np.empty(disease.size), np.empty(disease.size)
    for j in range(disease.size):
        cdf0[j] = 1 - disease[j]
    cumulate(counts, disease, cdf0, cdf0, cdf1)
    return cdf0, cdf1


@kernel
def refit_ranks(
    models: Models,
    start: Floats,
    values: Floats,
    counts: Floats,
    pi0: Floats,
    pi1: Floats,
    output: Output,
) -> None:
    """Write each resample's estimates. Each is ranked, fitted and averaged anew."""
    for b in range(counts.shape[0]):
        disease = disease_probabilities(models, counts[b], pi0[b], pi1[b], start.copy(), TRUE)
        cdf0, cdf1 = averaged_cdfs(counts[b], disease)
        summarise(values, cdf0, cdf1, TRUE, output, b)
