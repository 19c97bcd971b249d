"""From a fitted log density ratio to estimates, for a sample and for its resamples."""

import numpy as np

from ..arrays import Floats
from .compiler import kernel, routine
from .curves import CUTOFF, YOUDEN, Output, best_crossing, cumulate, largest_gap, summarise
from .elementary import LARGEST_LOG_RATIO
from .fitting import SEARCH_TOLERANCE, Settings, run_solver
from .lanes import WIDTH, put, where
from .likelihood import Data, pooled_share
from .objective import Problem, make_workspace
from .splines import find_root, make_basis, make_roughness, spline_values
from .stopping import make_checkpoints


@kernel
def weighted_cdfs(counts: Floats, h: Floats, share: float) -> tuple[Floats, Floats]:
    """Return the paper's F0 and F1, given h at each value and λ*."""
    health, disease = np.empty(h.size), np.empty(h.size)
    for j in range(h.size):
        ratio = np.exp(min(max(h[j], -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO))
        health[j] = 1 / (1 - share + share * ratio)
        disease[j] = ratio * health[j]
    cumulate(counts, disease, health, health, disease)
    return health, disease


@kernel
def youden_at_root(
    knots: Floats, b: Floats, values: Floats, h: Floats, cdf0: Floats, cdf1: Floats, strict: bool
) -> tuple[float, float]:
    """Return the largest F0 - F1 among the roots of h, and that root.

    Without a root, `strict` gives NaN. Otherwise the largest F0 - F1 of all serves where no
    root has a positive one.
    """
    j = best_crossing(h, cdf0, cdf1)
    if j >= 0 and (strict or cdf0[j] - cdf1[j] > 1e-12):
        return cdf0[j] - cdf1[j], find_root(knots, b, values[j], values[j + 1])
    return (np.nan, np.nan) if strict else largest_gap(values, cdf0, cdf1)


@routine
def _load(data: Data, lane: int, counts: Floats, pi0: float, pi1: float) -> None:
    controls = cases = 0.0
    for j in range(counts.shape[0]):
        data.counts[j, 0, lane], data.counts[j, 1, lane] = counts[j, 0], counts[j, 1]
        controls, cases = controls + counts[j, 0], cases + counts[j, 1]
    data.shares[0, lane], data.shares[1, lane] = 1 - pi0, pi1
    data.shares[2, lane] = pooled_share(controls, cases, pi0, pi1)


@kernel
def refit_splines(
    sample_points: Floats,
    values: Floats,
    knots: Floats,
    nu: float,
    settings: Settings,
    strict: bool,
    linear: bool,
    counts: Floats,
    pi0: Floats,
    pi1: Floats,
    output: Output,
) -> None:
    """Write each resample's estimates, with the knots and ν held fixed.

    The resamples differ only in their counts, so they run side by side in the lanes.
    """
    basis, checkpoints = make_basis(knots, values), make_checkpoints(knots, sample_points)
    data = Data(
        basis, np.empty(0, np.bool_), np.empty((values.size, 2, WIDTH)), np.empty((3, WIDTH))
    )
    problem = Problem(data, make_roughness(knots), np.full((1, WIDTH), nu))
    work = make_workspace(data)
    b, no_trace = np.empty_like(work.step), np.empty((0, WIDTH))
    total, converged = counts.shape[0], np.empty((1, WIDTH))
    for first in range(0, total, WIDTH):
        for lane in range(WIDTH):
            k = min(first + lane, total - 1)
            _load(data, lane, counts[k], pi0[k], pi1[k])
        _, done = run_solver(problem, checkpoints, settings, SEARCH_TOLERANCE, b, work, no_trace)
        put(converged, 0, where(done, 1.0, 0.0))
        for lane in range(min(WIDTH, total - first)):
            k, coefficients = first + lane, b[:, lane].copy()
            output.converged[k] = converged[0, lane]
            if not np.isfinite(coefficients.sum()):  # no estimate, as for a whole fit
                continue
            h = spline_values(basis, coefficients)
            cdf0, cdf1 = weighted_cdfs(counts[k], h, data.shares[2, lane])
            summarise(values, cdf0, cdf1, linear, output, k)
            output.estimates[k, YOUDEN], output.estimates[k, CUTOFF] = youden_at_root(
                knots, coefficients, values, h, cdf0, cdf1, strict
            )
