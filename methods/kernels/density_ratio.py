"""From a fitted log density ratio to estimates, for a sample and for its resamples."""

import math

import numpy as np

from ..arrays import Flags, Floats, Integers
from .compiler import kernel, routine
from .curves import AUC, CUTOFF, YOUDEN, area, best_crossing, largest_gap
from .elementary import LARGEST_LOG_RATIO
from .fitting import SplineModel, run_solver
from .lanes import WIDTH, lane_of, lanes, put
from .likelihood import Data, exponentiate, set_shares, spline_lanes
from .objective import Problem, make_room, make_workspace, start
from .splines import ORDER, find_root, make_basis, make_roughness, spline_values
from .stopping import make_checkpoints
from .tallies import group_sizes


@routine
def _weight(counts: Floats, share: float, cdf0: Floats, cdf1: Floats) -> None:
    """Write the paper's F0 and F1, given λ*, and exp h at each value in `cdf1`."""
    healthy = diseased = 0.0
    for j in range(cdf0.size):
        subjects, health = counts[j, 0] + counts[j, 1], 1 / (1 - share + share * cdf1[j])
        healthy += subjects * health
        diseased += subjects * (cdf1[j] * health)
        cdf0[j], cdf1[j] = healthy, diseased
    for j in range(cdf0.size):
        cdf0[j] /= healthy
        cdf1[j] /= diseased


@routine
def _youden_at_root(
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


@kernel
def distributions(
    knots: Floats, b: Floats, values: Floats, counts: Floats, share: float, strict: bool
) -> tuple[Floats, Floats, tuple[float, float]]:
    """Return F0 and F1 at a sample's values, and Youden's index with its cutoff."""
    h, cdf0, cdf1 = spline_values(knots, b, values), np.empty(values.size), np.empty(values.size)
    for j in range(h.size):
        cdf1[j] = np.exp(min(max(h[j], -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO))
    _weight(counts, share, cdf0, cdf1)
    return cdf0, cdf1, _youden_at_root(knots, b, values, h, cdf0, cdf1, strict)


@routine
def _load(data: Data, blocks: Integers, lane: int, counts: Floats, pi0: float, pi1: float) -> None:
    for i in range(blocks.size):
        data.counts[i, lane] = counts[np.uint64(blocks[i]), np.uint64(data.is_case[i])]
    controls, cases = group_sizes(counts)
    set_shares(data.shares, lane, controls, cases, pi0, pi1)


@routine
def _take_lane(source: Floats, lane: int, result: Floats) -> None:
    for j in range(result.size):
        result[j] = source[j, lane]


@routine
def _all_finite(numbers: Floats) -> bool:
    total = 0.0
    for j in range(numbers.size):
        total += numbers[j]
    return math.isfinite(total)


@kernel
def refit_splines(
    sample_points: Floats,
    values: Floats,
    kinds: tuple[Integers, Flags, Floats],
    knots: Floats,
    nu: float,
    settings: SplineModel,
    strict: bool,
    counts: Floats,
    pi0: Floats,
    pi1: Floats,
    output: tuple[Floats, Floats, Floats],
) -> None:
    """Write each resample's F0 and F1, its summaries and whether it converged. Knots and ν stay.

    The resamples differ only in their counts, so they run side by side in the lanes. `kinds` are
    the sample's distinct subjects: their places among the values, their labels and their points.
    """
    blocks, is_case, points = kinds
    data = Data(make_basis(knots, points), is_case, lanes(3), lanes(points.size))
    problem = Problem(data, make_roughness(knots), lanes(1))
    put(problem.nu, 0, nu)
    work = make_workspace(problem.roughness, make_room(points.size))
    basis, checkpoints = make_basis(knots, values), make_checkpoints(knots, sample_points)
    b, coefficients = lanes(knots.size - ORDER), np.empty(knots.size - ORDER)
    h, no_trace, total = np.empty(values.size), lanes(0), counts.shape[0]
    logs, ratios = work.terms
    cdfs, summaries, settled = output
    for first in range(0, total, WIDTH):
        for lane in range(WIDTH):
            k = min(first + lane, total - 1)
            _load(data, blocks, lane, counts[k], pi0[k], pi1[k])
        start(problem, True, b, work)
        _, converged = run_solver(settings.solver, problem, checkpoints, b, work, no_trace)
        spline_lanes(basis, b, logs)
        exponentiate(logs, ratios, values.size)
        for lane in range(min(WIDTH, total - first)):
            k = first + lane
            cdf0, cdf1 = cdfs[k, 0], cdfs[k, 1]
            settled[k] = lane_of(converged, lane)
            _take_lane(b, lane, coefficients)
            if not _all_finite(coefficients):  # no estimate, as for a whole fit
                continue
            _take_lane(logs, lane, h)
            _take_lane(ratios, lane, cdf1)
            _weight(counts[k], data.shares[2, lane], cdf0, cdf1)
            youden = _youden_at_root(knots, coefficients, values, h, cdf0, cdf1, strict)
            summaries[k, AUC] = area(cdf0, cdf1)
            summaries[k, YOUDEN], summaries[k, CUTOFF] = youden
