"""The latent class model's posterior density, and Hamiltonian Monte Carlo on it.

A subject in bin b with the pattern of results r has the likelihood (1 - p[b]) L[0, r] plus
p[b] L[1, r]. The log odds of p are a sum of basis functions. L[d, r] is a sum of terms, of which
each is a product of the chances of some yes-or-no answers in class d.

A position holds the basis functions' coefficients, then log τ, then the free chances' log odds. The
coefficients are the level, the slope, and the wiggles, whose prior is N(0, τ²).
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .compiler import allocator, inline, kernel, routine

WIGGLES = 2
"""The place of the first wiggle."""


class Smooth(NamedTuple):
    """`basis[coefficient, bin]` and its transpose, with the normal prior of log τ.

    The wiggles from `scaled` on are held over τ. The data hardly see them, so their own size
    would follow τ into a funnel.
    """

    basis: Floats
    transposed: Floats
    scaled: int
    centre: float
    spread: float


class Answers(NamedTuple):
    """Term t belongs to `patterns[t]`, and has the answers `slots[starts[t] : starts[t + 1]]`.

    A slot is twice a question's number, plus 1 for yes. In class d, question q has its log odds at
    `places[d, q]`, with the Beta prior `shapes[q]` for no and yes. At -1 it is `fixed[d, q]`.
    """

    patterns: Integers
    starts: Integers
    slots: Integers
    places: Integers
    shapes: Floats
    fixed: Floats


class Tally(NamedTuple):
    """`counts[c]` subjects are in `bins[c]` with `patterns[c]`.

    Two bins beyond the basis hold those known to be healthy, and diseased. The first `references`
    patterns each have one reference positive, and nothing else.
    """

    bins: Integers
    patterns: Integers
    counts: Floats
    references: int


class LatentModel(NamedTuple):
    """All that the density needs."""

    smooth: Smooth
    answers: Answers
    tally: Tally


class _Scratch(NamedTuple):
    gradient: Floats
    coefficients: Floats
    disease: Floats
    by_disease: Floats
    chances: Floats
    by_slot: Floats
    terms: Floats
    likelihoods: Floats
    by_likelihood: Floats


@allocator
def _scratch(model: LatentModel, size: int) -> _Scratch:
    coefficients, bins = model.smooth.basis.shape
    slots, terms = 2 * model.answers.shapes.shape[0], model.answers.patterns.size
    patterns = model.answers.patterns[terms - 1] + 1
    disease = np.zeros(bins + 2)
    disease[bins + 1] = 1
    return _Scratch(
        np.zeros(size),
        np.zeros(coefficients),
        disease,
        np.zeros(bins + 2),
        np.zeros((2, slots)),
        np.zeros((2, slots)),
        np.zeros((2, terms)),
        np.zeros((2, patterns)),
        np.zeros((2, patterns)),
    )


@inline
def _expit(x: float) -> float:
    return 1 / (1 + math.exp(min(max(-x, -36.0), 200.0)))  # never quite 0 or 1


@routine
def _combine(rows: Floats, weights: Floats, factor: float, total: Floats) -> None:
    """Add to a total so many times the weighted sum of some rows."""
    for i in range(rows.shape[0]):
        weight = factor * weights[i]
        for j in range(rows.shape[1]):
            total[j] += weight * rows[i, j]


@routine
def _fill(values: Floats, value: float) -> None:
    for i in range(values.size):
        values[i] = value


@routine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]


@routine
def _half_square(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i] * values[i]
    return total / 2


@routine
def _find_disease(smooth: Smooth, x: Floats, work: _Scratch) -> None:
    size, bins = smooth.basis.shape
    tau = math.exp(x[size])
    for k in range(size):
        work.coefficients[k] = x[k] * tau if k >= smooth.scaled else x[k]
    _fill(work.disease[:bins], 0.0)
    _combine(smooth.basis, work.coefficients, 1.0, work.disease)
    for b in range(bins):
        work.disease[b] = _expit(work.disease[b])


@routine
def _find_likelihoods(answers: Answers, x: Floats, work: _Scratch) -> None:
    for d in range(2):
        for q in range(answers.shapes.shape[0]):
            place = answers.places[d, q]
            yes = _expit(x[place]) if place >= 0 else answers.fixed[d, q]
            work.chances[d, 2 * q], work.chances[d, 2 * q + 1] = 1 - yes, yes
        _fill(work.likelihoods[d], 0.0)
        for t in range(answers.patterns.size):
            term = 1.0
            for k in range(answers.starts[t], answers.starts[t + 1]):
                term *= work.chances[d, np.uint64(answers.slots[np.uint64(k)])]
            work.terms[d, t] = term
            work.likelihoods[d, answers.patterns[t]] += term


@routine
def _differentiate_cells(tally: Tally, work: _Scratch) -> None:
    """Find the log likelihood's derivatives by p and by L."""
    _fill(work.by_disease, 0.0)
    _fill(work.by_likelihood[0], 0.0)
    _fill(work.by_likelihood[1], 0.0)
    for c in range(tally.counts.size):
        b, r = np.uint64(tally.bins[c]), np.uint64(tally.patterns[c])
        p, healthy, diseased = work.disease[b], work.likelihoods[0, r], work.likelihoods[1, r]
        weight = tally.counts[c] / ((1 - p) * healthy + p * diseased)
        work.by_disease[b] += weight * (diseased - healthy)
        work.by_likelihood[0, r] += weight * (1 - p)
        work.by_likelihood[1, r] += weight * p


