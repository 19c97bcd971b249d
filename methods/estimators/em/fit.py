"""The results of the methods that estimate the log density ratio h."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ...arrays import Flags, Floats, Integers
from ...kernels.curves import CUTOFF, Output
from ...kernels.density_ratio import distributions, refit_splines
from ...kernels.fitting import SplineModel
from ...kernels.likelihood import pooled_share
from ...kernels.splines import spline_at
from ...samples.sample import Sample
from ...uncertainty.fit import KernelFit
from ...uncertainty.resampling import Resamples

if TYPE_CHECKING:
    from .method import EM


class Units(NamedTuple):
    """The centre and spread that make the kernels' work independent of units."""

    centre: float
    spread: float

    def to_standard(self, values: Floats) -> Floats:
        """Map from the marker's units."""
        return (values - self.centre) / self.spread

    def to_marker(self, values: Any) -> Any:
        """Map to the marker's units."""
        return self.centre + self.spread * values


class Spline(NamedTuple):
    """h as a spline in the standardised marker."""

    scale: Units
    knots: Floats
    coefficients: Floats


class CrossValidation(NamedTuple):
    """Each candidate penalty's held-out log-likelihood; NaN where it was dropped."""

    penalties: Floats
    scores: Floats


class Convergence(NamedTuple):
    """How the final fit went: its E-steps, and Q (less a constant) along the way."""

    converged: bool
    steps: int
    objective: Floats


def posterior_probability(sample: Sample, h: Floats, pi0: float, pi1: float) -> Floats:
    """Return P(diseased | marker, reference) for each row, given h there."""
    return expit(h + logit(np.where(sample.reference == 1, pi1, 1 - pi0)))


class EMFit(KernelFit):
    """The fit of `EM` or `Naive`.

    Attributes:
        penalty: The ν of the final fit, in the marker's units.
        cross_validation: `.penalties` and their `.scores`, or None if ν was given.
        convergence: `.converged`, `.steps` and the `.objective` along the way.
    """

    _method: "EM"
    _sample: Sample

    def __init__(
        self,
        method: "EM",
        sample: Sample,
        settings: SplineModel,
        spline: Spline,
        penalty: float,
        cross_validation: CrossValidation | None,
        convergence: Convergence,
    ) -> None:
        scale, knots, coefficients = spline
        table, constant = sample._table, sample._table.values.size == 1
        share = pooled_share(sample.n, sample.m, settings.pi0, settings.pi1)
        self._strict = method.protocol == "published" and not constant
        cdf0, cdf1, (youden, root) = distributions(
            knots, coefficients, scale.to_standard(table.values), table.counts, share, self._strict
        )
        super().__init__(table.values, cdf0, cdf1, method.curve == "linear" or constant)
        self._method, self._sample, self._settings, self._spline = method, sample, settings, spline
        self.youden = youden
        self.cutoff = scale.to_marker(root)
        self.penalty = penalty
        self.cross_validation = cross_validation
        self.convergence = convergence
        self.extras = {"penalty": penalty, "steps": convergence.steps}

    def log_density_ratio(self, t: ArrayLike) -> Any:
        """Return h(t) = log f1(t)/f0(t). Beyond the sample's range it is a straight line."""
        scale, knots, coefficients = self._spline
        t = np.asarray(t, dtype=float)
        flat = t.ravel()
        order = flat.argsort()[: np.count_nonzero(~np.isnan(flat))]
        h = np.full(flat.size, np.nan)
        h[order] = spline_at(knots, coefficients, scale.to_standard(flat[order]))
        return h.reshape(t.shape) if t.ndim else float(h[0])

    @property
    def posterior(self) -> Floats:
        """Each subject's probability of disease given marker and reference, in row order."""
        h = self.log_density_ratio(self._sample.marker)
        return posterior_probability(self._sample, h, self._settings.pi0, self._settings.pi1)

    @cached_property
    def _subjects(self) -> tuple[Floats, Floats, tuple[Integers, Flags, Floats]]:
        """The sample as `refit_splines` takes it."""
        scale, table = self._spline.scale, self._sample._table
        values = scale.to_standard(table.values)
        blocks, labels = np.divmod(np.flatnonzero(table.counts), 2)
        return scale.to_standard(table.points), values, (blocks, labels == 1, values[blocks])

    def _summarise(self, resamples: Resamples, output: Output) -> None:
        """Refit with the knots and the penalty held fixed."""
        pi0, pi1 = resamples.pi0, resamples.pi1
        if not self._method._corrects:
            pi0 = pi1 = np.ones_like(pi0)
        scale, knots, _ = self._spline
        refit_splines(
            *self._subjects,
            knots,
            self.penalty / scale.spread**3,
            self._settings,
            self._strict,
            self._linear,
            resamples.counts,
            pi0,
            pi1,
            output,
        )
        output.estimates[:, CUTOFF] = scale.to_marker(output.estimates[:, CUTOFF])
