"""The fully nonparametric method of Sun and others (2024)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .. import checks
from ..arrays import Floats
from ..curves.curve import Curves
from ..curves.targets import Targets
from ..errors import FitError, InputError
from ..kernels import inversion
from ..samples.sample import Sample
from ..uncertainty.draws import Draws
from ..uncertainty.fit import BatchFit, Fit, Origin
from ..uncertainty.intervals import Basis
from ..uncertainty.results import Method

_MOST_MERGED = 0.01  # fewer values that a map merges do no more harm than as many ties


def _odds(values: Floats) -> Floats:
    if values[0] < 0 or values[-1] == np.inf:
        raise InputError("NP's scale 'x/(1+x)' needs a finite marker that is never negative")
    return values / (1 + values)


def _minmax(values: Floats) -> Floats:
    if not np.isfinite(values[[0, -1]]).all():
        raise InputError("NP's scale 'minmax' needs a finite marker")
    return (values - values[0]) / (values[-1] - values[0])


_MAPS: dict[str, Callable[[Floats], Floats]] = {
    "logistic": expit,
    "x/(1+x)": _odds,
    "minmax": _minmax,
}


def _rearranged(values: Floats, counts: Floats, pi0: Floats, pi1: Floats, most: int) -> Curves:
    """Rearrange exactly: on ranks every step has one length, so that is a sort."""
    levels = inversion.invert_by_rank(counts, pi0, pi1, most)
    levels.sort(axis=2)
    cdfs, summaries = inversion.at_values(values, counts, levels, pi0, pi1)
    return Curves(values[0], cdfs, True, summaries)


def _curves_of(samples: Sequence[Sample]) -> Curves:
    """Fit several samples at once. The result has only the first one's values."""
    rankings = [sample.ranking for sample in samples]
    shape = len(samples), max(ranking.values.size for ranking in rankings)
    values, counts = np.zeros(shape), np.zeros((*shape, 2))
    for row, ranking in enumerate(rankings):
        size = ranking.values.size
        values[row, :size], counts[row, :size] = ranking.values, ranking.counts
    pi0, pi1 = np.array([x.pi0 for x in samples]), np.array([x.pi1 for x in samples])
    return _rearranged(values, counts, pi0, pi1, max(x.marker.size for x in samples))


def estimates_at_once(method: Method, samples: Sequence[Sample], targets: Targets) -> Floats | None:
    """Return each sample's estimates, if the method and the targets need no `Fit` for each."""
    if isinstance(method, NP) and method.scale == "ranks" and not targets.further:
        return targets.of_each(_curves_of(samples))
    return None


class RankFit(BatchFit):
    """NP's fit, rearranged on ranks."""

    def __init__(self, method: "NP", sample: Sample) -> None:
        found = _curves_of([sample])
        cdf0, cdf1 = found.cdfs[0]
        super().__init__(sample.ranking.values, cdf0, cdf1, True, found.summaries[0].tolist())
        self._sample, self.made_from = sample, Origin(method, Basis(sample, auc_factor=1.0))

    def _curves_under(self, draws: Draws) -> Curves:
        counts, most = draws.counts(self._sample), int(draws.weights.sum(axis=1).max())
        return _rearranged(self.cdf_steps.values[None], counts, *draws.accuracy[:2], most)


class LevelFit(Fit):
    """NP's fit, rearranged by levels as in the published tables."""

    def __init__(self, method: "NP", sample: Sample) -> None:
        ranking = sample.ranking
        mapped = _MAPS[method.scale](ranking.values)
        if inversion.merged_share(ranking.values, mapped) > _MOST_MERGED:
            raise FitError(
                f"NP's scale {method.scale!r} saturates: it cannot tell this marker's values "
                "apart. Centre and rescale the marker, or use scale='ranks'"
            )
        raw = inversion.invert_by_value(ranking.counts, sample.pi0, sample.pi1)
        self._levels, lengths = inversion.sublevel_lengths(mapped, raw, raw.argsort())
        self._composed, cdf0, cdf1, youden, cutoff = inversion.rearrange_by_levels(
            ranking.values, mapped, self._levels, lengths
        )
        auc = inversion.corrected_auc(ranking.counts, sample.pi0, sample.pi1)
        super().__init__(ranking.values, cdf0, cdf1, True, (auc, youden, cutoff))
        self.made_from = Origin(method, Basis(sample, auc_factor=1.0))

    def _roc(self, points: Floats) -> Floats:
        return 1 - self._composed[self._levels.searchsorted(1 - points, side="right") - 1]

    def _pauc(self, low: float, high: float) -> float:
        return 1 - inversion.mean_of_steps(self._levels, self._composed, 1 - high, 1 - low)


@dataclass(frozen=True, kw_only=True)
class NP:
    """Solve the two groups' mixtures for F0 and F1, and rearrange those to be monotone.

    The AUC is 1/2 + (A - 1/2) / (π0 + π1 - 1), where A is the Mann-Whitney statistic. It is
    not clipped, so it can pass 1.

    Args:
        scale: Where to rearrange. On "ranks" that is exact, and π0 = π1 = 1 gives the
            empirical ROC curve. "logistic", "x/(1+x)" and "minmax" map the marker into
            [0, 1] and rearrange by levels, as the paper's authors did.
    """

    scale: str = "ranks"

    def __post_init__(self) -> None:
        checks.choice("scale", self.scale, ["ranks", *_MAPS])

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Fit:
        """Estimate the ROC curve. No random numbers are used."""
        if self.scale == "ranks" or sample.ranking.values.size == 1:
            return RankFit(self, sample)
        return LevelFit(self, sample)
