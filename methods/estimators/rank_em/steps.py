"""A model that can take any shape: the probability of disease is a step function of the rank.

Between two bins it stays, or jumps to any of many levels, which include exactly 0 and 1. Jumps go
mostly one way, up or down with equal chance. That is a hidden Markov chain, so the posterior is
exact, also at a jump and where one class is absent.

Arrays have the axes (bin, direction, level). The falling direction has its levels in reverse, so
that both directions have the same transitions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...arrays import Floats, Integers
from .design import Mixing, centres

_CERTAIN = 50.0  # log odds whose probability rounds to 1
_JUMPS = 0.4  # the prior weight of a jump with the trend, over the root of the number of subjects
_AGAINST = 1.0  # the prior weight of any other jump
_PURE = 0.1  # the prior weight of the levels 0 and 1, where the others together have 1
_LASTING = 4.5  # the log of the prior weight that those two gain by lasting for the whole sample
_ONE_BIN = 0.05  # the most of that which one bin can give, since a tied block is only one value
_NEVER = 100.0  # a hazard that no path survives


class _Prior(NamedTuple):
    """The levels, and a weight for each path through them.

    A path starts at level k with weight `mass[k]`. After bin j it stays with weight 1, or jumps to
    k with weight `rates[j] * mass[k]`, times `against` plus 1 if k is higher. Bin j then multiplies
    a path at 0 or 1 by `lasting[j]`.
    """

    log_odds: Floats
    mass: Floats
    rates: Floats
    against: float
    lasting: Floats


def _prior(mixing: Mixing, sizes: Floats) -> _Prior:
    """Space the levels as Jeffreys's prior does, and as finely as the whole sample can tell."""
    root = math.sqrt(mixing.size)
    count = 12 + round(1.4 * root)
    angles = (np.arange(count) + 0.5) * np.pi / (2 * count)
    log_odds = np.concatenate([[-_CERTAIN], 2 * np.log(np.tan(angles)), [_CERTAIN]])
    mass = np.concatenate([[_PURE], np.full(count, 1 / count), [_PURE]])
    # A subject of the smaller class counts for more of the way through the sample.
    healthy = 1 - mixing.share
    knots = mixing.size * np.array([0, healthy, 1]), [0, (healthy + 0.5) / 2, 1]
    between = np.diff(np.interp(centres(sizes), *knots))
    within = np.diff(np.interp(np.append(0, sizes.cumsum()), *knots))
    rate = _JUMPS * root
    lasting = np.exp(_LASTING * np.minimum(within, _ONE_BIN))
    return _Prior(log_odds, mass, rate * between, _AGAINST / rate, lasting)


def _filter(weights: Floats, rates: Floats, prior: _Prior) -> Floats:
    """Multiply each bin's weights by those of all the paths that lead there, in place.

    Several chains run side by side. Each bin's weights are left adding up to 1, and the logs of
    the chains' totals are returned.
    """
    totals = np.empty((*weights.shape[:2], 1))
    arriving = prior.mass
    for here, total, rate in zip(weights, totals, rates, strict=True):
        here *= arriving
        np.add.reduce(here, axis=1, keepdims=True, out=total)
        here /= total
        arriving = np.add.accumulate(here, axis=1)
        arriving -= here
        arriving += prior.against
        arriving *= rate * prior.mass
        arriving += here
    return np.log(totals).sum(axis=(0, 2))


def _choose(weights: Floats, rng: np.random.Generator) -> Integers:
    """Draw a column from each row."""
    below = weights.cumsum(axis=1)
    return (below < below[:, -1:] * (1 - rng.random((len(below), 1)))).sum(axis=1)


class Steps(NamedTuple):
    """The posterior. `filtered` has each level's probability, given the bins up to that one."""

    prior: _Prior
    filtered: Floats
    falling: float
    disease: Floats
    log_evidence: float

    def _hazards(self) -> Floats:
        """Return a running sum over (direction, level, bin), flattened in that order.

        A level lasts back from one place to an earlier one with probability exp(-difference).
        """
        prior, before = self.prior, self.filtered[:-1]
        jumping = (before.cumsum(axis=2) - before + prior.against) * prior.mass
        jumping *= prior.rates[:, None, None]
        hazards = np.full((2, prior.mass.size, len(self.filtered)), _NEVER)
        hazards[:, :, 1:] = np.log1p(jumping / before).transpose(1, 2, 0)
        return hazards.cumsum()

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return log odds in each bin, a row for each draw. Paths run back from jump to jump."""
        prior, filtered, hazards = self.prior, self.filtered, self._hazards()
        bins, _, levels = filtered.shape
        falls = (rng.random(count) < self.falling).astype(int)
        rows, last = np.arange(count), np.full(count, bins - 1)
        level = _choose(filtered[-1, falls], rng)
        jumps = np.zeros((count, bins), int)
        jumps[:, -1] = level
        while rows.size:
            first = (falls[rows] * levels + level) * bins
            reach = hazards[first + last] - rng.standard_exponential(rows.size)
            last = hazards.searchsorted(reach) - first - 1
            going = last >= 0
            rows, later, last = rows[going], level[going], last[going]
            moves = prior.against + (np.arange(levels) < later[:, None])
            level = _choose(filtered[last, falls[rows]] * moves, rng)
            jumps[rows, last] = level - later
        paths = jumps[:, ::-1].cumsum(axis=1)[:, ::-1]
        return prior.log_odds[paths] * (1 - 2 * falls[:, None])


def fit_steps(mixing: Mixing, counts: Floats) -> Steps:
    """Fit the model to `counts[bin, reference]`."""
    prior = _prior(mixing, counts.sum(axis=1))
    log_likelihood = counts @ np.log(mixing.labels(prior.log_odds))
    best = log_likelihood.max(axis=1, keepdims=True)
    without_data = np.ones_like(log_likelihood)
    without_data[:, [0, -1]] = prior.lasting[:, None]
    rising = without_data * np.exp(np.maximum(log_likelihood - best, -200))
    falling = rising[:, ::-1]
    # Read from the last bin, a rising chain falls. The fifth chain gives the prior's total.
    chains = np.stack([rising, falling, falling[::-1], rising[::-1], without_data], axis=1)
    forth, back = np.append(prior.rates, 0), np.append(prior.rates[::-1], 0)
    rates = np.column_stack([forth, forth, back, back, forth])[:, :, None]
    log_totals = _filter(chains, rates, prior)

    either = np.logaddexp(*log_totals[:2])
    directions = np.exp(log_totals[:2] - either)
    filtered = chains[:, :2].copy()
    disease = np.zeros(len(counts))
    for way, (own, sign) in enumerate([(rising, 1), (falling, -1)]):
        given_all = filtered[:, way] / (own * prior.mass) * chains[::-1, 2 + way, ::-1]
        mean = given_all @ expit(sign * prior.log_odds) / given_all.sum(axis=1)
        disease += directions[way] * mean
    log_evidence = either - math.log(2) - log_totals[4] + best.sum()
    return Steps(prior, filtered, float(directions[1]), disease, float(log_evidence))
