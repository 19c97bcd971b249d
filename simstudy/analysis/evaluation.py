"""The whole analysis of a user's markers: estimates, intervals and comparisons."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from methods.comparison import auc_sign_test
from methods.errors import FitError, InputError, IntervalWarning
from methods.estimands import ESTIMANDS
from methods.inference import Band, Bootstrap, Interval, in_other_units
from methods.resampling import resample
from methods.targets import Targets

from ..plan.experiment import DIFFERENCE
from ..reading.dataset import Dataset
from ..support.messages import progress
from .diagnostics import doubts, has_heavy_ties, is_constant
from .fitting import METHODS, SPLINE_METHODS, MarkerData, MethodFit
from .results import Evaluation, MarkerResult, Row, Settings

_BAND_POINTS = np.arange(1, 100) / 100
_ROWS_WORTH_A_BAR = 20_000


class _MethodResult(NamedTuple):
    """One method's findings, with its fits and bands by marker."""

    fits: dict[str, MethodFit]
    bands: dict[str, Band]
    rows: list[Row]
    warnings: list[str]


def _intervals(draws: Bootstrap, level: float, difference: bool) -> dict[str, Interval]:
    names = [name for name, estimand in ESTIMANDS.items() if estimand.paired or not difference]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IntervalWarning)  # `_interval_doubts` gathers them
        return {name: draws.interval(name, level) for name in names}


def _interval_doubts(intervals: dict[str, Interval], resamples: int) -> Iterator[str]:
    counts: dict[int, str] = {}
    for name, found in intervals.items():
        if found.failed and math.isfinite(found.estimate):
            counts.setdefault(found.failed, name)
    yield from (
        f"{count} of {resamples} resamples gave no {name}" for count, name in counts.items()
    )
    if flat := [name for name, found in intervals.items() if found.degenerate]:
        yield f"degenerate interval, with no width, for {', '.join(flat)}"
    if (auc := intervals["auc"]).unconverged > resamples * (1 - auc.level) / 2:
        yield f"{auc.unconverged} of {resamples} resamples did not converge, and may set a limit"


def _apply(
    method: str, markers: list[MarkerData], settings: Settings, advance: Callable[[float], None]
) -> _MethodResult:
    fits, bands, rows, doubted = result = _MethodResult({}, {}, [], [])
    for data in markers:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fits[data.name] = data.fit(method, settings.seed)
                doubted += dict.fromkeys(f"{data.name}, {method}: {w.message}" for w in caught)
            except (InputError, FitError) as error:
                doubted.append(f"{data.name}: no {method} estimate. {error}")
    if not fits:
        advance(settings.resamples)
        return result
    targets = Targets.checked([settings.s, *_BAND_POINTS], settings.pauc, ESTIMANDS.values())
    fitted = [found.fit for found in fits.values()]
    results = resample(fitted, targets, settings.resamples, settings.seed, advance)
    for name, draws in zip([*fits, DIFFERENCE], results, strict=False):
        if name in fits:
            bands[name] = Band(*(part[1:] for part in draws.band(settings.level)))
            draws = in_other_units(draws, fits[name].orientation.backwards)
        intervals = _intervals(draws, settings.level, name == DIFFERENCE)
        for estimand, x in intervals.items():
            rows.append(Row(name, method, estimand, x.estimate, x.se, x.low, x.high, x.p_value))
        doubted += (
            f"{name}, {method}: {x}" for x in _interval_doubts(intervals, settings.resamples)
        )
    return result


def _marker_result(data: MarkerData, results: dict[str, _MethodResult]) -> MarkerResult:
    methods = [
        method for method in METHODS if method in results and data.name in results[method].fits
    ]
    fits = {method: results[method].fits[data.name] for method in methods}
    return MarkerResult(
        data, fits, {method: results[method].bands[data.name] for method in methods}
    )


def evaluate(dataset: Dataset, settings: Settings) -> Evaluation:
    """Apply every chosen method to every marker."""
    markers = [
        MarkerData.prepare(name, values, dataset.reference, settings.accuracy, lower, settings.log)
        for (name, values), lower in zip(dataset.markers.items(), settings.lower, strict=True)
    ]
    notes, doubted, size = list(dataset.notes), [], dataset.reference.size
    for each in markers:
        doubted += [f"{each.name}: {text}" for text in doubts(each.sample, each.values, each.lower)]
        splines = {*settings.methods} & {*SPLINE_METHODS}
        if splines and has_heavy_ties(each.sample) and not is_constant(each.sample):
            notes.append(
                f"{each.name} has heavy ties, so EM's and naive's curves also give ties half credit"
            )
    bar = progress(f"Resampling {size:,} rows", settings.resamples * len(settings.methods))
    with bar if size >= _ROWS_WORTH_A_BAR else nullcontext(lambda amount: None) as advance:
        results = {
            method: _apply(method, markers, settings, advance) for method in settings.methods
        }
    rows = [row for result in results.values() for row in result.rows]
    doubted += [text for result in results.values() for text in result.warnings]
    if not rows:
        raise InputError("\n".join(doubted))
    if len(markers) == 2:
        first, second = (each.sample.marker for each in markers)
        z, p_value = auc_sign_test(first, second, dataset.reference)
        rows.append(Row(DIFFERENCE, "sign test", "z", z, p_value=p_value))
    order = [*dataset.markers, DIFFERENCE]
    rows.sort(key=lambda row: order.index(row.marker))
    found = [_marker_result(data, results) for data in markers]
    return Evaluation(dataset, settings, found, rows, notes, doubted)
