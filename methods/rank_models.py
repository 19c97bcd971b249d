"""The models that RankEM averages. They depend on the sample's size alone."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from .arrays import Floats
from .kernels.averaging import Models
from .kernels.splines import DEGREE, ORDER, make_basis, make_roughness, spline_at

PENALTIES = (0.01, 0.05, 0.5, 100.0)
"""One for each lane. The last is as good as a straight line."""
PRIOR = (0.2, 0.3, 0.1, 0.4)
FLATTENING = 0.7
"""The second scale is Φ(FLATTENING · z), on which h levels off as heavy tails make it."""


def _dense(band: Floats) -> Floats:
    upper = sum(np.diag(band[: len(band) - k, k], k) for k in range(ORDER))
    return np.asarray(upper + np.triu(upper, 1).T)


def _banded(matrix: Floats) -> Floats:
    return np.column_stack([np.pad(np.diag(matrix, k), (0, k)) for k in range(ORDER)])


def _on_scale(scores: Floats, weights: Floats, spans: int) -> tuple[np.ndarray, ...]:
    """Return one scale's fields of `Models`, from the bins' scores and expected shares."""
    scores = scores - weights @ scores
    scores /= math.sqrt(weights @ scores**2)
    inner = np.quantile(scores, np.linspace(0, 1, spans + 1))
    steps = np.arange(1, ORDER)
    below, above = inner[1] - inner[0], inner[-1] - inner[-2]
    knots = np.concatenate([inner[0] - below * steps[::-1], inner, inner[-1] + above * steps])
    roughness = make_roughness(knots)
    splines = np.array([spline_at(knots, unit, scores) for unit in np.eye(spans + DEGREE)])
    # A trace of the identity keeps it definite where a spline barely touches the bins.
    mean_square = (splines * weights) @ splines.T + 1e-9 * np.eye(len(splines))
    root = np.linalg.cholesky(mean_square)
    relative = np.linalg.solve(root, np.linalg.solve(root, _dense(roughness.band)).T)
    stiffness = np.linalg.eigvalsh(relative)
    stiffness[:2] = 0.0  # straight lines have no roughness
    log_prior = np.log(PRIOR) + np.log(np.diag(root)).sum()
    return *make_basis(knots, scores), *roughness, _banded(mean_square), stiffness, log_prior


@lru_cache(maxsize=8)
def rank_models(size: int) -> Models:
    """Build the models for a pooled sample of this size.

    Bins are equally spaced in the normal score z of the ranks. Bins and splines grow in
    number with the size, so that the error from either stays below the sampling error.
    """
    n_bins = min(max(48, math.ceil(1.5 * math.sqrt(size))), 600)
    spans = max(8, round(2.1 * size**0.2))
    scores = ndtri((np.arange(size) + 0.5) / size)
    positions = (scores - scores[0]) / (scores[-1] - scores[0]) * (n_bins - 1)
    z = np.linspace(scores[0], scores[-1], n_bins)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    scales = [_on_scale(scale, weights, spans) for scale in (z, ndtr(FLATTENING * z))]
    sums = np.concatenate([[0.0], positions.cumsum()])
    return Models(sums, np.array([PENALTIES]), *map(np.array, zip(*scales, strict=True)))
