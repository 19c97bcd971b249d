"""Two distribution functions and their summaries: one pair, or a pair for each of some draws."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Flags, Floats
from ..errors import InputError
from ..kernels import curves
from .points import CUTOFF, SENSITIVITY, SPECIFICITY, OperatingPoint

_ROUNDING = 1e-12


class Cdfs(NamedTuple):
    """F0 and F1 at sorted values. If `linear`, straight lines join the ROC curve's corners."""

    values: Floats
    cdf0: Floats
    cdf1: Floats
    linear: bool

    def height(self, levels: Floats, t: ArrayLike) -> Any:
        """Return the step function that has these levels at the values, and is 0 below them."""
        t = np.asarray(t, dtype=float)
        places = np.searchsorted(self.values, t, side="right")
        result = np.where(np.isnan(t), np.nan, np.where(places > 0, levels[places - 1], 0.0))
        return result if t.ndim else float(result)

    def cutoff_at(self, point: OperatingPoint) -> float:
        """Return the lowest cutoff that reaches a specificity, or the highest for a sensitivity."""
        if point.kind == CUTOFF:
            return point.value
        if point.kind == SPECIFICITY:
            return self._after(self.cdf0.searchsorted(point.value - _ROUNDING))
        return self._after(self.cdf1.searchsorted(1 - point.value + _ROUNDING) - 1)

    def _after(self, last_negative: Any) -> float:
        if not 0 <= last_negative < self.values.size - 1:
            return -np.inf if last_negative < 0 else np.inf
        return float(curves.between(*self.values[last_negative : last_negative + 2].tolist()))

    def best_cutoffs(self) -> list[float]:
        """Return a cutoff for each different pair of rates that attains Youden's index."""
        gaps = (self.cdf0 - self.cdf1)[:-1]
        best = np.flatnonzero((gaps > _ROUNDING) & (gaps >= gaps.max(initial=0) - _ROUNDING))
        return [self._after(k) for k in best[np.diff(self.cdf0[best], prepend=-1) > 1e-9]]

    def nearest_useful(self, point: OperatingPoint) -> tuple[float, dict[str, float]] | None:
        """If a target is reached only by calling all alike, return the nearest other cutoff."""
        called = (self.cdf0 + self.cdf1)[:-1]
        useful = np.flatnonzero((called > _ROUNDING) & (called < 2 - _ROUNDING))
        if not useful.size:
            return None
        place = useful[-1 if point.kind == SPECIFICITY else 0]
        rates = {SPECIFICITY: self.cdf0[place], SENSITIVITY: 1 - self.cdf1[place]}
        return (self._after(place), rates) if rates[point.kind] < point.value - _ROUNDING else None


class Curve:
    """The marker's distributions in the healthy (F0) and the diseased (F1).

    Attributes:
        auc: The area under the ROC curve.
        youden: Youden's index, the largest F0 - F1.
        cutoff: Where that is attained, or NaN. A marker above it counts as positive.
        extras: Further numbers by name, which a study stores for each replicate.
    """

    extras: Mapping[str, float] = MappingProxyType({})

    def __init__(self, steps: Cdfs, auc: float, youden: float, cutoff: float) -> None:
        self.cdf_steps, self.auc, self.youden, self.cutoff = steps, auc, youden, cutoff

    @overload
    def roc(self, s: float) -> float: ...
    @overload
    def roc(self, s: ArrayLike) -> Any: ...
    def roc(self, s: ArrayLike) -> Any:
        """Return the sensitivity at false positive rate s, a number or an array."""
        rates = np.array(s, dtype=float)
        if rates.size and not 0 <= rates.min() <= rates.max() <= 1:
            raise InputError(f"s must lie in [0, 1], not {s!r}")
        heights = self._roc(rates.ravel()).reshape(rates.shape)
        return heights if rates.ndim else float(heights)

    def pauc(self, low: float = 0.1, high: float = 0.3) -> float:
        """Return the area under the curve from s = low to high, divided by that width."""
        return self._pauc(*checks.pauc_range(low, high))

    def cdf0(self, t: ArrayLike) -> Any:
        """Return F0(t), the specificity of cutoff t."""
        return self.cdf_steps.height(self.cdf_steps.cdf0, t)

    def cdf1(self, t: ArrayLike) -> Any:
        """Return F1(t), one less the sensitivity of cutoff t."""
        return self.cdf_steps.height(self.cdf_steps.cdf1, t)

    def write_estimates(self, points: Floats, pauc: tuple[float, float], vector: Floats) -> None:
        """Fill the places of a vector that the kernels know, for rates that are checked already."""
        own = type(self)  # a user's subclass may have its own curve
        heights = self._roc(points) if own.roc is Curve.roc else self.roc(points)
        area = self._pauc(*pauc) if own.pauc is Curve.pauc else self.pauc(*pauc)
        vector[: curves.ROC] = self.auc, self.youden, self.cutoff, area
        vector[curves.ROC : curves.ROC + points.size] = heights

    def __repr__(self) -> str:
        summaries = f"auc={self.auc:.4f}, youden={self.youden:.4f}, cutoff={self.cutoff:.4g}"
        return f"{type(self).__name__}({summaries})"

    def _roc(self, points: Floats) -> Floats:
        heights = np.empty(points.size)
        curves.roc_at(*self.cdf_steps[1:], points, heights)
        return heights

    def _pauc(self, low: float, high: float) -> float:
        return curves.partial_area(*self.cdf_steps[1:], low, high)


class Curves(NamedTuple):
    """Draw b has F0 and F1 in `cdfs[b]`, and its AUC, Youden's index and cutoff in `summaries[b]`.

    Those three are the method's own. They are NaN for a draw without an estimate. Unless
    `converged` says otherwise, every draw did.
    """

    values: Floats
    cdfs: Floats
    linear: bool
    summaries: Floats
    extras: Mapping[str, Floats] = MappingProxyType({})
    converged: Flags | None = None

    @classmethod
    def joined(cls, values: Floats, cdfs: Floats) -> "Curves":
        """Join each curve's corners, and take the summaries from that."""
        return cls(values, cdfs, True, curves.summarise_each(values, cdfs))

    @classmethod
    def of_masses(cls, values: Floats, masses: Floats) -> "Curves":
        """Do the same, given how many of each class are at each value."""
        cdfs = masses.cumsum(axis=2)
        return cls.joined(values, cdfs / cdfs[:, :, -1:])

    def of(self, draw: int) -> Curve:
        """Return one draw's curve."""
        steps = Cdfs(self.values, self.cdfs[draw, 0], self.cdfs[draw, 1], self.linear)
        curve = Curve(steps, *self.summaries[draw].tolist())
        curve.extras = {name: float(values[draw]) for name, values in self.extras.items()}
        return curve
