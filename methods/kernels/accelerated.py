"""A solver that starts as EM does and ends as Newton's method does.

Q has several local maxima, and Newton's method alone often ends at another than EM's.
Here a step solves (complete - θ · missing information + penalty) · step = gradient. With
boldness θ = 0 that is an EM step, with θ = 1 a Newton step, and between them it goes about
as far along EM's path as 1 / (1 - θ) EM steps. θ rises while Q behaves as predicted. A step
that lowers Q is taken back.
"""

import numpy as np

from ..arrays import Floats
from .compiler import routine
from .lanes import Lanes, Mask, any_lane, fill, get, maximum, minimum, put, where
from .likelihood import evaluate
from .objective import (
    Problem,
    Workspace,
    dot,
    factorise_hessian,
    newton_step,
    penalise,
    set_gradient,
)

STEP_LIMIT = 60

_EM_STEPS = 2
_GROWTH = 0.3
_NEWTON = 0.05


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
def accelerated_em(
    problem: Problem,
    max_steps: int,
    tolerance: float,
    b: Floats,
    work: Workspace,
    trace: Floats,
) -> tuple[Lanes, Mask]:
    """Maximise Q from b; return each lane's steps and whether it converged.

    A lane has converged when a Newton step moves h by less than `tolerance`.
    Q before each step goes to `trace`.
    """
    caution = fill(1.0)
    steps = fill(0.0)
    active = fill(1.0) > 0.0
    converged = ~active
    q = evaluate(problem.data, b, work.terms) - penalise(problem, b, work)
    for step in range(min(max_steps, STEP_LIMIT)):
        if step < trace.shape[0]:
            put(trace, step, q)
        steps = where(active, step + 1, steps)
        set_gradient(work.terms.posterior, work)
        caution = _definite_step(problem, caution, active, work)
        size = newton_step(work)
        slope = dot(work.gradient, work.step)
        active &= slope >= 0.0
        converged |= active & (size < tolerance * where(caution < _NEWTON, 1.0, 1e-3))
        move = length = where(active, 1.0, 0.0)
        active &= ~converged
        before = q
        while True:
            for j in range(b.shape[0]):
                put(b, j, get(b, j) + where(abs(move) > 0.0, move * get(work.step, j), 0.0))
            if not any_lane(active):
                return steps, converged
            q = evaluate(problem.data, b, work.terms) - penalise(problem, b, work)
            fell = active & (length > 0.0) & ~(q >= before - 1e-12 * (1.0 + abs(before)))
            if not any_lane(fell):
                break
            move = where(fell, where(length > 1e-3, -0.75, -1.0) * length, 0.0)
            length += move
        active &= length > 0.0
        predictable = (length > 0.5) & (q - before >= 0.25 * slope - 1e-9)
        if step >= _EM_STEPS - 1:
            caution = where(
                predictable, _GROWTH * caution, minimum(maximum(3.0 * caution, 0.15), 1.0)
            )
    return steps, converged
