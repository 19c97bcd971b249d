"""The whole analysis of a user's markers: estimates, intervals and comparisons."""

import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from methods import checks
from methods.accuracy import predictive_values
from methods.comparison import auc_sign_test
from methods.errors import FitError, InputError, IntervalWarning
from methods.inference import COLUMNS, Band, Bootstrap
from methods.kernels.curves import CUTOFF
from methods.resampling import FEWEST_RESAMPLES, Targets, resample

from ..errors import DataWarning
from ..messages import progress
from ..plan import DIFFERENCE
from . import LARGEST_FILE_MB
from .dataset import Dataset, Reading, load_dataset
from .diagnostics import doubts, has_heavy_ties, is_constant
from .files import Format
from .fitting import METHODS, SPLINE_METHODS, MarkerData, MethodFit

FIELDS = ("marker", "method", "estimand", "estimate", "se", "lower", "upper", "p_value")
_BAND_POINTS = np.arange(1, 100) / 100
_ROWS_WORTH_A_BAR = 20_000


@dataclass
class Analysis:
    """The result of `analyse`.

    Attributes:
        estimates: A data frame with a row for each marker, method and estimand.
        posterior: A data frame with each subject's probability of disease.
        used: The number of rows that were used.
        left_out: The numbers of the others, by cause.
        notes: What was done to the data.
        warnings: Why some results may not be what they seem.
    """

    _dataset: Dataset
    _markers: list[MarkerData]
    _targets: Targets
    _level: float
    _resamples: int
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _records: list[dict[str, Any]] = field(default_factory=list)
    _fits: dict[tuple[str, str], MethodFit] = field(default_factory=dict)
    _bands: dict[tuple[str, str], Band] = field(default_factory=dict)

    @property
    def estimates(self) -> pd.DataFrame:
        """The rows that `simstudy fit --format csv` prints."""
        return pd.DataFrame(self._records, columns=list(FIELDS))

    @property
    def used(self) -> int:
        """The number of rows with a reference and every marker."""
        return self._dataset.reference.size

    @property
    def left_out(self) -> dict[str, int]:
        """The numbers of the other rows, by cause."""
        return self._dataset.left_out

    @property
    def posterior(self) -> pd.DataFrame:
        """A row for each of the input's, and a column for each marker and likelihood method."""
        columns = {}
        for (marker, method), found in self._fits.items():
            if method != "naive" and hasattr(found.fit, "posterior"):
                columns[f"{marker} {method}"] = np.full(self._dataset.used.size, np.nan)
                columns[f"{marker} {method}"][self._dataset.used] = found.fit.posterior
        return pd.DataFrame(columns, index=pd.Index(self._dataset.rows))

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the HTML page, its figures and the CSV files; return the page's path."""
        from ..report.analysis_page import write_analysis  # matplotlib is slow to import

        return write_analysis(self, Path(folder))

    def __repr__(self) -> str:
        from ..report.analysis_text import as_text

        return as_text(self)

    @contextmanager
    def _noting(self, subject: str) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        self.warnings += dict.fromkeys(f"{subject}: {found.message}" for found in caught)

    def _record(self, marker: str, method: str, estimand: str, *values: float) -> None:
        padded = *map(float, values), *[math.nan] * (5 - len(values))
        self._records.append(dict(zip(FIELDS, (marker, method, estimand, *padded), strict=True)))

    def _add_intervals(self, marker: str, method: str, draws: Bootstrap) -> None:
        flat = []
        for estimand in COLUMNS:
            if (marker, estimand) == (DIFFERENCE, "cutoff"):  # the markers' units may differ
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", IntervalWarning)  # they are gathered below
                found = draws.interval(estimand, self._level)
            self._record(
                marker,
                method,
                estimand,
                found.estimate,
                found.se,
                found.low,
                found.high,
                found.p_value,
            )
            flat += [estimand] * found.degenerate
            if found.failed and estimand in ("auc", "cutoff") and math.isfinite(found.estimate):
                self.warnings.append(
                    f"{marker}, {method}: {found.failed} of {self._resamples} resamples "
                    f"gave no {estimand}"
                )
        if flat:
            self.warnings.append(
                f"{marker}, {method}: degenerate interval, with no width, for {', '.join(flat)}"
            )

    def _add_marker(self, marker: str, method: str, draws: Bootstrap) -> None:
        _, fit, orientation = self._fits[marker, method]
        self._bands[marker, method] = Band(*(part[1:] for part in draws.band(self._level)))
        estimates, values = draws.estimates.copy(), draws.draws.copy()
        for array in (estimates, values):
            array[..., CUTOFF] = orientation.backwards(array[..., CUTOFF])
        self._add_intervals(marker, method, replace(draws, estimates=estimates, draws=values))
        self._record(marker, method, "sensitivity", 1 - fit.cdf1(fit.cutoff))
        self._record(marker, method, "specificity", fit.cdf0(fit.cutoff))

    def _add_method(self, method: str, seed: int, advance: Callable[[float], None]) -> None:
        for data in self._markers:
            try:
                with self._noting(f"{data.name}, {method}"):
                    self._fits[data.name, method] = data.fit(method, seed)
            except (InputError, FitError) as error:
                self.warnings.append(f"{data.name}: no {method} estimate. {error}")
        names = [data.name for data in self._markers if (data.name, method) in self._fits]
        if not names:
            advance(self._resamples)
            return
        fits = [self._fits[name, method].fit for name in names]
        results = resample(fits, self._targets, self._resamples, seed, advance)
        for name, draws in zip(names, results, strict=False):
            self._add_marker(name, method, draws)
        if len(names) == 2:
            self._add_intervals(DIFFERENCE, method, results[2])


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _accuracy(pi0: Any, pi1: Any, se: Any, sp: Any, prevalence: Any) -> tuple[Any, Any]:
    values, rates = (
        [x is not None for x in (pi0, pi1)],
        [x is not None for x in (se, sp, prevalence)],
    )
    if all(values) and not any(rates):
        return pi0, pi1
    if all(rates) and not any(values):
        return predictive_values(se, sp, prevalence)
    raise InputError(
        "Give the reference's accuracy in one way: as --pi0 and --pi1, or as --se, --sp and "
        "--prevalence. For a gold standard, give --pi0 1 --pi1 1"
    )