@routine
def _differentiate_smooth(smooth: Smooth, x: Floats, work: _Scratch) -> None:
    (size, bins), gradient = smooth.basis.shape, work.gradient
    for b in range(bins):
        work.by_disease[b] *= work.disease[b] * (1 - work.disease[b])
    _fill(gradient, 0.0)
    _combine(smooth.transposed, work.by_disease, 1.0, gradient)
    tau, by_tau = math.exp(x[size]), (smooth.centre - x[size]) / smooth.spread**2
    gradient[0] += 1 - 2 * _expit(x[0])
    for k in range(1, size):
        if k >= smooth.scaled:
            by_tau += gradient[k] * tau * x[k]
            gradient[k] = gradient[k] * tau - x[k]
        elif k >= WIGGLES:
            by_tau += (x[k] / tau) ** 2 - 1
            gradient[k] -= x[k] / tau**2
        else:
            gradient[k] -= x[k]
    gradient[size] = by_tau


@routine
def _differentiate_chances(answers: Answers, work: _Scratch) -> None:
    """Each log odds gains its expected yeses less its share of all its expected answers."""
    for d in range(2):
        _fill(work.by_slot[d], 0.0)
        for t in range(answers.patterns.size):
            expected = work.by_likelihood[d, answers.patterns[t]] * work.terms[d, t]
            for k in range(answers.starts[t], answers.starts[t + 1]):
                work.by_slot[d, np.uint64(answers.slots[np.uint64(k)])] += expected
        for q in range(answers.shapes.shape[0]):
            no = work.by_slot[d, 2 * q] + answers.shapes[q, 0]
            yes = work.by_slot[d, 2 * q + 1] + answers.shapes[q, 1]
            if answers.places[d, q] >= 0:
                work.gradient[answers.places[d, q]] = yes - (no + yes) * work.chances[d, 2 * q + 1]


@routine
def _differentiate(model: LatentModel, x: Floats, work: _Scratch) -> None:
    _find_disease(model.smooth, x, work)
    _find_likelihoods(model.answers, x, work)
    _differentiate_cells(model.tally, work)
    _differentiate_smooth(model.smooth, x, work)
    _differentiate_chances(model.answers, work)


@routine
def _log_density(model: LatentModel, x: Floats, work: _Scratch) -> float:
    """Follow `_differentiate`. The diseased class is that with the more positive references."""
    smooth, answers, tally = model
    size, level, excess = smooth.basis.shape[0], _expit(x[0]), 0.0
    total = math.log(level * (1 - level)) - ((x[size] - smooth.centre) / smooth.spread) ** 2 / 2
    precision = math.exp(-2 * x[size])
    for k in range(1, size):
        is_plain = k < WIGGLES or k >= smooth.scaled
        total -= x[k] ** 2 / 2 if is_plain else x[k] ** 2 * precision / 2 + x[size]
    for d in range(2):
        for slot in range(work.chances.shape[1]):
            if answers.places[d, slot // 2] >= 0:
                total += answers.shapes[slot // 2, slot % 2] * math.log(work.chances[d, slot])
    for c in range(tally.counts.size):
        p, r = work.disease[np.uint64(tally.bins[c])], np.uint64(tally.patterns[c])
        likelihood = (1 - p) * work.likelihoods[0, r] + p * work.likelihoods[1, r]
        total += tally.counts[c] * math.log(likelihood)
    for k in range(tally.references):
        excess += work.likelihoods[1, k] - work.likelihoods[0, k]
    return float(total) if excess > 0 else -math.inf


@kernel
def density_at(model: LatentModel, positions: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return for each position the log density, its gradient, p and L."""
    count, size = positions.shape
    work = _scratch(model, size)
    logs, gradients = np.empty(count), np.empty((count, size))
    disease = np.empty((count, work.disease.size))
    likelihoods = np.empty((count, 2, work.likelihoods.shape[1]))
    for i in range(count):
        _differentiate(model, positions[i], work)
        logs[i] = _log_density(model, positions[i], work)
        _copy(work.gradient, gradients[i])
        _copy(work.disease, disease[i])
        for d in range(2):
            _copy(work.likelihoods[d], likelihoods[i, d])
    return logs, gradients, disease, likelihoods


@kernel
def walk(
    model: LatentModel,
    start: Floats,
    roots: tuple[Floats, Floats],
    momenta: Floats,
    moves: Floats,
    step: float,
    tuning: tuple[float, float],
) -> tuple[Floats, float]:
    """Return a chain's positions, and its step at the end.

    Args:
        roots: R and its transpose, where RᵀR is about the posterior's covariance.
        momenta: Standard normal numbers for each move, which this uses up.
        moves: Each one's number of leapfrogs, a factor on its step, and a uniform to accept it by.
        tuning: The share of moves to accept, and how fast the step goes for that.
    """
    count, size = momenta.shape
    work, positions = _scratch(model, size), np.empty((count, size))
    here, gradient, x = np.empty(size), np.empty(size), np.empty(size)
    _copy(start, here)
    _differentiate(model, here, work)
    _copy(work.gradient, gradient)
    height = _log_density(model, here, work)
    for i in range(count):
        momentum, leapfrogs, length = momenta[i], int(moves[i, 0]), step * moves[i, 1]
        energy = _half_square(momentum) - height
        _copy(here, x)
        _combine(roots[1], gradient, length / 2, momentum)
        for left in range(leapfrogs - 1, -1, -1):
            _combine(roots[0], momentum, length, x)
            _differentiate(model, x, work)
            _combine(roots[1], work.gradient, length if left else length / 2, momentum)
        reached = _log_density(model, x, work)
        gain = energy - _half_square(momentum) + reached
        chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
        if moves[i, 2] < chance:
            _copy(x, here)
            _copy(work.gradient, gradient)
            height = reached
        _copy(here, positions[i])
        step *= math.exp(tuning[1] * (chance - tuning[0]))
    return positions, step
