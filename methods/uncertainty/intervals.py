"""Standard errors, intervals and p-values from bootstrap draws."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .. import checks
from ..arrays import Flags, Floats
from ..curves.dependence import Dependence
from ..curves.points import OperatingPoint
from ..curves.targets import Targets
from ..errors import IntervalWarning
from ..samples.accuracy import Accuracy
from ..samples.clusters import independent_units, student_degrees, too_few_clusters
from ..samples.sample import Sample
from .delong import corrected_variance
from .useless import normal_test_is_sound, rank_test

KINDS = ("auto", "percentile", "basic", "normal")
DEFAULT_KIND = "auto"
BY_SE, BY_RANKS = "standard error", "ranks"


@dataclass(frozen=True)
class Interval:
    """An estimate with its standard error and confidence limits.

    Attributes:
        p_value: Two-sided, against a useless marker or against no difference. It is NaN
            for one marker's Youden's index, and for cutoffs.
        failed: The resamples that had no estimate, and were left out.
        unconverged: Those whose estimate did not converge. They count, as a fit's does:
            they lie in the tails, so leaving them out would narrow the interval.
    """

    estimate: float
    se: float
    low: float
    high: float
    level: float
    p_value: float
    failed: int = 0
    unconverged: int = 0

    @property
    def degenerate(self) -> bool:
        """Whether the interval has no width, and so says nothing of the uncertainty."""
        return (
            self.low == self.high or self.high - self.low <= 1e-14 * abs(self.estimate) < math.inf
        )


class Band(NamedTuple):
    """Pointwise confidence limits for the ROC curve at false positive rates s."""

    s: Floats
    estimate: Floats
    low: Floats
    high: Floats


def wald_p_value(distance: float, se: float, degrees: float = math.inf) -> float:
    """Return the two-sided p-value of a normal or Student's statistic, or NaN without a spread."""
    if not se > 1e-14:
        return math.nan
    z = -abs(distance) / se
    return float(2 * (ndtr(z) if math.isinf(degrees) else stdtr(degrees, z)))


def _quantiles(ordered: Floats, tail: float) -> tuple[float, float]:
    """Return the quantiles at `tail` and `1 - tail`, each at rank (B + 1) p."""

    def at(share: float) -> float:
        place = min(max(share * (ordered.size + 1), 1), ordered.size) - 1
        low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
        if math.isinf(low) or math.isinf(high):
            return low if share < 0.5 else high
        return low + (place - math.floor(place)) * (high - low)

    return at(tail), at(1 - tail)


class OwnAccuracy(NamedTuple):
    """What a fit finds of all its references as one, and each subject's P(diseased | those)."""

    accuracy: Accuracy
    disease: Floats


