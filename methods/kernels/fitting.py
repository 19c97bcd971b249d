"""Whole fits: a grid of penalties by cross-validation, and the best of them on the sample."""

import math
from functools import singledispatch
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Flags, Floats, Integers
from .accelerated import Accelerated, accelerated_em
from .compiler import allocator, kernel, routine
from .lanes import WIDTH, Lanes, lane_of, lanes, put, where
from .likelihood import Data, evaluate, set_shares
from .objective import Problem, Workspace, make_room, make_workspace, start
from .plain import Plain, plain_em
from .splines import ORDER, fill_basis, make_basis, make_roughness, quantile_knots
from .stopping import Checkpoints, make_checkpoints, slope_is_determined

Solver: TypeAlias = Plain | Accelerated
"""Each is a type of its own, so that only the one that is asked for is compiled."""


class SplineModel(NamedTuple):
    """The model and the solver."""

    pi0: float
    pi1: float
    n_splines: int
    solver: Solver


_iterate: Any = routine(singledispatch(plain_em))
_iterate.register(Accelerated, accelerated_em)


@routine
def run_solver(
    solver: Solver,
    problem: Problem,
    checkpoints: Checkpoints,
    b: Floats,
    work: Workspace,
    trace: Floats,
) -> tuple[Lanes, Lanes]:
    """Fit from the `start`; return the steps, and 1 where they converged.

    Without room for a `trace` the fit is only to be scored, and may be rougher.
    """
    steps, converged = _iterate(solver, problem, checkpoints, b, work, trace)
    return steps, where(converged & slope_is_determined(problem.data, work.terms.prior), 1.0, 0.0)


@allocator
def _shares(is_case: Flags, settings: SplineModel, corrected: int) -> Floats:
    """Return `Data.shares`, with the stated accuracy in so many lanes, and a perfect one after."""
    cases, shares = 0, lanes(3)
    for i in range(is_case.size):
        cases += is_case[i]
    for lane in range(WIDTH):
        pi0, pi1 = (settings.pi0, settings.pi1) if lane < corrected else (1.0, 1.0)
        set_shares(shares, lane, float(is_case.size - cases), float(cases), pi0, pi1)
    return shares


@allocator
def _select(
    points: Floats, is_case: Flags, folds: Integers, fold: int
) -> tuple[Floats, Flags, int]:
    """Move one fold to the end, keeping both parts sorted, and return where it starts."""
    split = 0
    for i in range(folds.size):
        split += folds[i] != fold
    moved_points, moved_cases = np.empty(points.size), np.empty(points.size, np.bool_)
    kept, held = 0, split
    for i in range(points.size):
        keep = folds[i] != fold
        place = kept if keep else held
        moved_points[place], moved_cases[place] = points[i], is_case[i]
        kept, held = kept + keep, held + (not keep)
    return moved_points, moved_cases, split


@allocator
def _cross_validate(
    points: Floats, is_case: Flags, folds: Integers, grid: Floats, settings: SplineModel
) -> Floats:
    """Return a row of the penalties' held-out log-likelihoods, and one of their unconverged fits.

    The penalties of a fold share one design, and run side by side in the lanes.
    """
    results, last = np.zeros((2, grid.size)), -1
    for i in range(folds.size):
        last = max(last, folds[i])
    whole, nu, empty = _shares(is_case, settings, WIDTH), lanes(1), lanes(0)
    # Shared by the folds, since on a large sample fresh pages cost as much as several passes.
    values, room = np.empty((points.size, ORDER)), make_room(points.size)
    for fold in range(last + 1):
        x, cases, split = _select(points, is_case, folds, fold)
        knots, kept = quantile_knots(x[:split], settings.n_splines), cases[:split]
        shares = _shares(kept, settings, WIDTH)
        data = Data(fill_basis(knots, x[:split], values), kept, shares, empty)
        held = Data(fill_basis(knots, x[split:], values[split:]), cases[split:], whole, empty)
        problem = Problem(data, make_roughness(knots), nu)
        checkpoints = make_checkpoints(knots, x[:split])
        work, b = make_workspace(problem.roughness, room), lanes(knots.size - ORDER)
        for first in range(0, grid.size, WIDTH):
            for lane in range(WIDTH):
                nu[0, lane] = grid[min(first + lane, grid.size - 1)]
            start(problem, first == 0, b, work)
            _, converged = run_solver(settings.solver, problem, checkpoints, b, work, empty)
            scores = evaluate(held, b, work.terms)
            for lane in range(min(WIDTH, grid.size - first)):
                results[0, first + lane] += lane_of(scores, lane)
                results[1, first + lane] += 1 - lane_of(converged, lane)
    return results


@routine
def _choose(scores: Floats, unconverged: Floats) -> int:
    """Return the best candidate, and blank those that are dropped.

    One that converged in every fold beats any that did not.
    """
    some_converged, best = False, 0
    for k in range(scores.size):
        some_converged |= math.isfinite(scores[k]) and not unconverged[k]
    for k in range(scores.size):
        if not math.isfinite(scores[k]) or (some_converged and unconverged[k]):
            scores[k] = np.nan
        elif not scores[k] <= scores[best]:
            best = k
    return best


@kernel
def fit_spline(
    points: Floats, is_case: Flags, folds: Integers, grid: Floats, settings: SplineModel
) -> tuple[Floats, int, Floats, Floats, Floats, Floats]:
    """Choose a penalty for sorted points, and fit it: as EM in lane 0, and as naive in lane 1.

    Without folds it is the first. Returns `_cross_validate`'s results, the penalty's place, the
    knots, and then as lanes the coefficients, Q's trace, and `run_solver`'s results.
    """
    search = _cross_validate(points, is_case, folds, grid, settings)
    best = _choose(search[0], search[1])
    knots = quantile_knots(points, settings.n_splines)
    data = Data(make_basis(knots, points), is_case, _shares(is_case, settings, 1), lanes(0))
    problem = Problem(data, make_roughness(knots), lanes(1))
    put(problem.nu, 0, grid[best])
    work = make_workspace(problem.roughness, make_room(points.size))
    b, trace, outcome = lanes(knots.size - ORDER), lanes(settings.solver.max_steps), lanes(2)
    checkpoints = make_checkpoints(knots, points)
    start(problem, True, b, work)
    steps, converged = run_solver(settings.solver, problem, checkpoints, b, work, trace)
    put(outcome, 0, steps)
    put(outcome, 1, converged)
    return search, best, knots, b, trace, outcome
