"""The fully nonparametric method of Sun and others (2024)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .. import checks
from ..arrays import Floats
from ..errors import FitError, InputError
from ..kernels import inversion
from ..kernels.curves import Output
from ..samples.sample import Sample
from ..uncertainty.delong import mann_whitney
from ..uncertainty.fit import Fit, KernelFit
from ..uncertainty.resampling import Resamples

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


def auc_variance(samples: Sequence[Sample], excess: float) -> float:
    """Return the variance of NP's AUC less 1/2, or less a paired one, which is `excess`.

    It is DeLong's over (π0 + π1 - 1)², plus that from estimating π0 and π1.
    """
    first = samples[0]
    variance = mann_whitney(samples)[1]
    for correct, total in filter(None, first._validation):
        share = (correct + 0.5) / (total + 1)  # the mean of Jeffreys's posterior
        variance += excess**2 * share * (1 - share) / (total + 2)
    return variance / (first.pi0 + first.pi1 - 1) ** 2


class _InversionFit(Fit):
    """What the two rearrangements share: the AUC and its variance."""

    def __init__(self, method: "NP", sample: Sample, cdf0: Floats, cdf1: Floats) -> None:
        super().__init__(sample._table.values, cdf0, cdf1, True)
        self._method, self._sample = method, sample
        self.auc = inversion.corrected_auc(sample._table.counts, sample.pi0, sample.pi1)

    def _auc_variance(self, other: Fit | None = None) -> float | None:
        if other is not None and not isinstance(other, _InversionFit):
            return None
        samples = [fit._sample for fit in (self, other) if fit and fit._sample]
        return auc_variance(samples, self.auc - (other.auc if other else 0.5))


def _sorted_levels(counts: Floats, pi0: Floats, pi1: Floats) -> Floats:
    """Rearrange exactly: on ranks every step has one length, so that is a sort."""
    levels = inversion.invert_by_rank(counts, pi0, pi1)
    levels.sort(axis=2)
    return levels


class RankFit(_InversionFit, KernelFit):
    """NP's fit, rearranged on ranks."""

    def __init__(self, method: "NP", sample: Sample) -> None:
        counts = sample._table.counts
        levels = _sorted_levels(counts[None], np.array([sample.pi0]), np.array([sample.pi1]))
        super().__init__(method, sample, *inversion.at_values(counts, levels[0]))

    def _summarise(self, resamples: Resamples, output: Output) -> None:
        values, counts, pi0, pi1, *_ = resamples
        levels = _sorted_levels(counts, pi0, pi1)
        inversion.summarise_inversions(values, counts, levels, pi0, pi1, output)


class LevelFit(_InversionFit):
    """NP's fit, rearranged by levels as in the published tables."""

    def __init__(self, method: "NP", sample: Sample) -> None:
        table = sample._table
        mapped = _MAPS[method.scale](table.values)
        if inversion.merged_share(table.values, mapped) > _MOST_MERGED:
            raise FitError(
                f"NP's scale {method.scale!r} saturates: it cannot tell this marker's values "
                "apart. Centre and rescale the marker, or use scale='ranks'"
            )
        raw = inversion.invert_by_value(table.counts, sample.pi0, sample.pi1)
        self._levels, lengths = inversion.sublevel_lengths(mapped, raw, raw.argsort())
        self._composed, cdf0, cdf1, youden, cutoff = inversion.rearrange_by_levels(
            table.values, mapped, self._levels, lengths
        )
        super().__init__(method, sample, cdf0, cdf1)
        self.youden, self.cutoff = youden, cutoff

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
        if self.scale == "ranks" or sample._table.values.size == 1:
            return RankFit(self, sample)
        return LevelFit(self, sample)


@dataclass(frozen=True)
class Oracle:
    """The empirical ROC curve on the true statuses: what a gold standard would have bought.

    It needs `sample.diseased`, and so serves in simulations alone.
    """

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Fit:
        """Estimate the ROC curve. Its intervals resample within the true groups."""
        if sample.diseased is None:
            raise InputError("The oracle needs the true statuses, as Sample(..., diseased=...)")
        if sample.diseased.all() or not sample.diseased.any():
            raise FitError("The subjects are all truly healthy, or all truly diseased")
        return NP().fit(Sample(sample.marker, sample.diseased, 1.0, 1.0))
