"""This project's estimator: the paper's likelihood on ranks, with nothing to tune."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ...arrays import Floats, Integers
from ...curves.curve import Curves
from ...curves.targets import Targets
from ...samples.accuracy import Accuracy
from ...samples.sample import Sample
from ...uncertainty.delong import design_effect
from ...uncertainty.fit import Fit, Origin
from ...uncertainty.intervals import BY_RANKS, Basis
from ...uncertainty.resampling import Resampling, Source
from .design import Mixing, bin_ends
from .pairing import Pairing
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


class RankEMFit(Fit):
    """The fit of `RankEM`. Its intervals come from draws of the posterior."""

    def __init__(self, method: "RankEM", sample: Sample) -> None:
        ranking = sample.ranking
        counts = ranking.counts / design_effect(sample)  # what clustered rows are worth
        self._sizes = counts.sum(axis=1)
        self._mixing = Mixing._make([*counts.sum(axis=0).tolist(), sample.pi0, sample.pi1])
        self._ends = bin_ends(self._mixing, self._sizes.cumsum())
        binned = _totals(counts, self._ends)
        self._bins, self._posterior = _centres(binned.sum(axis=1)), posterior(self._mixing, binned)
        by_bin = logit(self._posterior.disease().clip(1e-12, 1 - 1e-12))
        self._log_odds = np.interp(_centres(self._sizes), self._bins, by_bin)
        cdf0, cdf1 = _cdfs(self._log_odds, self._sizes)
        super().__init__(ranking.values, cdf0, cdf1, True)
        # A posterior's standard errors make no test.
        self._sample, self.made_from = sample, Origin(method, Basis(sample, tests=(BY_RANKS,)))

    def log_density_ratio(self, t: ArrayLike) -> Any:
        """Return h(t) = log f1(t)/f0(t). As ranks do, it steps at the sample's values."""
        h = self._log_odds - logit(self._mixing.share)
        steps = self.cdf_steps
        return steps.height(h, np.maximum(np.asarray(t, dtype=float), steps.values[0]))

    @property
    def posterior(self) -> Floats:
        """Each subject's probability of disease given marker and reference, in row order."""
        sample = self._sample
        h = self.log_density_ratio(sample.marker)
        return sample.accuracy.probability_of_disease(sample.reference, h)

    def _summaries(self, log_odds: Floats, targets: Targets, rng: np.random.Generator) -> Floats:
        """Return the estimands of some draws, with the pooled marker drawn by Rubin's bootstrap.

        In a large sample, neighbouring values are grouped, more finely than its error can show.
        """
        ranks = self._sizes.cumsum()
        even = np.linspace(0, ranks[-1], 100 + 8 * math.isqrt(int(ranks[-1])))
        ends = np.union1d(self._ends, ranks.searchsorted(even[1:]))
        sizes = _totals(self._sizes, ends)
        values = self.cdf_steps.values[ranks.searchsorted(centres := _centres(sizes))]
        places = np.interp(centres, self._bins, np.arange(self._bins.size))
        spread = np.maximum(1 - np.abs(places - np.arange(self._bins.size)[:, None]), 0)
        parts = []
        for batch in np.array_split(
            log_odds, 1 + len(log_odds) * sizes.size // _NUMBERS_IN_A_BATCH
        ):
            cdfs = _cdfs(batch @ spread, rng.standard_gamma(sizes, (len(batch), sizes.size)))
            parts.append(targets.of_each(Curves.joined(values, cdfs)))
        return np.concatenate(parts)

    def source_of_draws(self, targets: Targets, plan: Resampling) -> Source:
        """Draw from the posterior, which the draws of the subjects only put in order."""
        rng, sample = np.random.default_rng(plan.seed), self._sample
        drawn = self._summaries(self._posterior.draw(plan.total, rng), targets, rng)

        def under(accuracy: Accuracy) -> Floats:
            return targets.under(accuracy).of(RankEM().fit(sample.assuming(accuracy)))[0]

        pairing = Pairing(sample, self._log_odds, targets, drawn, under)
        source = super().source_of_draws(targets, plan)
        return source._replace(refit=pairing.refit, finish=pairing.finish, posterior=drawn)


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
