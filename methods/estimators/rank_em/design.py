"""Bins of pooled ranks, and what each curve of the library predicts in them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from ...arrays import Floats, Integers
from ...kernels.likelihood import pooled_share
from .families import SEPARATIONS, library

_STEEP = 2.2
"""From this separation up, it matters at which rank the diseased begin."""
_OFFSETS = 0.6 * np.arange(-4, 5)  # in standard deviations of the number of diseased
_CURVES_IN_A_BATCH = 64  # which stay in the CPU's cache
_SUDDEN = 5.0  # the χ² that suggests a jump
_MOST_CUTS, _MOST_JUMPS = 500, 16  # these bound the memory


class Mixing(NamedTuple):
    """How the reference mixes the true classes in one sample."""

    n: float
    m: float
    pi0: float
    pi1: float

    @property
    def size(self) -> float:
        """The number of subjects."""
        return self.n + self.m

    @property
    def share(self) -> float:
        """λ*, the expected share of diseased subjects."""
        return pooled_share(self.n, self.m, self.pi0, self.pi1)

    @property
    def spread(self) -> float:
        """The standard deviation of the number of diseased subjects."""
        return math.sqrt(self.n * self.pi0 * (1 - self.pi0) + self.m * self.pi1 * (1 - self.pi1))

    @property
    def rates(self) -> tuple[float, float]:
        """P(case | healthy) and P(case | diseased), within the sample."""
        cases = self.m / self.size
        return cases * (1 - self.pi1) / (1 - self.share), cases * self.pi1 / self.share

    def labels(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """Return P(control) and P(case), given the log odds of disease."""
        (if_healthy, if_diseased), diseased, healthy = self.rates, expit(log_odds), expit(-log_odds)
        control = (1 - if_healthy) * healthy + max(1 - if_diseased, 0) * diseased
        return control + 1e-300, if_healthy * healthy + if_diseased * diseased + 1e-300


def totals(counts: Floats, ends: Integers) -> Floats:
    """Add up the values of each group, given the last of each."""
    return np.add.reduceat(counts, np.append(0, ends[:-1] + 1))


def centres(sizes: Floats) -> Floats:
    """Return the middle rank of each group."""
    return sizes.cumsum() - sizes / 2


@lru_cache(maxsize=16)
def _ideal_edges(mixing: Mixing) -> Floats:
    """Return ranks that lie close together in the tails, and where the diseased may begin."""
    size, healthy = mixing.size, mixing.size * (1 - mixing.share)
    step = min(0.25, 1.1 * size**-0.22)
    levels = ndtr(np.arange(-6, 6, step))
    gap = healthy + mixing.spread * np.linspace(-2.7, 2.7, 10)
    return np.concatenate([healthy * levels, healthy + (size - healthy) * levels, gap])


def coarse_ends(mixing: Mixing, ranks: Floats) -> Integers:
    """Return the last value of each of the library's bins, given the subjects up to each value."""
    halfway = (ranks[:-1] + ranks[1:]) / 2
    nearest = np.unique(halfway.searchsorted(_ideal_edges(mixing)))
    # A large block of ties has a bin to itself.
    tied = np.flatnonzero(np.diff(ranks) > max(mixing.size / 50, 1))
    return np.unique(np.concatenate([nearest, tied, tied + 1, [ranks.size - 1]]))


def _changes(counts: Floats) -> Floats:
    """Return for each bin the χ² between the bins on its two sides, or 0 if it has only one."""
    (a, b), (c, d) = counts[:-2].T, counts[2:].T
    margins = (a + b) * (c + d) * (a + c) * (b + d)
    changes = np.zeros(len(counts))
    changes[1:-1] = (a + b + c + d) * (a * d - b * c) ** 2 / np.maximum(margins, 1e-300)
    return changes


