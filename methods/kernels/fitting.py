"""Whole fits: one penalty on a sample, and a grid of penalties by cross-validation."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from .accelerated import accelerated_em
from .compiler import kernel, routine
from .lanes import WIDTH, Lanes, Mask, put, where
from .likelihood import Data, evaluate, make_shares, make_terms
from .objective import Problem, Workspace, make_workspace, workspace_in
from .plain import plain_em
from .splines import ORDER, Basis, fill_basis, make_basis, make_roughness, quantile_knots
from .stopping import CHECKPOINTS, Checkpoints, make_checkpoints, slope_is_determined, watch

FINAL_TOLERANCE = 1e-4
SEARCH_TOLERANCE = 0.03
"""The last Newton step of a fit that is only scored. About its square is left undone."""


class Settings(NamedTuple):
    """The model and the solver."""

    pi0: float
    pi1: float
    n_splines: int
    plain: bool
    max_steps: int


@routine
def run_solver(
    problem: Problem,
    checkpoints: Checkpoints,
    settings: Settings,
    tolerance: float,
    b: Floats,
    work: Workspace,
    trace: Floats,
) -> tuple[Lanes, Mask]:
    """Fit from the paper's starting value; return the steps and where they converged."""
    for j in range(b.shape[0]):
        put(b, j, 0.0)
    limit = settings.max_steps
    if settings.plain:
        steps, converged = plain_em(problem, checkpoints, limit, b, work, trace)
    else:
        steps, converged = accelerated_em(problem, limit, tolerance, b, work, trace)
        converged &= ~watch(checkpoints, b, np.zeros((CHECKPOINTS, WIDTH)))[1]
    return steps, converged & slope_is_determined(problem.data.basis, work.terms.complete)


@routine
def _group_shares(is_case: Flags, settings: Settings) -> Floats:
    cases = 0.0
    for flag in is_case:
        cases += flag
    return make_shares(is_case.size - cases, cases, settings.pi0, settings.pi1)


@routine
def _make_problem(knots: Floats, basis: Basis, is_case: Flags, settings: Settings) -> Problem:
    shares = _group_shares(is_case, settings)
    data = Data(basis, is_case, np.empty((0, 2, WIDTH)), shares)
    return Problem(data, make_roughness(knots), np.empty((1, WIDTH)))


@kernel
def fit_penalty(
    points: Floats, is_case: Flags, nu: float, settings: Settings
) -> tuple[Floats, Floats, int, bool, Floats]:
    """Fit sorted points; return knots, coefficients, steps, convergence and Q's trace."""
    knots = quantile_knots(points, settings.n_splines)
    problem = _make_problem(knots, make_basis(knots, points), is_case, settings)
    put(problem.nu, 0, nu)
    work = make_workspace(problem.data)
    b = np.empty_like(work.step)
    trace = np.empty((settings.max_steps, WIDTH))
    checkpoints = make_checkpoints(knots, points)
    steps, converged = run_solver(problem, checkpoints, settings, FINAL_TOLERANCE, b, work, trace)
    outcome = np.empty((2, WIDTH))
    put(outcome, 0, steps)
    put(outcome, 1, where(converged, 1.0, 0.0))
    count = int(outcome[0, 0])
    return (
        knots,
        b[:, 0].copy(),
        count,
        outcome[1, 0] > 0,
        trace[: count + settings.plain, 0].copy(),
    )


@routine
def _select(
    points: Floats, is_case: Flags, folds: Integers, fold: int
) -> tuple[Floats, Flags, int]:
    """Move one fold to the end, keeping both parts sorted, and return where it starts."""
    split = 0
    for label in folds:
        split += label != fold
    moved_points, moved_cases = np.empty_like(points), np.empty_like(is_case)
    kept, held = 0, split
    for i in range(points.size):
        keep = folds[i] != fold
        place = kept if keep else held
        moved_points[place], moved_cases[place] = points[i], is_case[i]
        kept, held = kept + keep, held + (not keep)
    return moved_points, moved_cases, split


@kernel
def cross_validate(
    points: Floats, is_case: Flags, folds: Integers, grid: Floats, settings: Settings
) -> tuple[Floats, Flags]:
    """Return each penalty's held-out log-likelihood, and whether all its fits converged.

    The penalties of a fold share one design, and run side by side in the lanes.
    """
    scores, converged = np.zeros(grid.size), np.ones(grid.size, np.bool_)
    outcome, no_trace = np.empty((2, WIDTH)), np.empty((0, WIDTH))
    whole_shares = _group_shares(is_case, settings)
    # Shared by the folds, since on a large sample fresh pages cost as much as several passes.
    values, room = np.empty((points.size, ORDER)), np.empty((2, points.size, WIDTH))
    for fold in range(folds.max() + 1):
        x, cases, split = _select(points, is_case, folds, fold)
        knots = quantile_knots(x[:split], settings.n_splines)
        basis = fill_basis(knots, x[:split], values[:split])
        problem = _make_problem(knots, basis, cases[:split], settings)
        checkpoints = make_checkpoints(knots, x[:split])
        held_basis = fill_basis(knots, x[split:], values[split:])
        held = Data(held_basis, cases[split:], problem.data.counts, whole_shares)
        work, held_terms = workspace_in(problem.data, room), make_terms(held_basis, room)
        b = np.empty_like(work.step)
        for first in range(0, grid.size, WIDTH):
            for lane in range(WIDTH):
                problem.nu[0, lane] = grid[min(first + lane, grid.size - 1)]
            _, done = run_solver(
                problem, checkpoints, settings, SEARCH_TOLERANCE, b, work, no_trace
            )
            put(outcome, 0, evaluate(held, b, held_terms))
            put(outcome, 1, where(done, 1.0, 0.0))
            for lane in range(min(WIDTH, grid.size - first)):
                scores[first + lane] += outcome[0, lane]
                converged[first + lane] &= outcome[1, lane] > 0
    return scores, converged