def analyse(
    data: Any,
    *,
    marker: str | int | Sequence[str | int],
    reference: str | int,
    pi0: float | tuple[int, int] | None = None,
    pi1: float | tuple[int, int] | None = None,
    se: float | None = None,
    sp: float | None = None,
    prevalence: float | None = None,
    positive: Any = None,
    negative: Any = None,
    missing: Any = None,
    direction: str | Sequence[str] = "higher",
    log: bool = False,
    limits: str | None = None,
    methods: str | Sequence[str] = METHODS,
    s: float = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
    level: float = 0.95,
    resamples: int = 500,
    seed: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_mb: float = LARGEST_FILE_MB,
) -> Analysis:
    """Do what `simstudy fit` does, on a pandas data frame or a file.

    Each argument is the option of that name, with a list where the option can be repeated
    and (correct, total) for validation counts. Doubts are also raised as `DataWarning`.
    """
    accuracy = _accuracy(pi0, pi1, se, sp, prevalence)
    names = _listed(marker)
    sides = [checks.choice("direction", side, ("higher", "lower")) for side in _listed(direction)]
    if len(names) not in (1, 2) or len(sides) not in (1, len(names)):
        raise InputError("Give one marker or two, and one direction for all or one for each")
    chosen = list(
        dict.fromkeys(checks.choice("method", name, METHODS) for name in _listed(methods))
    )
    for name, value, options in (
        ("limits", limits, ("censor", "value")),
        ("decimal", decimal, ".,"),
    ):
        if value is not None:
            checks.choice(name, value, options)
    targets = Targets.checked([checks.number("s", s, 0, 1), *_BAND_POINTS], pauc)
    level, seed = checks.number("level", level, 0, 1, "()"), checks.whole("seed", seed, 0)
    resamples = checks.whole("resamples", resamples, FEWEST_RESAMPLES)
    reading = Reading(_listed(positive), _listed(negative), _listed(missing), decimal, limits)
    dataset = load_dataset(
        data, [*names, reference], reading, Format(delimiter, encoding, sheet, max_mb)
    )
    markers = [
        MarkerData.prepare(name, values, dataset.reference, accuracy, side == "lower", log)
        for (name, values), side in zip(dataset.markers.items(), sides * 2, strict=False)
    ]
    result = Analysis(dataset, markers, targets, level, resamples, list(dataset.notes))
    for each in markers:
        result.warnings += (
            f"{each.name}: {text}" for text in doubts(each.sample, each.values, each.lower)
        )
        if (
            has_heavy_ties(each.sample)
            and not is_constant(each.sample)
            and {*chosen} & {*SPLINE_METHODS}
        ):
            result.notes.append(
                f"{each.name} has heavy ties, so EM's and naive's curves also give ties half credit"
            )
    bar = progress(f"Resampling {result.used:,} rows", resamples * len(chosen))
    with bar if result.used >= _ROWS_WORTH_A_BAR else nullcontext(lambda amount: None) as advance:
        for method in chosen:
            result._add_method(method, seed, advance)
    if not result._fits:
        raise InputError("\n".join(result.warnings))
    if len(markers) == 2:
        z, p_value = auc_sign_test(
            markers[0].sample.marker, markers[1].sample.marker, dataset.reference
        )
        result._record(DIFFERENCE, "sign test", "z", z, math.nan, math.nan, math.nan, p_value)
    order = [*dataset.markers, DIFFERENCE]
    result._records.sort(key=lambda record: order.index(record["marker"]))
    for text in result.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return result
