"""Algorithm 1 of the paper, with its authors' stopping rule."""

from typing import NamedTuple

from ..arrays import Floats
from .banded import multiply
from .compiler import routine
from .lanes import Lanes, Mask, any_lane, fill, get, put, where
from .likelihood import evaluate, information
from .objective import (
    Problem,
    Workspace,
    dot,
    factorise_hessian,
    move,
    newton_step,
    penalise,
    set_gradient,
)
from .stopping import TOLERANCE, Checkpoints, watch

# An M-step ends with a Newton step that moves h by less than this anywhere. Such a step
# always climbs. It leaves a share of itself undone, of the order of its mean length, which
# changes EM's path a little and its end not at all. The longest moves are in the tails,
# where there are few data, so a fit that is only scored can afford much more.
_SHORT, _SHORT_IF_SCORED = 0.05, 0.8
# A fit that takes longer may end near the step limit, where its exact path decides its fate.
_STEPS_WITH_SHORTCUTS = 100
_NEWTON_LIMIT = 50


class Plain(NamedTuple):
    """The choice of this solver."""

    max_steps: int


@routine
def _m_step(
    problem: Problem, b: Floats, active: Mask, size: Lanes, short: float, work: Workspace
) -> tuple[Lanes, Lanes]:
    """Maximise by Newton's method, whose first step is in `work`; return Q and the penalty.

    The last pass, at the maximum, is also the next E-step.
    """
    log_likelihood = penalty = fill(0.0)
    if any_lane(active & (size > short)):
        for i in range(problem.data.is_case.size):
            put(work.expected, i, get(work.terms.posterior, i))
    for _ in range(_NEWTON_LIMIT):
        slope = dot(work.gradient, work.step)
        change = length = where(active & (slope > 0.0), 1.0, 0.0)
        for _ in range(_NEWTON_LIMIT):
            move(b, change, work)
            log_likelihood = evaluate(problem.data, b, work.terms)
            penalty = penalise(problem, b, work)
            if not any_lane(length * size > short):
                return log_likelihood - penalty, penalty
            set_gradient(problem, work.expected, work)
            # A long step that ends on a steep descent has passed the maximum: halve it.
            overshot = (length * size > 1.0) & (dot(work.gradient, work.step) < -0.5 * slope)
            if not any_lane(overshot):
                break
            change = where(overshot, -0.5 * length, 0.0)
            length += change
        active &= length * size > short
        factorise_hessian(problem, fill(0.0), work)
        size = newton_step(work)
    return log_likelihood - penalty, penalty


@routine
def _local_step(b: Floats, active: Mask, work: Workspace) -> Lanes:
    """Take an EM step on Q's quadratic expansion, with no pass; return what Q gains.

    There the next gradient is the missing information times the step.
    """
    slope = dot(work.gradient, work.step)
    move(b, where(active, 1.0, 0.0), work)
    multiply(work.missing, work.step, work.gradient)
    return 0.5 * (slope + dot(work.gradient, work.step))


def plain_em(
    solver: Plain,
    problem: Problem,
    checkpoints: Checkpoints,
    b: Floats,
    work: Workspace,
    trace: Floats,
) -> tuple[Lanes, Mask]:
    """Run EM from the `start`; return each lane's E-steps and whether it converged.

    Step 0 is the algorithm's line 3. Q after each step goes to `trace`. A fit with an empty trace
    is only scored, so its small steps use the expansion about the last pass, while that is as
    accurate as a short Newton step.
    """
    q = previous = steps = drift = fill(0.0)  # the last is how far h has moved since a pass
    active = fill(1.0) > 0.0
    converged, expanded = ~active, False
    for step in range(solver.max_steps):
        if step > 0 and not expanded:
            factorise_hessian(problem, fill(0.0), work)
            set_gradient(problem, work.terms.posterior, work)
        size = newton_step(work)
        drift += size
        exact = trace.size > 0 or step >= _STEPS_WITH_SHORTCUTS
        short = _SHORT if exact else _SHORT_IF_SCORED
        if exact or any_lane(active & (drift * drift > short * size)):
            q, penalty = _m_step(problem, b, active, fill(0.0) if expanded else size, short, work)
            drift, expanded = fill(0.0), False
        else:
            if not expanded:
                data, posterior = problem.data, work.terms.posterior
                information(data, posterior, posterior, fill(0.0), work.weights, work.missing)
            q += _local_step(b, active, work)
            penalty, expanded = penalise(problem, b, work), True
        if trace.size:
            put(trace, step, q)
        steps = where(active, step, steps)
        settled, diverged = watch(checkpoints, b, work.watched)
        if step > 0:  # the authors watch l less twice the penalty, which is not Q
            converged |= active & settled & (q - penalty - previous < TOLERANCE) & ~diverged
        previous = q - penalty
        active &= ~(converged | diverged)
        if not any_lane(active):
            break
    return where(active, solver.max_steps, steps), converged
