"""The paper's estimator, and the naive one that takes the reference for the truth."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from . import checks
from .arrays import Floats, Integers
from .errors import ConvergenceWarning, FitError, InputError
from .fit import CURVES, Method
from .kernels.fitting import Settings, cross_validate, fit_penalty
from .kernels.splines import ORDER, quantile
from .kernels.tallies import deal_folds
from .sample import Sample
from .spline_fit import Convergence, CrossValidation, EMFit, Scale, Spline

FOLDS = 5
PROTOCOLS = ("default", "published")
SOLVERS = ("accelerated", "plain")

Searches: TypeAlias = dict[Any, Any]
"""The cross-validations that have been run on one sample."""

_UNIT_GRID = 10 ** np.linspace(-1.5, 2.5, 10)
_NORMAL_IQR = 1.349


def _standardise(points: Floats) -> Scale:
    """Return the median and a spread that outliers do not inflate, of sorted points."""
    if not (math.isfinite(points[0]) and math.isfinite(points[-1])):
        raise InputError(
            "EM and naive fit a spline on the marker's own scale, so they cannot use infinite "
            "values. RankEM and NP rank them as extremes"
        )
    centre = quantile(points, 0.5)
    spread = (quantile(points, 0.75) - quantile(points, 0.25)) / _NORMAL_IQR
    spread = spread or float(np.abs(points - centre).mean()) or 1.0
    if not 1e-90 < spread < 1e90 or points[-1] - points[0] > 1e30 * spread:
        raise InputError(
            f"The marker runs from {points[0]:g} to {points[-1]:g} with a spread of {spread:g}, "
            "which is too extreme for a spline. Transform it, or use RankEM"
        )
    return Scale(centre, spread)


def _sorted_folds(sample: Sample, rng: np.random.Generator | None) -> Integers:
    """Return the sorted sample's folds. Random ones do not depend on the order of rows."""
    table = sample._table
    if sample.folds is not None:
        return sample.folds[table.order]
    if min(sample.n, sample.m) < FOLDS:
        raise InputError(
            f"Cross-validation needs at least {FOLDS} subjects in each group, but there are "
            f"{sample.n} controls and {sample.m} cases. Give nu, or use RankEM"
        )
    generator = np.random.default_rng(0 if rng is None else rng)
    return deal_folds(table.is_case, generator.random(table.points.size), FOLDS)


class _Choice(NamedTuple):
    penalty: float
    record: CrossValidation | None


@dataclass(frozen=True, kw_only=True)
class EM:
    """Penalised maximum likelihood for h = log(f1/f0), as a spline of degree 4.

    It maximises Q = l(h) - ν ∫h''², as Algorithm 1 of Sun, Sang, Tian and Li does.

    Args:
        nu: The penalty ν, in the marker's own units. Without it, five-fold
            cross-validation chooses from `grid`.
        grid: The candidates for ν. By default ten from 10^-1.5 to 10^2.5, times the cube of
            the marker's spread, so that units do not matter.
        n_splines: The number of B-splines, K.
        protocol: "published" gives no estimate where no candidate converges in every fold,
            and no Youden's index where h has no root. "default" gives both, with a warning
            for the first. Either warns if the final fit does not converge.
        solver: "plain" is Algorithm 1 with its authors' stopping rule; "accelerated" reaches
            the same maximum sooner. By default the published protocol uses the first.
        max_steps: A fit that takes this many steps has not converged.
        curve: "step" is the paper's ROC curve; "linear" joins its corners, which gives ties
            half credit in ROC(s) and pAUC as they have in the AUC.
    """

    nu: float | None = None
    grid: Sequence[float] | None = None
    n_splines: int = 50
    protocol: str = "default"
    solver: str | None = None
    max_steps: int = 500
    curve: str = "step"

    _corrects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.nu is not None:
            checks.positive("nu", self.nu)
        if self.grid is not None:
            if np.ndim(self.grid) != 1 or not len(self.grid):
                raise InputError(f"grid must be a list of penalties, not {self.grid!r}")
            grid = tuple(checks.positive("Each penalty in grid", nu) for nu in self.grid)
            object.__setattr__(self, "grid", grid)
        checks.whole("n_splines", self.n_splines, ORDER, 1000)
        checks.whole("max_steps", self.max_steps, 1, 1_000_000)
        checks.choice("protocol", self.protocol, PROTOCOLS)
        checks.choice("curve", self.curve, CURVES)
        if self.solver is not None:
            checks.choice("solver", self.solver, SOLVERS)

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> EMFit:
        """Estimate the ROC curve. `rng` draws the folds; without it they are fixed."""
        return self._fit(sample, rng, {})

    def _fit(self, sample: Sample, rng: np.random.Generator | None, searches: Searches) -> EMFit:
        table = sample._table
        scale = _standardise(table.points)
        points = scale.to_standard(table.points)
        plain = self.solver == "plain" if self.solver else self.protocol == "published"
        stated = Settings(sample.pi0, sample.pi1, int(self.n_splines), plain, int(self.max_steps))
        penalty, record = self._choose(sample, points, scale, stated, rng, searches)
        settings = stated if self._corrects else stated._replace(pi0=1.0, pi1=1.0)
        knots, coefficients, steps, converged, trace = fit_penalty(
            points, table.is_case, penalty / scale.spread**3, settings
        )
        if table.values.size == 1:  # h is 0 there, whatever rounding says
            coefficients[:], converged = 0.0, True
        if not converged:
            message = "The fit did not converge; the likelihood may have no maximum"
            if not np.isfinite(coefficients).all():
                raise FitError(message)
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        spline = Spline(scale, knots, coefficients)
        convergence = Convergence(converged, steps, trace)
        return EMFit(self, sample, settings, spline, penalty, record, convergence)

    def _choose(
        self,
        sample: Sample,
        points: Floats,
        scale: Scale,
        settings: Settings,
        rng: np.random.Generator | None,
        searches: Searches,
    ) -> _Choice:
        if self.nu is not None:
            return _Choice(float(self.nu), None)
        cube = scale.spread**3
        grid = _UNIT_GRID * cube if self.grid is None else np.array(self.grid)
        if sample._table.values.size == 1:
            return _Choice(float(grid[-1]), None)
        folds = _sorted_folds(sample, rng)
        key = settings, self.grid, folds.astype(np.int32).tobytes()
        if key not in searches:
            searches[key] = cross_validate(
                points, sample._table.is_case, folds, grid / cube, settings
            )
        scores, converged = searches[key]
        usable = converged & np.isfinite(scores)
        if not usable.any():
            message = "No penalty converged in every fold; the likelihood may have no maximum"
            usable = np.isfinite(scores)
            if self.protocol == "published" or not usable.any():
                raise FitError(message)
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        scores = np.where(usable, scores, -np.inf)
        penalty = float(grid[scores.argmax()])
        scores[~usable] = np.nan
        return _Choice(penalty, CrossValidation(grid, scores))


@dataclass(frozen=True, kw_only=True)
class Naive(EM):
    """EM's fit with π0 = π1 = 1, at the penalty that EM selects for the sample.

    It takes EM's options.
    """

    _corrects: ClassVar[bool] = False


def fit_in_turn(
    method: Method, sample: Sample, rng: np.random.Generator | None, searches: Searches
) -> Any:
    """Fit one of several built-in methods to a sample, so that EM and naive search only once."""
    if isinstance(method, EM):
        return method._fit(sample, rng, searches)
    return method.fit(sample, rng)
