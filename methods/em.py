"""The paper's estimator, and the naive one that takes the reference for the truth."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from . import checks
from .arrays import Floats, Integers
from .errors import ConvergenceWarning, FitError, InputError
from .fit import CURVES, Method
from .kernels.accelerated import Accelerated
from .kernels.fitting import Settings, Solver, cross_validate, fit_penalty
from .kernels.plain import Plain
from .kernels.splines import ORDER, quartiles
from .kernels.tallies import deal_folds
from .sample import Sample
from .spline_fit import Convergence, CrossValidation, EMFit, Scale, Spline

FOLDS = 5
PROTOCOLS = ("default", "published")
SOLVERS: dict[str, type[Solver]] = {"accelerated": Accelerated, "plain": Plain}

_UNIT_GRID = 10 ** np.linspace(-1.5, 2.5, 10)
_NORMAL_IQR = 1.349
_NO_PENALTY = "No penalty converged in every fold; the likelihood may have no maximum"


def _standardise(points: Floats) -> Scale:
    """Return the median and a spread that outliers do not inflate, of sorted points."""
    if not (math.isfinite(points[0]) and math.isfinite(points[-1])):
        raise InputError(
            "EM and naive fit a spline on the marker's own scale, so they cannot use infinite "
            "values. RankEM and NP rank them as extremes"
        )
    lower, centre, upper = quartiles(points)
    spread = (upper - lower) / _NORMAL_IQR
    spread = spread or float(np.abs(points - centre).mean()) or 1.0
    if not 1e-90 < spread < 1e90 or points[-1] - points[0] > 1e30 * spread:
        raise InputError(
            f"The marker runs from {points[0]:g} to {points[-1]:g} with a spread of {spread:g}, "
            "which is too extreme for a spline. Transform it, or use RankEM"
        )
    return Scale(centre, spread)


class _Choice(NamedTuple):
    """A penalty, the search that chose it, and whether any candidate converged in every fold."""

    penalty: float
    record: CrossValidation | None = None
    converged: bool = True


class Prepared:
    """What EM and naive share on one sample. `stream` is called if folds have to be drawn."""

    def __init__(self, sample: Sample, stream: Callable[[], np.random.Generator | None]) -> None:
        self.sample, self._stream = sample, stream
        self._results: dict[Any, Any] = {}

    @cached_property
    def standard(self) -> tuple[Scale, Floats]:
        """The marker's scale, and the sorted sample on it."""
        scale = _standardise(self.sample._table.points)
        return scale, scale.to_standard(self.sample._table.points)

    @cached_property
    def _folds(self) -> Integers:
        """The sorted sample's folds. Random ones do not depend on the order of rows."""
        sample, table = self.sample, self.sample._table
        if sample.folds is not None:
            return sample.folds[table.order]
        if min(sample.n, sample.m) < FOLDS:
            raise InputError(
                f"Cross-validation needs at least {FOLDS} subjects in each group, but there are "
                f"{sample.n} controls and {sample.m} cases. Give nu, or use RankEM"
            )
        rng = self._stream()
        generator = np.random.default_rng(0 if rng is None else rng)
        return deal_folds(table.is_case, generator.random(table.points.size), FOLDS)

    def _search(self, settings: Settings, given: Sequence[float] | None) -> _Choice:
        (scale, points), table = self.standard, self.sample._table
        cube = scale.spread**3
        grid = _UNIT_GRID * cube if given is None else np.array(given)
        if table.values.size == 1:
            return _Choice(float(grid[-1]))
        scores, unconverged = cross_validate(
            points, table.is_case, self._folds, grid / cube, settings
        ).tolist()
        finite = [k for k, score in enumerate(scores) if math.isfinite(score)]
        if not finite:
            raise FitError(_NO_PENALTY)
        converged = [k for k in finite if not unconverged[k]]
        usable = converged or finite
        kept = np.array([score if k in usable else math.nan for k, score in enumerate(scores)])
        best = max(usable, key=scores.__getitem__)
        return _Choice(float(grid[best]), CrossValidation(grid, kept), bool(converged))

    def _fit_both(self, settings: Settings, penalty: float) -> list[tuple[Spline, Convergence]]:
        (scale, points), table = self.standard, self.sample._table
        knots, b, trace, outcome = fit_penalty(
            points, table.is_case, penalty / scale.spread**3, settings
        )
        if table.values.size == 1:  # h is 0 there, whatever rounding says
            b[:], outcome[1] = 0.0, 1.0
        fits, from_zero = [], isinstance(settings.solver, Plain)  # which counts its steps so
        for lane, (steps, converged) in enumerate(outcome.T[:2].astype(int).tolist()):
            convergence = Convergence(
                bool(converged), steps, trace[: steps + from_zero, lane].copy()
            )
            fits.append((Spline(scale, knots, b[:, lane].copy()), convergence))
        return fits

    def _once(self, compute: Callable[[Settings, Any], Any], settings: Settings, given: Any) -> Any:
        key = compute.__name__, settings, type(settings.solver), given  # solvers are equal tuples
        if key not in self._results:
            self._results[key] = compute(settings, given)
        return self._results[key]

    def choose(self, settings: Settings, grid: Sequence[float] | None) -> _Choice:
        """Return the penalty that cross-validation chooses."""
        return self._once(self._search, settings, grid)

    def fit(self, settings: Settings, penalty: float, corrects: bool) -> tuple[Spline, Convergence]:
        """Return EM's final fit or the naive one, which are computed side by side."""
        corrected, naive = self._once(self._fit_both, settings, penalty)
        return corrected if corrects else naive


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
        return self._fit(Prepared(sample, lambda: rng))

    def _fit(self, prepared: Prepared) -> EMFit:
        sample = prepared.sample
        name = self.solver or ("plain" if self.protocol == "published" else "accelerated")
        solver, n_splines = SOLVERS[name](int(self.max_steps)), int(self.n_splines)
        stated = Settings(sample.pi0, sample.pi1, n_splines, solver)
        penalty, record, found = (
            prepared.choose(stated, self.grid) if self.nu is None else _Choice(float(self.nu))
        )
        if not found:
            if self.protocol == "published":
                raise FitError(_NO_PENALTY)
            warnings.warn(_NO_PENALTY, ConvergenceWarning, stacklevel=2)
        spline, convergence = prepared.fit(stated, penalty, self._corrects)
        if not convergence.converged:
            message = "The fit did not converge; the likelihood may have no maximum"
            if not np.isfinite(spline.coefficients).all():
                raise FitError(message)
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        settings = stated if self._corrects else Settings(1.0, 1.0, n_splines, solver)
        return EMFit(self, sample, settings, spline, penalty, record, convergence)


@dataclass(frozen=True, kw_only=True)
class Naive(EM):
    """EM's fit with π0 = π1 = 1, at the penalty that EM selects for the sample.

    It takes EM's options.
    """

    _corrects: ClassVar[bool] = False


def fit_in_turn(method: Method, prepared: Prepared) -> Any:
    """Fit one of several built-in methods to a sample. Only EM and naive draw random numbers."""
    return method._fit(prepared) if isinstance(method, EM) else method.fit(prepared.sample)