class Basis(NamedTuple):
    """What a fit's intervals and tests go by, besides its draws.

    Attributes:
        tests: Those of a useless marker. Given both, they must agree in small groups.
        auc_factor: If the AUC's excess is a fixed multiple of NP's, that. It then has a formula.
        corrected: Whether the fit takes the reference's errors to be independent of the marker.
        own: What stands for the sample's accuracy, if the fit has estimated that.
    """

    sample: Sample
    tests: tuple[str, ...] = (BY_SE, BY_RANKS)
    auc_factor: float | None = None
    corrected: bool = True
    own: OwnAccuracy | None = None

    @property
    def accuracy(self) -> Accuracy:
        """That which the fit corrects for."""
        return self.own.accuracy if self.own else self.sample.accuracy

    @property
    def disease(self) -> Floats:
        """Each subject's probability of disease, by the references alone."""
        return self.own.disease if self.own else self.accuracy.diseased_share(self.sample.reference)

    def allowing(self, dependence: Dependence) -> "Basis":
        """Return the basis of the same fit under a dependence."""
        is_fixed = self.sample.knowledge.is_certain or not dependence.rho
        has_formula = self.auc_factor is not None and is_fixed
        return self._replace(auc_factor=float(dependence.factor) if has_formula else None)

    def p_value(self, by_se: float, rate: float | None) -> float:
        """Test against a useless marker, given the p-value from the standard error."""
        if BY_SE not in self.tests:
            return rank_test(self.sample, rate) if self.tests else math.nan
        controls, cases, _ = independent_units(self.sample)
        if math.isnan(by_se) or normal_test_is_sound(controls, cases, rate):
            return by_se
        return max(by_se, rank_test(self.sample, rate))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Estimates with their bootstrap draws, from which intervals are derived.

    `estimates` and each row of `draws` hold AUC, Youden's index, the cutoff, pAUC, ROC(s) for each
    s, and then any other `targets`. NaN marks a resample without an estimate. A difference is taken
    from the `paired` draws, which are the same but for a posterior's, and has two `bases`.
    """

    targets: Targets
    estimates: Floats
    draws: Floats
    paired: Floats
    converged: Flags
    accuracy: Accuracy
    bases: tuple[Basis, ...]

    def interval(
        self,
        estimand: str,
        level: float = 0.95,
        *,
        s: float | None = None,
        kind: str = DEFAULT_KIND,
    ) -> Interval:
        """Return an interval for "roc" (at s, or the first s), "auc", "pauc", and so on."""
        column = self.targets.place(estimand, s)
        result = self._interval(column, level, kind)
        of_one_curve = len(self.bases) == 1 and estimand not in self.targets.beside_the_curve
        if of_one_curve and not math.isnan(self._null(column) + result.se):
            p_value = self.bases[0].p_value(result.p_value, self.targets.rate(column))
            result = replace(result, p_value=p_value)
        for message in self._doubts(estimand, result):
            warnings.warn(message, IntervalWarning, stacklevel=2)
        return result

    def band(self, level: float = 0.95, *, kind: str = DEFAULT_KIND) -> Band:
        """Return the intervals for the ROC curve at every s."""
        columns = self.targets.places["roc"]
        rows = [self._interval(column, level, kind) for column in columns]
        low, high = np.array([(row.low, row.high) for row in rows]).T
        return Band(self.targets.points, self.estimates[columns], low, high)

    def column(self, estimand: str, point: OperatingPoint | None = None) -> Floats:
        """Return an estimand's estimate, followed by its draws."""
        place = self.targets.place_at(estimand, point)
        return np.append(self.estimates[place], self.draws[:, place])

    def derived(self, column: Floats, level: float) -> Interval:
        """Return the percentile interval of a function of some columns, which may be infinite."""
        estimate, draws = float(column[0]), column[1:]
        ordered = np.sort(draws[~np.isnan(draws)])
        failed = draws.size - ordered.size
        if failed > draws.size / 2 or math.isnan(estimate):
            return Interval(estimate, math.nan, math.nan, math.nan, level, math.nan, failed)
        low, high = _quantiles(ordered, self._tail(level))
        se = float((ordered - ordered[0]).std(ddof=1)) if np.isfinite(ordered).all() else math.nan
        if 0 < high - low < se and level >= 0.8:  # a few draws near infinity decide it
            se = math.nan
        return Interval(estimate, se, low, high, level, math.nan, failed)

    def rounded(self) -> "Bootstrap":
        """Return this with each probability that misses 0 or 1 by rounding error set to that."""
        rates = np.array([not estimand.in_marker_units for estimand, _ in self.targets.slots])

        def exact(values: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                is_near = np.abs(values - values.round()) < 1e-12
            return np.where(rates & is_near, values.round() + 0.0, values)

        return replace(self, estimates=exact(self.estimates), draws=exact(self.draws))

    def in_other_units(self, convert: Callable[[Floats], Floats]) -> "Bootstrap":
        """Return this with every estimand that is a value of the marker converted."""
        columns = [estimand.in_marker_units for estimand, _ in self.targets.slots]
        estimates, draws = self.estimates.copy(), self.draws.copy()
        for array in (estimates, draws):
            array[..., columns] = convert(array[..., columns])
        return replace(self, estimates=estimates, draws=draws)

    def __sub__(self, other: "Bootstrap") -> "Bootstrap":
        with np.errstate(invalid="ignore"):  # a cutoff may be infinite
            estimates, draws = self.estimates - other.estimates, self.paired - other.paired
        converged, bases = self.converged & other.converged, self.bases + other.bases
        return Bootstrap(self.targets, estimates, draws, draws, converged, self.accuracy, bases)

    @property
    def auc_by_formula(self) -> bool:
        """Whether the AUC's standard error needs no draws."""
        first, last = self.bases[0], self.bases[-1]
        has_formula = first.auc_factor is not None and first.auc_factor == last.auc_factor
        return has_formula and not first.sample.knowledge.is_estimated

    @cached_property
    def _degrees(self) -> float:
        return student_degrees(self.bases[0].sample)

    def _tail(self, level: float) -> float:
        """Return the share of draws beyond a limit: with few clusters fewer, as by Student's t."""
        tail = (1 - checks.number("level", level, 0, 1, "()")) / 2
        return tail if math.isinf(self._degrees) else float(ndtr(stdtrit(self._degrees, tail)))

    def _doubts(self, estimand: str, result: Interval) -> Iterator[str]:
        if result.degenerate:
            yield f"The interval for {estimand} is degenerate: it has no width"
        if result.failed and math.isfinite(result.estimate):
            yield f"{result.failed} of {len(self.draws)} resamples gave no {estimand}"
        if result.unconverged > len(self.draws) * (1 - result.level) / 2:
            yield "So many resamples did not converge that they may set a limit"
        if few := too_few_clusters(self.bases[0].sample):
            yield few

    def _null(self, column: int) -> float:
        if len(self.bases) == 1:
            return self.targets.null(column)
        return 0.0 if self.targets.slots[column][0].paired else math.nan

    def _interval(self, column: int, level: float, kind: str) -> Interval:
        tail, kind = self._tail(level), checks.choice("kind of interval", kind, KINDS)
        estimate = float(self.estimates[column])
        finite = np.isfinite(self.draws[:, column])
        draws = np.sort(self.draws[finite, column])
        failed, unconverged = len(self.draws) - draws.size, int((finite & ~self.converged).sum())
        is_auc, excess = column == self.targets.places["auc"][0], estimate - self._null(column)
        if is_auc and kind in ("auto", "normal") and self.auc_by_formula:
            variance = corrected_variance([basis.sample for basis in self.bases], excess)
            se, kind, failed = (self.bases[0].auc_factor or 1) * math.sqrt(variance), "normal", 0
        elif draws.size < len(self.draws) / 2 or not math.isfinite(estimate):
            return Interval(estimate, math.nan, math.nan, math.nan, level, math.nan, failed)
        else:
            se = float((draws - draws[0]).std(ddof=1))
        if kind == "auto":
            kind = "percentile" if len(self.bases) == 1 else "normal"
        if kind == "normal":
            low, high = estimate + se * ndtri(tail), estimate - se * ndtri(tail)
        else:
            low, high = _quantiles(draws, tail)
        if kind == "basic":
            low, high = 2 * estimate - high, 2 * estimate - low
        p_value = wald_p_value(excess, se, self._degrees)
        return Interval(estimate, se, float(low), float(high), level, p_value, failed, unconverged)
