"""A solver that starts as EM does and ends as Newton's method does.

Q has several local maxima, and Newton's method alone often ends at another than EM's.
Here a step solves (complete - θ · missing information + penalty) · step = gradient. With
boldness θ = 0 that is an EM step, with θ = 1 a Newton step, and between them it goes about
as far along EM's path as 1 / (1 - θ) EM steps. θ rises while Q behaves as predicted. A step
that lowers Q is taken back.
"""

from typing import NamedTuple

from ..arrays import Floats
from .compiler import routine
from .lanes import Lanes, Mask, any_lane, fill, get, maximum, minimum, put, where
from .likelihood import evaluate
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
from .stopping import Checkpoints, watch

# The last Newton step. About its square is left undone.
_TOLERANCE, _TOLERANCE_IF_SCORED = 1e-4, 0.03
_EM_STEPS = 2  # before θ first rises
_GROWTH = 0.3  # what a step that went as predicted leaves of 1 - θ
_NEWTON = 0.05  # 1 - θ below this counts as 0
_SATURATED = 50.0  # beyond this h, a probability is 0 or 1


class Accelerated(NamedTuple):
    """The choice of this solver."""

    max_steps: int


@routine
def _definite_step(problem: Problem, caution: Lanes, active: Mask, work: Workspace) -> Lanes:
    """Factorise with the least caution, 1 - θ, from the given one up, that is definite."""
    while True:
        boldness = where(caution < _NEWTON, 1.0, 1.0 - caution)
        failed = active & ~factorise_hessian(problem, boldness, work) & (caution < 1.0)
        if not any_lane(failed):
            return caution
        caution = where(failed, minimum(maximum(3.0 * caution, _NEWTON), 1.0), caution)


@routine
def _step_size(b: Floats, step: Floats) -> Lanes:
    """Return the largest move, which counts for less where a far outlier makes h huge."""
    largest = fill(0.0)
    for j in range(b.shape[0]):
        largest = maximum(largest, abs(get(step, j)) / maximum(abs(get(b, j)) / _SATURATED, 1.0))
    return largest


def accelerated_em(
    solver: Accelerated,
    problem: Problem,
    checkpoints: Checkpoints,
    b: Floats,
    work: Workspace,
    trace: Floats,
) -> tuple[Lanes, Mask]:
    """Maximise Q from the `start`; return each lane's steps and whether it converged.

    A lane has converged when a Newton step moves h by less than a tolerance. Q before each
    step goes to `trace`.
    """
    tolerance = _TOLERANCE if trace.size else _TOLERANCE_IF_SCORED
    q, steps, caution = fill(0.0), fill(0.0), fill(1.0)
    active = fill(1.0) > 0.0
    converged = ~active
    for step in range(solver.max_steps):
        if step < trace.shape[0]:
            put(trace, step, q)
        steps = where(active, step + 1, steps)
        if step > 0:
            set_gradient(problem, work.terms.posterior, work)
            caution = _definite_step(problem, caution, active, work)
        newton_step(work)
        size = _step_size(b, work.step)
        slope = dot(work.gradient, work.step)
        active &= slope >= 0.0
        converged |= active & (size < tolerance * where(caution < _NEWTON, 1.0, 1e-3))
        change = length = where(active, 1.0, 0.0)
        active &= ~converged
        before = q
        while True:
            move(b, change, work)
            if not any_lane(active):
                break
            q = evaluate(problem.data, b, work.terms) - penalise(problem, b, work)
            fell = active & (length > 0.0) & ~(q >= before - 1e-12 * (1.0 + abs(before)))
            if not any_lane(fell):
                break
            change = where(fell, where(length > 1e-3, -0.75, -1.0) * length, 0.0)
            length += change
        if not any_lane(active):
            break
        active &= length > 0.0
        predictable = (length > 0.5) & (q - before >= 0.25 * slope - 1e-9)
        bolder = _GROWTH * caution if step >= _EM_STEPS - 1 else caution
        caution = where(predictable, bolder, minimum(maximum(3.0 * caution, 0.15), 1.0))
    return steps, converged & ~watch(checkpoints, b, work.watched)[1]
