"""This project's estimator: the paper's likelihood on ranks, with nothing to tune."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri

from ...arrays import Floats, Integers
from ...curves.targets import Targets
from ...kernels.curves import summarise_each
from ...samples.accuracy import Accuracies
from ...samples.sample import Sample
from ...uncertainty.fit import Fit, summarised
from ...uncertainty.resampling import Refits, Resampler, Resamples
from ...uncertainty.results import read_result
from ..em.fit import posterior_probability
from .design import Mixing, bin_ends
from .posterior import posterior

_NUMBERS_IN_A_BATCH = 20_000  # which stay in the CPU's cache


def _totals(counts: Floats, ends: Integers, axis: int = 0) -> Floats:
    """Add up the values of each group, given the last of each."""
    return np.add.reduceat(counts, np.append(0, ends[:-1] + 1), axis)


def _centres(sizes: Floats) -> Floats:
    return sizes.cumsum() - sizes / 2


def _cdfs(log_odds: Floats, weights: Floats) -> Floats:
    """Return F0 and F1, which share out the subjects at each value."""
    diseased = weights * expit(log_odds)
    cdfs = np.stack([weights - diseased, diseased], axis=-2).cumsum(axis=-1)
    return cdfs / cdfs[..., -1:]


def _ranks(draws: Floats) -> Integers:
    return draws.argsort(axis=0, kind="stable").argsort(axis=0, kind="stable")


def _in_order_of(effects: Floats, draws: Floats, targets: Targets) -> Floats:
    """Give each row of effects the draw of its rank. What describes one cutoff stays together."""
    groups: dict[str | int, list[int]] = {}
    for place, (estimand, _) in enumerate(targets.slots):
        groups.setdefault(estimand.at_cutoff or place, []).append(place)
    ordered = np.empty_like(draws)
    for places in groups.values():
        rates = [k for k in places if not targets.slots[k][0].in_marker_units] or places
        rows = draws[:, rates].sum(axis=1).argsort(kind="stable")
        ordered[:, places] = draws[np.ix_(rows[_ranks(effects[:, rates].sum(axis=1))], places)]
    return ordered


class RankEMFit(Fit):
    """The fit of `RankEM`. Its intervals come from draws of the posterior."""

    _sample: Sample

    def __init__(self, method: "RankEM", sample: Sample) -> None:
        table = sample._table
        self._sizes = table.counts.sum(axis=1)
        self._mixing = Mixing(sample.n, sample.m, sample.pi0, sample.pi1)
        self._ends = bin_ends(self._mixing, self._sizes.cumsum())
        binned = _totals(table.counts, self._ends)
        self._bins, self._posterior = _centres(binned.sum(axis=1)), posterior(self._mixing, binned)
        by_bin = logit(self._posterior.disease().clip(1e-12, 1 - 1e-12))
        self._log_odds = np.interp(_centres(self._sizes), self._bins, by_bin)
        cdf0, cdf1 = _cdfs(self._log_odds, self._sizes)
        super().__init__(table.values, cdf0, cdf1, True)
        self._method, self._sample = method, sample

    def log_density_ratio(self, t: ArrayLike) -> Any:
        """Return h(t) = log f1(t)/f0(t). As ranks do, it steps at the sample's values."""
        h = self._log_odds - logit(self._mixing.share)
        return self._step(h, np.maximum(np.asarray(t, dtype=float), self._values[0]))

    @property
    def posterior(self) -> Floats:
        """Each subject's probability of disease given marker and reference, in row order."""
        sample = self._sample
        h = self.log_density_ratio(sample.marker)
        return posterior_probability(sample, h, sample.pi0, sample.pi1)

    def _summaries(self, log_odds: Floats, targets: Targets, rng: np.random.Generator) -> Floats:
        """Return the estimands of some draws, with the pooled marker drawn by Rubin's bootstrap.

        In a large sample, neighbouring values are grouped, more finely than its error can show.
        """
        ranks = self._sizes.cumsum()
        even = np.linspace(0, ranks[-1], 100 + 8 * math.isqrt(int(ranks[-1])))
        ends = np.union1d(self._ends, ranks.searchsorted(even[1:]))
        sizes = _totals(self._sizes, ends)
        values = self._values[ranks.searchsorted(centres := _centres(sizes))]
        places = np.interp(centres, self._bins, np.arange(self._bins.size))
        spread = np.maximum(1 - np.abs(places - np.arange(self._bins.size)[:, None]), 0)
        parts = []
        for batch in np.array_split(
            log_odds, 1 + len(log_odds) * sizes.size // _NUMBERS_IN_A_BATCH
        ):
            cdfs = _cdfs(batch @ spread, rng.standard_gamma(sizes, (len(batch), sizes.size)))
            fill = partial(summarise_each, values, cdfs)
            parts.append(summarised(fill, len(batch), values, True, targets).estimates)
        return np.concatenate(parts)

    def _under(self, pi0: float, pi1: float, targets: Targets) -> Floats:
        sample = Sample(self._sample.marker, self._sample.reference, pi0, pi1)
        return read_result(RankEM().fit(sample), targets).estimates

    def _with_accuracy(self, draws: Floats, accuracies: Accuracies, targets: Targets) -> Floats:
        """Add what each draw of π0 and π1 does to the estimates, as a few refits show it."""
        stated, moved = self._mixing[2:], draws.copy()
        estimates = read_result(self, targets).estimates
        for group, values in enumerate(accuracies[:2]):
            if np.nanmin(values) == np.nanmax(values):
                continue
            lowest = 1.02 - stated[1 - group]
            nodes = np.nanquantile(values, [0.01, 0.2, 0.8, 0.99]).clip(lowest).clip(max=1)
            nodes = np.union1d(nodes, stated[group])
            pairs = ((x, stated[1]) if group == 0 else (stated[0], x) for x in nodes)
            with np.errstate(invalid="ignore"):  # a cutoff may be infinite
                effects = np.array([self._under(a, b, targets) - estimates for a, b in pairs])
            effects[~np.isfinite(effects)] = 0.0
            moved += np.column_stack([np.interp(values, nodes, column) for column in effects.T])
        for place, (estimand, _) in enumerate(targets.slots):
            moved[:, place] = moved[:, place].clip(*estimand.bounds)
        return moved

    def _resampler(self, targets: Targets, total: int, seed: int) -> Resampler:
        """Draw from the posterior, and let resamples only put the draws in order.

        Each resample has a first-order effect on each estimate, and takes the draw of that rank.
        So the draws vary together with another marker's, and with an estimated π0 and π1.
        """
        rng = np.random.default_rng(seed)
        log_odds = self._posterior.draw(total, rng)
        draws = self._summaries(log_odds, targets, rng)

        @cache
        def influence() -> Floats:
            scores = ndtri((_ranks(draws) + 0.5) / total)
            return np.log(np.stack(self._mixing.labels(log_odds), -1)).reshape(total, -1).T @ scores

        def effects(resamples: Resamples) -> Refits:
            counts = _totals(resamples.counts, self._ends, axis=1)
            return Refits(counts.reshape(len(counts), -1) @ influence(), np.ones(len(counts), bool))

        def finish(found: Floats, accuracies: Accuracies) -> Floats:
            ordered = _in_order_of(found, draws, targets)
            return self._with_accuracy(ordered, accuracies, targets)

        return Resampler(effects, finish, draws)


@dataclass(frozen=True)
class RankEM:
    """The paper's likelihood on the ranks, averaged over ROC curves that the data may bend.

    It starts from families of curves, from useless to nearly perfect, and lets each bend smoothly
    by as much as the data call for. The estimate is finite on every sample, uses no random
    numbers, and does not change under an increasing transformation of the marker.
    """

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> RankEMFit:
        """Estimate the ROC curve."""
        return RankEMFit(self, sample)
