"""Standard errors, intervals and p-values from bootstrap draws."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .. import checks
from ..arrays import Flags, Floats
from ..curves.targets import Targets
from ..errors import IntervalWarning
from .useless import normal_test_is_sound, rank_test

KINDS = ("auto", "percentile", "basic", "normal")
DEFAULT_KIND = "auto"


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


def normal_p_value(distance: float, se: float) -> float:
    """Return the two-sided p-value of a normal statistic, or NaN if it has no spread."""
    return float(2 * ndtr(-abs(distance) / se)) if se > 1e-14 else math.nan


def _quantiles(ordered: Floats, tail: float) -> tuple[float, float]:
    """Return the quantiles at `tail` and `1 - tail`, each at rank (B + 1) p."""

    def at(share: float) -> float:
        place = min(max(share * (ordered.size + 1), 1), ordered.size) - 1
        low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
        if math.isinf(low) or math.isinf(high):
            return low if share < 0.5 else high
        return low + (place - math.floor(place)) * (high - low)

    return at(tail), at(1 - tail)


def percentile_interval(estimate: float, draws: Floats, level: float) -> Interval:
    """Return the interval of something that can be infinite, such as a likelihood ratio."""
    ordered = np.sort(draws[~np.isnan(draws)])
    failed = draws.size - ordered.size
    if failed > draws.size / 2 or math.isnan(estimate):
        return Interval(estimate, math.nan, math.nan, math.nan, level, math.nan, failed)
    se = float((ordered - ordered[0]).std(ddof=1)) if np.isfinite(ordered).all() else math.nan
    return Interval(estimate, se, *_quantiles(ordered, (1 - level) / 2), level, math.nan, failed)


class Tests(NamedTuple):
    """How one marker is tested against a useless one, given its `counts[value, reference]`.

    A posterior's standard errors make no test, so it is tested `by_ranks` alone. Other fits need
    both tests to agree, where the groups are too small for the normal one. Without
    counts there is no test.
    """

    counts: Floats | None
    by_ranks: bool

    def p_value(self, normal: float, rate: float | None) -> float:
        """Return the p-value, given that of the normal test."""
        if self.counts is None:
            return math.nan
        if self.by_ranks:
            return rank_test(self.counts, rate)
        n, m = self.counts.sum(axis=0)
        if math.isnan(normal) or normal_test_is_sound(n, m, rate):
            return normal
        return max(normal, rank_test(self.counts, rate))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Estimates with their bootstrap draws, from which intervals are derived.

    `estimates` and each row of `draws` hold AUC, Youden's index, the cutoff, pAUC and then
    ROC(s) for each s. NaN marks a resample without an estimate.
    """

    _targets: Targets
    estimates: Floats
    draws: Floats
    _converged: Flags
    _prevalence: Floats
    _tests: Tests | None  # None for a difference
    _auc_variance: float | None

    def interval(
        self,
        estimand: str,
        level: float = 0.95,
        *,
        s: float | None = None,
        kind: str = DEFAULT_KIND,
    ) -> Interval:
        """Return an interval for "roc" (at s, or the first s), "auc", "pauc", and so on."""
        column = self._targets.place(estimand, s)
        result = self._interval(column, level, kind)
        if self._tests and not math.isnan(self._null(column) + result.se):
            p_value = self._tests.p_value(result.p_value, self._targets.rate(column))
            result = replace(result, p_value=p_value)
        if result.degenerate:
            message = f"The interval for {estimand} is degenerate: it has no width"
            warnings.warn(message, IntervalWarning, stacklevel=2)
        if result.failed and math.isfinite(result.estimate):
            message = f"{result.failed} of {len(self.draws)} resamples gave no {estimand}"
            warnings.warn(message, IntervalWarning, stacklevel=2)
        if result.unconverged > len(self.draws) * (1 - level) / 2:
            message = "So many resamples did not converge that they may set a limit"
            warnings.warn(message, IntervalWarning, stacklevel=2)
        return result

    def band(self, level: float = 0.95, *, kind: str = DEFAULT_KIND) -> Band:
        """Return the intervals for the ROC curve at every s."""
        columns = self._targets.places["roc"]
        rows = [self._interval(column, level, kind) for column in columns]
        low, high = np.array([(row.low, row.high) for row in rows]).T
        return Band(self._targets.points, self.estimates[columns], low, high)

    def _less(self, other: "Bootstrap", auc_variance: float | None) -> "Bootstrap":
        estimates, draws = self.estimates - other.estimates, self.draws - other.draws
        converged = self._converged & other._converged
        return Bootstrap(
            self._targets, estimates, draws, converged, self._prevalence, None, auc_variance
        )

    def _null(self, column: int) -> float:
        if self._tests is None:
            return 0.0 if self._targets.slots[column][0].paired else math.nan
        return self._targets.null(column)

    def _interval(self, column: int, level: float, kind: str) -> Interval:
        tail = (1 - checks.number("level", level, 0, 1, "()")) / 2
        kind = checks.choice("kind of interval", kind, KINDS)
        estimate = float(self.estimates[column])
        finite = np.isfinite(self.draws[:, column])
        draws = np.sort(self.draws[finite, column])
        failed, unconverged = len(self.draws) - draws.size, int((finite & ~self._converged).sum())
        by_formula = kind in ("auto", "normal") and column == self._targets.places["auc"][0]
        if by_formula and self._auc_variance is not None:
            se, kind, failed = math.sqrt(self._auc_variance), "normal", 0
        elif draws.size < len(self.draws) / 2 or not math.isfinite(estimate):
            return Interval(estimate, math.nan, math.nan, math.nan, level, math.nan, failed)
        else:
            se = float((draws - draws[0]).std(ddof=1))
        if kind == "auto":
            kind = "percentile" if self._tests else "normal"
        if kind == "normal":
            low, high = estimate + se * ndtri(tail), estimate - se * ndtri(tail)
        else:
            low, high = _quantiles(draws, tail)
        if kind == "basic":
            low, high = 2 * estimate - high, 2 * estimate - low
        p_value = normal_p_value(estimate - self._null(column), se)
        return Interval(estimate, se, float(low), float(high), level, p_value, failed, unconverged)


def in_other_units(draws: Bootstrap, convert: Callable[[Floats], Floats]) -> Bootstrap:
    """Return a bootstrap with every estimand that is a value of the marker converted."""
    columns = [estimand.in_marker_units for estimand, _ in draws._targets.slots]
    estimates, values = draws.estimates.copy(), draws.draws.copy()
    for array in (estimates, values):
        array[..., columns] = convert(array[..., columns])
    return replace(draws, estimates=estimates, draws=values)


def draws_of(draws: Bootstrap, estimand: str) -> Floats:
    """Return an estimand's estimate, followed by its draws."""
    column = draws._targets.place(estimand)
    return np.append(draws.estimates[column], draws.draws[:, column])


def prevalence_draws(draws: Bootstrap) -> Floats:
    """Return each resample's prevalence, where the sample estimates that."""
    return draws._prevalence