def _about_a_jump(counts: Floats, change: float) -> Floats:
    """Return ranks that crowd in on the likeliest place of a jump among these values.

    They come as close as a jump with this χ² can be placed.
    """
    ranks, cases = counts.sum(axis=1).cumsum(), counts[:, 1].cumsum()
    place = ranks[np.abs(cases / cases[-1] - ranks / ranks[-1]).argmax()]
    reach = math.asinh(change)
    offsets = np.sinh(np.linspace(-reach, reach, 2 * round(4 * reach) + 1)) / change
    return place + offsets * ranks[-1] / 2


def fine_ends(mixing: Mixing, counts: Floats, coarse: Integers) -> Integers:
    """Cut those bins that are wide, and then cut finely where the share of cases jumps."""
    ranks = counts.sum(axis=1).cumsum()
    halfway, edges = (ranks[:-1] + ranks[1:]) / 2, np.append(0, ranks[coarse])
    widest = mixing.size / min(3.5 * mixing.size**0.4, _MOST_CUTS)
    reached = np.append(0, (1 + np.diff(edges) // widest).cumsum())
    even = np.interp(np.arange(1, reached[-1]), reached, edges)
    ends = np.union1d(coarse, halfway.searchsorted(even))
    changes, starts, found = _changes(totals(counts, ends)), np.append(0, ends + 1), [ends]
    while len(found) <= _MOST_JUMPS and changes.max() > _SUDDEN:
        middle = changes.argmax()
        first, stop = starts[middle - 1], starts[middle + 2]
        wanted = _about_a_jump(counts[first:stop], changes[middle])
        found.append(halfway.searchsorted(counts[:first].sum() + wanted))
        changes[middle - 1 : middle + 2] = 0
    return np.unique(np.concatenate(found))


class Predictions(NamedTuple):
    """For each curve, at each of some shares of diseased subjects, a row over the bins.

    `log_labels[k]` has log P(control) in each bin, and then log P(case). Rows of one curve are
    adjacent, and `curve` says which that is. `towards_next` has a row for each curve: the change
    in its log odds over one step of the separation.
    """

    curve: Integers
    log_odds: Floats
    log_labels: Floats
    log_prior: Floats
    towards_next: Floats


@lru_cache(maxsize=16)
def predictions(mixing: Mixing, ends: tuple[float, ...]) -> Predictions:
    """Return P(diseased | bin) for bins that end at these ranks."""
    curves, size, share = library(), mixing.size, mixing.share
    offsets = _OFFSETS * mixing.spread if mixing.spread > 0.3 else np.zeros(1)
    repeats = np.where(np.abs(curves.separation) > _STEEP, offsets.size, 1)
    curve = np.repeat(np.arange(repeats.size), repeats)
    offset = np.concatenate([offsets if count > 1 else [0.0] for count in repeats])
    shares = np.clip(share + offset / size, share / 4, 1 - (1 - share) / 4)[:, None]
    edges = np.append(0, ends) / size
    below = np.empty((curve.size, edges.size))
    for start in range(0, curve.size, _CURVES_IN_A_BATCH):
        rows = slice(start, start + _CURVES_IN_A_BATCH)
        diseased = shares[rows] * curves.cdf1[curve[rows]]
        pooled = (1 - shares[rows]) * curves.cdf0[curve[rows]] + diseased
        apart = 2 * np.arange(curve.size)[rows, None]  # so that one call serves many curves
        below[rows] = np.interp(edges + apart, (pooled + apart).ravel(), diseased.ravel())
    least = 0.02 / max(size, 1000)  # the data must be able to lift it
    log_odds = logit((np.diff(below) / np.diff(edges)).clip(least, 1 - least))
    log_prior = curves.log_prior[curve] - np.log(repeats[curve])
    by_shape = log_odds[offset == 0].reshape(-1, SEPARATIONS.size, len(ends))
    towards_next = np.gradient(by_shape, axis=1).reshape(-1, len(ends))
    log_labels = np.log(np.hstack(mixing.labels(log_odds)))
    return Predictions(curve, log_odds, log_labels, log_prior, towards_next)
