"""Standard errors, intervals and p-values from bootstrap draws."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from . import checks
from .arrays import Floats
from .errors import InputError, IntervalWarning
from .kernels.curves import AUC, CUTOFF, PAUC, ROC, YOUDEN

if TYPE_CHECKING:
    from .resampling import Targets

COLUMNS = {"roc": ROC, "auc": AUC, "youden": YOUDEN, "pauc": PAUC, "cutoff": CUTOFF}
KINDS = ("auto", "percentile", "basic", "normal")
DEFAULT_KIND = "auto"


@dataclass(frozen=True)
class Interval:
    """An estimate with its standard error and confidence limits.

    Attributes:
        p_value: Two-sided, against a useless marker or against no difference. It is NaN
            for one marker's Youden's index, and for cutoffs.
        failed: The resamples that had no estimate, and were left out.
    """

    estimate: float
    se: float
    low: float
    high: float
    level: float
    p_value: float
    failed: int = 0

    @property
    def degenerate(self) -> bool:
        """Whether the interval has no width, and so says nothing of the uncertainty."""
        return self.high - self.low <= 1e-14 * abs(self.estimate)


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
    ranks = np.arange(1, ordered.size + 1)
    low, high = np.interp([tail * (ranks.size + 1), (1 - tail) * (ranks.size + 1)], ranks, ordered)
    return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Estimates with their bootstrap draws, from which intervals are derived.

    `estimates` and each row of `draws` hold AUC, Youden's index, the cutoff, pAUC and then
    ROC(s) for each s. NaN marks a resample without an estimate.
    """

    _targets: "Targets"
    estimates: Floats
    draws: Floats
    _auc_variance: float | None = None
    _difference: bool = False

    def interval(
        self,
        estimand: str,
        level: float = 0.95,
        *,
        s: float | None = None,
        kind: str = DEFAULT_KIND,
    ) -> Interval:
        """Return an interval for "roc" (at s, or the first s), "auc", "pauc", and so on."""
        column = COLUMNS[checks.choice("estimand", estimand, COLUMNS)]
        if column == ROC and s is not None:
            if s not in self._targets.points:
                raise InputError(f"These draws have no ROC({s!r}); pass that s when resampling")
            column += self._targets.points.tolist().index(s)
        result = self._interval(column, level, kind)
        if result.degenerate:
            message = f"The interval for {estimand} is degenerate: it has no width"
            warnings.warn(message, IntervalWarning, stacklevel=2)
        if result.failed and math.isfinite(result.estimate):
            message = f"{result.failed} of {len(self.draws)} resamples gave no {estimand}"
            warnings.warn(message, IntervalWarning, stacklevel=2)
        return result

    def band(self, level: float = 0.95, *, kind: str = DEFAULT_KIND) -> Band:
        """Return the intervals for the ROC curve at every s."""
        rows = [self._interval(column, level, kind) for column in range(ROC, self.estimates.size)]
        low, high = np.array([(row.low, row.high) for row in rows]).T
        return Band(self._targets.points, self.estimates[ROC:], low, high)

    def _null(self, column: int) -> float:
        if column == CUTOFF or (column == YOUDEN and not self._difference):
            return math.nan
        if self._difference:
            return 0.0
        if column >= ROC:
            return float(self._targets.points[column - ROC])
        return 0.5 if column == AUC else sum(self._targets.pauc) / 2

    def _interval(self, column: int, level: float, kind: str) -> Interval:
        tail = (1 - checks.number("level", level, 0, 1, "()")) / 2
        kind = checks.choice("kind of interval", kind, KINDS)
        estimate = float(self.estimates[column])
        draws = np.sort(self.draws[np.isfinite(self.draws[:, column]), column])
        failed = len(self.draws) - draws.size
        if column == AUC and self._auc_variance is not None and kind in ("auto", "normal"):
            se, kind, failed = math.sqrt(self._auc_variance), "normal", 0
        elif draws.size < len(self.draws) / 2 or not math.isfinite(estimate):
            return Interval(estimate, math.nan, math.nan, math.nan, level, math.nan, failed)
        else:
            se = float((draws - draws[0]).std(ddof=1))
        if kind == "auto":
            kind = "normal" if self._difference else "percentile"
        if kind == "normal":
            low, high = estimate + se * ndtri(tail), estimate - se * ndtri(tail)
        else:
            low, high = _quantiles(draws, tail)
        if kind == "basic":
            low, high = 2 * estimate - high, 2 * estimate - low
        p_value = normal_p_value(estimate - self._null(column), se)
        return Interval(estimate, se, float(low), float(high), level, p_value, failed)
