"""Q, the penalised log-likelihood, and the pieces of a Newton step on it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .banded import factorise, solve
from .compiler import allocator, routine
from .lanes import WIDTH, Lanes, Mask, fill, get, lanes, maximum, put, where
from .likelihood import Data, Terms, evaluate_at_zero, information, score
from .splines import DEGREE, ORDER, Roughness
from .stopping import CHECKPOINTS


class Problem(NamedTuple):
    """Q(b) = l(b) - ν ∫h''², with one ν in each lane of `nu[0]`."""

    data: Data
    roughness: Roughness
    nu: Floats


class Workspace(NamedTuple):
    """A solver's arrays, so that it allocates none.

    `pull` is the penalty's gradient, and `factors` the last Hessian. `watched` is h at the
    checkpoints. Plain EM keeps the last E-step's G in `expected`, and the band of the missing
    information in `missing`. The score and the information at h = 0 serve every penalty.
    """

    terms: Terms
    pull: Floats
    gradient: Floats
    step: Floats
    factors: Floats
    scratch: Floats
    expected: Floats
    missing: Floats
    watched: Floats
    weights: Floats
    first_score: Floats
    first_information: Floats


@allocator
def make_room(points: int) -> Floats:
    """Allocate the large part of a workspace, for up to so many points."""
    return lanes(4 * points)


@allocator
def make_workspace(roughness: Roughness, room: Floats) -> Workspace:
    """Allocate the rest."""
    size, points = roughness.band.shape[0], room.shape[0] // 4
    return Workspace(
        Terms(room[:points], room[points : 2 * points]),
        lanes(size),
        lanes(size),
        lanes(size),
        np.zeros((size + DEGREE, ORDER, WIDTH)),
        np.zeros((size + 2, WIDTH)),
        room[2 * points : 3 * points],
        np.empty((size + DEGREE, ORDER, WIDTH)),
        np.zeros((CHECKPOINTS, WIDTH)),
        room[3 * points :],
        lanes(size),
        np.empty((size + DEGREE, ORDER, WIDTH)),
    )


@routine
def penalise(problem: Problem, b: Floats, work: Workspace) -> Lanes:
    """Return the penalty at coefficients b, and write its gradient to `work.pull`."""
    second, gram, _ = problem.roughness
    pull, d = work.pull, work.scratch  # d has two zeros at each end
    size, nu = second.shape[0], get(problem.nu, 0)
    for j in range(size):
        here = get(b, j + 1)
        put(d, j + 2, second[j, 0] * (get(b, j) - here) + second[j, 2] * (get(b, j + 2) - here))
    total = next1 = next2 = fill(0.0)
    for j in range(size):
        row = gram[j, 0] * get(d, j + 2) + gram[j, 1] * get(d, j + 3) + gram[j, 2] * get(d, j + 4)
        row += gram[max(j - 1, 0), 1] * get(d, j + 1) + gram[max(j - 2, 0), 2] * get(d, j)
        row *= 2.0 * nu
        total += row * get(d, j + 2)
        put(pull, j, next1 + second[j, 0] * row)
        next1, next2 = next2 + second[j, 1] * row, second[j, 2] * row
    put(pull, size, next1)
    put(pull, size + 1, next2)
    return 0.5 * total


@routine
def _factorise_penalised(problem: Problem, band: Floats, factors: Floats) -> Mask:
    roughness, twice_nu = problem.roughness.band, 2.0 * get(problem.nu, 0)
    for j in range(roughness.shape[0]):
        for k in range(ORDER):
            put(factors, (j, k), get(band, (j, k)) + twice_nu * roughness[j, k])
        # Keeps a flat direction solvable. It changes steps, not the point where they end.
        put(factors, (j, 0), get(factors, (j, 0)) * (1 + 1e-15) + 1e-12)
    return factorise(factors)


@routine
def start(problem: Problem, data_are_new: bool, b: Floats, work: Workspace) -> None:
    """Prepare an M-step from h = 0. There Q is 0, and G is the paper's starting value."""
    data, (prior, posterior) = problem.data, work.terms
    evaluate_at_zero(data, work.terms)
    if data_are_new:
        score(data, posterior, prior, work.first_score)
        information(data, prior, posterior, fill(0.0), work.weights, work.first_information)
    for j in range(b.shape[0]):
        put(b, j, 0.0)
        put(work.pull, j, 0.0)
        put(work.gradient, j, get(work.first_score, j))
    _factorise_penalised(problem, work.first_information, work.factors)


@routine
def factorise_hessian(problem: Problem, boldness: Lanes, work: Workspace) -> Mask:
    """Factorise minus the Hessian at the last pass, and return where it is definite.

    It leaves out `boldness` times the missing information: 0 for an M-step, 1 for Q itself.
    """
    prior, posterior = work.terms
    information(problem.data, prior, posterior, boldness, work.weights, work.factors)
    return _factorise_penalised(problem, work.factors, work.factors)


@routine
def set_gradient(problem: Problem, posterior: Floats, work: Workspace) -> None:
    """Write the gradient of the M-step for some G. With the current G, it is Q's too."""
    score(problem.data, posterior, work.terms.prior, work.gradient)
    for j in range(work.gradient.shape[0]):
        put(work.gradient, j, get(work.gradient, j) - get(work.pull, j))


@routine
def dot(a: Floats, b: Floats) -> Lanes:
    """Return each lane's inner product."""
    total = fill(0.0)
    for j in range(a.shape[0]):
        total += get(a, j) * get(b, j)
    return total


@routine
def newton_step(work: Workspace) -> Lanes:
    """Write the step for the current gradient, and return a bound on how far it moves h."""
    solve(work.factors, work.gradient, work.step)
    largest = fill(0.0)
    for j in range(work.step.shape[0]):
        largest = maximum(largest, abs(get(work.step, j)))
    return largest


@routine
def move(b: Floats, multiple: Lanes, work: Workspace) -> None:
    """Add a multiple of the step to b. A lane with 0 stays, even if its step is NaN."""
    moves = abs(multiple) > 0.0
    for j in range(b.shape[0]):
        put(b, j, get(b, j) + where(moves, multiple * get(work.step, j), 0.0))
