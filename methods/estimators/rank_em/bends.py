"""The library's posterior of the log odds of disease over the bins, as a mixture of normals.

Each component is one curve of the library plus a smooth bend with a normal prior. It is fitted by
Fisher's scoring, and Laplace's approximation gives its weight.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ...arrays import Floats, Integers
from .design import Mixing, centres, predictions
from .families import library


class _Bend(NamedTuple):
    """A prior for bends, whose k-th cosine has the standard deviation `size` / k**`decay`."""

    weight: float
    size: float
    decay: float


_BENDS = (_Bend(0.77, 0.15, 1.5), _Bend(0.2, 0.9, 1.2), _Bend(0.03, 0.8, 0.4))
_WIDEN = 1.03
"""Draws are spread this much wider, to keep the coverage up on shapes that the library lacks."""
_LEVEL = 0.3  # the prior standard deviation of a shift in all the log odds, beside a bend's
_CURVES = 24
_TEMPER = 0.7  # a bend forgives some misfit, so curves are chosen by a flatter likelihood
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 60, 2.0, 0.05
_SCORES = np.linspace(-6, 6, 241)


class Bends(NamedTuple):
    """Component k has log odds `modes[k] + e @ bases[k]`, where e has this `precision[k]`."""

    weights: Floats
    modes: Floats
    bases: Floats
    precision: Floats
    log_evidence: float

    def disease(self) -> Floats:
        """Return the probability of disease in each bin."""
        return self.weights @ expit(self.modes)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return log odds in each bin, a row for each draw, in the order of the components."""
        evenly = (np.arange(count) + rng.random()) / count
        chosen = self.weights.cumsum()[:-1].searchsorted(evenly)
        used, starts, sizes = np.unique(chosen, return_index=True, return_counts=True)
        spreads = np.linalg.inv(np.linalg.cholesky(self.precision[used])) @ self.bases[used]
        draws, errors = self.modes[chosen], rng.standard_normal((count, self.bases.shape[1]))
        for start, stop, spread in zip(starts, starts + sizes, spreads, strict=True):
            draws[start:stop] += errors[start:stop] @ spread
        mean = self.weights @ self.modes
        return mean + _WIDEN * (draws - mean)


class _Starts(NamedTuple):
    """Some curves' log odds, their change towards the next separation, and their log priors."""

    log_odds: Floats
    towards_next: Floats
    log_prior: Floats
    separation: float


def _thinned(weights: Floats) -> tuple[Integers, Floats]:
    """Keep the heavy curves, and evenly spaced ones of the rest, with the chance that each had.

    This is Fearnhead and Clifford's resampling. The useless curve always stays, since a bend can
    take it anywhere.
    """
    weights = weights + 1e-300
    tails = np.sort(weights).cumsum()[::-1][:_CURVES]
    chance = np.minimum(weights / (tails / np.arange(_CURVES, 0, -1)).min(), 1)
    chance[0] = 1
    order = np.argsort(library().separation, kind="stable")
    kept = order[np.diff(np.floor(chance[order].cumsum() + 0.5), prepend=0) > 0]
    return kept, chance[kept]


def _starts(mixing: Mixing, counts: Floats) -> _Starts:
    """Choose curves by their likelihood before any bend, each at its likeliest share."""
    table = predictions(mixing, tuple(counts.sum(axis=1).cumsum().tolist()))
    likelihood = table.log_labels @ counts.T.ravel()
    scores, first = likelihood + table.log_prior, np.flatnonzero(np.diff(table.curve, prepend=-1))
    totals = np.logaddexp.reduceat(scores, first)
    weights = np.exp(totals - totals.max())
    kept, chance = _thinned(weights**_TEMPER)
    best = np.lexsort([-scores, table.curve])[first][kept]
    return _Starts(
        table.log_odds[best],
        table.towards_next[kept],
        totals[kept] - likelihood[best] - np.log(chance),
        float(weights @ library().separation / weights.sum()),
    )


def _cosines(mixing: Mixing, ranks: Floats, separation: float) -> Floats:
    """Return a constant and cosines, on the scale of a binormal marker so separated."""
    x = np.sort(np.append(_SCORES, _SCORES + separation))
    pooled = (1 - mixing.share) * ndtr(x) + mixing.share * ndtr(x - separation)
    marker = np.interp(ranks / mixing.size, pooled, x)
    reach = max(2.5, math.sqrt(2 * math.log(mixing.size)) - 0.7)
    low, high = min(separation, 0) - reach, max(separation, 0) + reach
    orders = np.arange(max(6, round(1.5 * mixing.size**0.25)) + 1)
    return np.cos(np.pi * orders[:, None] * ((marker - low) / (high - low)).clip(0, 1))


