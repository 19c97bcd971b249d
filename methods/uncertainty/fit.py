"""What every method returns, and the contract that every method keeps."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Floats
from ..curves.estimands import as_estimand
from ..curves.targets import Targets
from ..errors import InputError
from ..kernels import curves
from ..samples.sample import Sample
from .intervals import DEFAULT_KIND, Band, Bootstrap, Interval
from .resampling import Progress, Refits, Resampler, Resamples, Seed, resample

CURVES = ("step", "linear")


class Method(Protocol):
    """An estimator: any object with `fit(sample, rng=None)`.

    That returns a `Fit`, or a dict of only the estimands that the method has, each a number
    or an `Estimate`. Any other numbers in the dict are stored beside them.

    The constructor takes keyword options and stores them. `fit` changes neither the
    object nor the sample, and draws any random numbers from `rng`, so equal arguments
    give an equal result. It raises an exception where it has no estimate, and warns
    where its estimate is doubtful. A study stores both. `check_method` tests all this.
    """

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Any:
        """Estimate the ROC curve from a sample."""


def _distribution(name: str, cdf: ArrayLike | Callable[[Floats], Any], points: Floats) -> Floats:
    levels = np.array(cdf(points) if callable(cdf) else cdf, dtype=float)
    if levels.shape != points.shape:
        raise InputError(f"{name} has shape {levels.shape}, but the points have {points.shape}")
    if not np.isfinite(levels).all():
        raise InputError(f"{name} is not finite")
    if (np.diff(levels, prepend=0.0, append=1.0) < -1e-9).any():
        raise InputError(f"{name} must lie in [0, 1] and never fall")
    return np.append(np.maximum.accumulate(levels.clip(0, 1)), 1.0)


class Fit:
    """Estimated distributions of the marker in the healthy (F0) and the diseased (F1).

    Attributes:
        auc: The area under the ROC curve.
        youden: Youden's index, the largest F0 - F1.
        cutoff: Where that is attained, or NaN. A marker above it counts as positive.
        extras: Further numbers by name, which a study stores for each replicate.
    """

    extras: Mapping[str, float] = MappingProxyType({})

    def __init__(self, values: Floats, cdf0: Floats, cdf1: Floats, linear: bool) -> None:
        """Take trusted arrays. Users call `from_cdfs`."""
        self._values, self._cdf0, self._cdf1, self._linear = values, cdf0, cdf1, linear
        self._method: Method | None = None
        self._sample: Sample | None = None
        self._bootstraps: dict[Any, Bootstrap] = {}
        self.auc = curves.area(cdf0, cdf1)
        self.youden, self.cutoff = curves.largest_gap(values, cdf0, cdf1)

    @classmethod
    def from_cdfs(
        cls,
        points: ArrayLike,
        cdf0: ArrayLike | Callable[[Floats], Any],
        cdf1: ArrayLike | Callable[[Floats], Any],
        *,
        curve: str = "step",
        method: Method | None = None,
        sample: Sample | None = None,
    ) -> "Fit":
        """Derive every summary from two distribution functions.

        Args:
            points: Marker values in increasing order. Mass that is left after the last
                one lies at infinity.
            cdf0: F0 at those points, or a function that gives it.
            cdf1: The same for F1.
            curve: "step" for the paper's step curve, or "linear" to join its corners.
            method: With `sample`, what to refit for `interval`. A study supplies both.
            sample: See `method`.
        """
        values = np.array(points, dtype=float)
        if values.ndim != 1 or not values.size or np.isnan(values).any():
            raise InputError("The points must be one non-empty column without NaN")
        if (values[1:] < values[:-1]).any():
            raise InputError("The points must be in increasing order")
        levels0, levels1 = _distribution("cdf0", cdf0, values), _distribution("cdf1", cdf1, values)
        values = np.append(values, np.inf)
        last = np.append(values[1:] != values[:-1], True)  # of each run of equal points
        linear = checks.choice("curve", curve, CURVES) == "linear"
        fit = cls(values[last], levels0[last], levels1[last], linear)
        fit._method, fit._sample = method, sample
        return fit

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
        return self._step(self._cdf0, t)

    def cdf1(self, t: ArrayLike) -> Any:
        """Return F1(t), one less the sensitivity of cutoff t."""
        return self._step(self._cdf1, t)

    def bootstrap(
        self,
        *,
        s: ArrayLike = 0.2,
        pauc: tuple[float, float] = (0.1, 0.3),
        resamples: int = 500,
        rng: Seed = 0,
        progress: Progress | None = None,
    ) -> Bootstrap:
        """Refit on resamples within each reference group, or for RankEM draw from its posterior."""
        targets = Targets.checked(s, pauc)
        key = targets.points.tobytes(), targets.pauc, resamples, rng
        if key in self._bootstraps:
            return self._bootstraps[key]
        (result,) = resample([self], targets, resamples, rng, progress)
        if isinstance(rng, int):
            self._bootstraps[key] = result
        return result

    def interval(
        self,
        estimand: str | Callable[[Any], float],
        level: float = 0.95,
        *,
        s: float = 0.2,
        pauc: tuple[float, float] = (0.1, 0.3),
        kind: str = DEFAULT_KIND,
        resamples: int = 500,
        rng: Seed = 0,
    ) -> Interval:
        """Return an interval for an estimand: its name, such as "auc", or a function of a fit."""
        wanted = as_estimand(estimand)
        targets = Targets.checked(s, pauc, [wanted])
        if targets.further:
            (draws,) = resample([self], targets, resamples, rng)
        else:
            draws = self.bootstrap(s=s, pauc=pauc, resamples=resamples, rng=rng)
        return draws.interval(wanted.name, level, kind=kind)

    def band(
        self,
        s: ArrayLike | None = None,
        level: float = 0.95,
        *,
        kind: str = DEFAULT_KIND,
        resamples: int = 500,
        rng: Seed = 0,
    ) -> Band:
        """Return pointwise intervals for the ROC curve, by default at 0.01, ..., 0.99."""
        points = np.arange(1, 100) / 100 if s is None else s
        return self.bootstrap(s=points, resamples=resamples, rng=rng).band(level, kind=kind)

    def __repr__(self) -> str:
        summaries = f"auc={self.auc:.4f}, youden={self.youden:.4f}, cutoff={self.cutoff:.4g}"
        return f"{type(self).__name__}({summaries})"

    def _step(self, levels: Floats, t: ArrayLike) -> Any:
        t = np.asarray(t, dtype=float)
        places = np.searchsorted(self._values, t, side="right")
        result = np.where(np.isnan(t), np.nan, np.where(places > 0, levels[places - 1], 0.0))
        return result if t.ndim else float(result)

    def _roc(self, points: Floats) -> Floats:
        heights = np.empty(points.size)
        curves.roc_at(self._cdf0, self._cdf1, self._linear, points, heights)
        return heights

    def _pauc(self, low: float, high: float) -> float:
        return curves.partial_area(self._cdf0, self._cdf1, self._linear, low, high)

    def _estimates(self, targets: Targets) -> Floats:
        """Return a vector with the estimates that the kernels know, and room for the others."""
        result = np.empty(targets.size)
        # The targets are checked already, but a user's subclass may have its own curve.
        roc = self._roc if type(self).roc is Fit.roc else self.roc
        pauc = self._pauc if type(self).pauc is Fit.pauc else self.pauc
        result[: curves.ROC] = self.auc, self.youden, self.cutoff, pauc(*targets.pauc)
        result[curves.ROC : targets.further.start] = roc(targets.points)
        return result

    def _refit(self, resamples: Resamples, targets: Targets) -> Refits:
        """Run the method on each resample."""
        assert self._method is not None
        return resamples.refit(self._method, targets)

    def _resampler(self, targets: Targets, total: int, seed: int) -> Resampler:
        """Return the way to so many draws of the estimates."""
        return Resampler(partial(self._refit, targets=targets))

    def _tested_counts(self) -> Floats | None:
        """Return the counts by which small groups are tested, or None for no test at all."""
        assert self._sample is not None
        return self._sample._table.counts

    def _auc_variance(self, other: "Fit | None" = None) -> float | None:
        """Return the variance of the AUC, or of its excess over another, by a formula."""
        return None


def summarised(
    fill: Callable[[curves.Output], None],
    count: int,
    values: Floats,
    linear: bool,
    targets: Targets,
) -> Refits:
    """Have a kernel write so many vectors of estimates, and add the estimands that it lacks."""
    estimates, converged = np.full((count, targets.size), np.nan), np.ones(count)
    cdfs = np.empty((count, 2, values.size if targets.further else 0))
    fill(curves.Output(targets.points, targets.pauc, estimates, cdfs, converged))
    for vector, (cdf0, cdf1) in zip(estimates, cdfs, strict=True) if targets.further else ():
        if not np.isnan(vector[curves.AUC]):
            fit = Fit(values, cdf0, cdf1, linear)
            fit.auc, fit.youden = vector[curves.AUC], vector[curves.YOUDEN]
            fit.cutoff = vector[curves.CUTOFF]
            targets.fill_further(fit, vector)
    return Refits(estimates, converged > 0)


class KernelFit(Fit):
    """A fit whose resamples a kernel summarises, many in one call."""

    def _summarise(self, resamples: Resamples, output: curves.Output) -> None:
        raise NotImplementedError

    def _refit(self, resamples: Resamples, targets: Targets) -> Refits:
        fill = partial(self._summarise, resamples)
        return summarised(fill, len(resamples.counts), resamples.values, self._linear, targets)


def has_own_intervals(result: Any) -> bool:
    """Return whether a fit replaces `interval` or `bootstrap` with code of its own."""
    return isinstance(result, Fit) and any(
        getattr(getattr(result, name), "__func__", None) is not getattr(Fit, name)
        for name in ("interval", "bootstrap")
    )


def supply_origin(fit: Fit, method: Method, sample: Sample) -> None:
    """Tell a fit what to refit, unless it knows."""
    if getattr(fit, "_method", None) is None or fit._sample is None:
        fit._method, fit._sample = method, sample
