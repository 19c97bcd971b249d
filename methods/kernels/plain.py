"""Algorithm 1 of the paper, with its authors' stopping rule."""

import numpy as np

from ..arrays import Floats
from .compiler import routine
from .lanes import WIDTH, Lanes, Mask, any_lane, fill, get, put, where
from .likelihood import evaluate
from .objective import (
    Problem,
    Workspace,
    copy,
    dot,
    factorise_hessian,
    newton_step,
    penalise,
    set_gradient,
)
from .splines import ORDER, Basis, make_basis, quantile

TOLERANCE = 1e-5
CHECKPOINTS = 30

_SOLVED = 0.02  # a Newton step that moves h less than this leaves about 1% of itself undone
_STALE = 0.02  # the Hessian serves until h has moved this far
_NEWTON_LIMIT = 50


@routine
def make_checkpoints(knots: Floats, points: Floats) -> Basis:
    """Return the basis at the points where the stopping rule watches h."""
    low, high = quantile(points, 0.05), quantile(points, 0.95)
    grid = np.empty(CHECKPOINTS)
    for i in range(CHECKPOINTS):
        grid[i] = low + (high - low) * i / (CHECKPOINTS - 1)
    return make_basis(knots, grid)


@routine
def _has_settled(checkpoints: Basis, b: Floats, watched: Floats) -> Mask:
    """Update the watched values of h, and return where they have hardly changed."""
    change = size = fill(0.0)
    for span in range(checkpoints.starts.size - 1):
        for i in range(checkpoints.starts[span], checkpoints.starts[span + 1]):
            h = fill(0.0)
            for k in range(ORDER):
                h += checkpoints.values[i, k] * get(b, span + k)
            change += abs(h - get(watched, i))
            size += abs(get(watched, i))
            put(watched, i, h)
    return change < TOLERANCE * size + 1e-12


@routine
def _m_step(
    problem: Problem, b: Floats, target: Floats, active: Mask, drift: Lanes, work: Workspace
) -> tuple[Lanes, Lanes, Lanes]:
    """Maximise by Newton's method; return l, the penalty, and h's drift from the Hessian.

    The last pass, at the maximum, is also the next E-step.
    """
    log_likelihood = penalty = fill(0.0)
    set_gradient(target, work)
    for _ in range(_NEWTON_LIMIT):
        if any_lane(active & (drift > _STALE)):
            factorise_hessian(problem, fill(0.0), work)
            drift = fill(0.0)
        size = newton_step(work)
        slope = dot(work.gradient, work.step)
        move = length = where(active & (slope > 0.0), 1.0, 0.0)
        for _ in range(_NEWTON_LIMIT):
            for j in range(b.shape[0]):
                put(b, j, get(b, j) + where(abs(move) > 0.0, move * get(work.step, j), 0.0))
            log_likelihood = evaluate(problem.data, b, work.terms)
            penalty = penalise(problem, b, work)
            set_gradient(target, work)
            # A long step that ends on a steep descent has passed the maximum: halve it.
            overshot = (length * size > 1.0) & (dot(work.gradient, work.step) < -0.5 * slope)
            if not any_lane(overshot):
                break
            move = where(overshot, -0.5 * length, 0.0)
            length += move
        drift += length * size
        active &= length * size > _SOLVED
        if not any_lane(active):
            break
    return log_likelihood, penalty, drift


@routine
def plain_em(
    problem: Problem, checkpoints: Basis, max_steps: int, b: Floats, work: Workspace, trace: Floats
) -> tuple[Lanes, Mask]:
    """Run EM on b, which holds zeros; return each lane's E-steps and whether it converged.

    At h = 0 the posterior is the paper's starting value, so step 0 is its line 3. Q after
    each step goes to `trace`, as far as that has room.
    """
    target = np.empty_like(b)
    watched = np.zeros((CHECKPOINTS, WIDTH))
    previous = evaluate(problem.data, b, work.terms) - 2.0 * penalise(problem, b, work)
    steps, drift = fill(0.0), fill(np.inf)
    active = fill(1.0) > 0.0
    for step in range(max_steps):
        copy(work.terms.posterior, target)
        log_likelihood, penalty, drift = _m_step(problem, b, target, active, drift, work)
        if step < trace.shape[0]:
            put(trace, step, log_likelihood - penalty)
        steps = where(active, step, steps)
        watched_value = log_likelihood - 2.0 * penalty  # the authors' factor, not Q's
        settled = _has_settled(checkpoints, b, watched)
        if step > 0:
            active &= ~(settled & (watched_value - previous < TOLERANCE))
        previous = watched_value
        if not any_lane(active):
            break
    return where(active, max_steps, steps), ~active