class _Model(NamedTuple):
    """Components with log odds `starts + b @ bases`, and a prior precision `stiffness` on b."""

    mixing: Mixing
    counts: Floats
    starts: Floats
    bases: Floats
    stiffness: Floats

    def log_odds(self, b: Floats) -> Floats:
        return self.starts + (b[:, None, :] @ self.bases)[:, 0]

    def expansion(self, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each log posterior, with its gradient and its expected information.

        A further term holds the number of diseased near its expectation, within binomial error.
        """
        mixing, (controls, cases), log_odds = self.mixing, self.counts.T, self.log_odds(b)
        sizes, p, (control, case) = controls + cases, expit(log_odds), mixing.labels(log_odds)
        scale = math.sqrt(mixing.size * mixing.share * (1 - mixing.share))
        excess = (p @ sizes - mixing.size * mixing.share) / scale
        value = np.log(control) @ controls + np.log(case) @ cases
        value -= ((self.stiffness * b * b).sum(axis=1) + excess**2) / 2
        slope = (mixing.rates[1] - mixing.rates[0]) * p * (1 - p)
        scores = np.stack([slope * (cases / case - controls / control), p * (1 - p) * sizes], -1)
        gradient, pull = (self.bases @ scores).transpose(2, 0, 1)
        gradient = gradient - self.stiffness * b - excess[:, None] * pull / scale
        weighted = self.bases * (sizes * slope**2 / (control * case))[:, None, :]
        information = weighted @ self.bases.transpose(0, 2, 1)
        information += pull[:, :, None] * pull[:, None, :] / scale**2
        information[:, *np.diag_indices(b.shape[1])] += self.stiffness
        return value, gradient, information


def _maximise(model: _Model, log_prior: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each component's coefficients, precision and log weight. A bad step is halved."""
    b, step = np.zeros((2, *model.stiffness.shape))
    best = np.full(len(b), -np.inf)
    for _ in range(_MOST_STEPS):
        value, gradient, information = model.expansion(b)
        newton = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
        gain, fell = (gradient * newton).sum(axis=1) / 2, value < best - 1e-9
        best = np.maximum(best, value)
        hopeful = best + log_prior + 10 * gain > (best + log_prior).max() - 12
        if not (hopeful & (fell | (gain > _TOLERANCE))).any():
            break
        reach = np.abs(newton[:, None, :] @ model.bases).max(axis=2)
        newton /= np.maximum(reach / _LONGEST_STEP, 1)
        step = np.where(fell[:, None], step / 2, newton)
        b = b + np.where(fell[:, None], -step, step)
    else:
        b = b - np.where(fell[:, None], -step, step)  # back to where the expansion was taken
    near = gain <= _TOLERANCE
    log_weights = value + near * gain + log_prior - np.linalg.slogdet(information)[1] / 2
    return b + near[:, None] * newton, information, log_weights


def fit_bends(mixing: Mixing, counts: Floats) -> Bends:
    """Fit the model to `counts[bin, reference]`."""
    sizes, starts = counts.sum(axis=1), _starts(mixing, counts)
    cosines = _cosines(mixing, centres(sizes), starts.separation)
    shared = np.broadcast_to(cosines, (len(starts.log_odds), *cosines.shape))
    bases = np.concatenate([starts.towards_next[:, None], shared], axis=1)
    orders = np.arange(1, len(cosines))
    # Half a step towards the next separation fills the gaps in the library.
    spreads = np.array([[0.5, _LEVEL + x.size, *(x.size * orders**-x.decay)] for x in _BENDS])
    bend_prior = np.log([bend.weight for bend in _BENDS]) - np.log(spreads).sum(axis=1)
    model = _Model(
        mixing,
        counts,
        np.repeat(starts.log_odds, len(_BENDS), axis=0),
        np.repeat(bases, len(_BENDS), axis=0),
        np.tile(spreads**-2.0, (len(bases), 1)),
    )
    b, precision, log_weights = _maximise(model, np.add.outer(starts.log_prior, bend_prior).ravel())
    weights = np.exp(log_weights - log_weights.max())
    kept = weights > 1e-5
    log_evidence = np.logaddexp.reduce(log_weights) - np.logaddexp.reduce(library().log_prior)
    return Bends(
        weights[kept] / weights[kept].sum(),
        model.log_odds(b)[kept],
        model.bases[kept],
        precision[kept],
        float(log_evidence),
    )
