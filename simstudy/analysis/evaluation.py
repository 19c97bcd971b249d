"""The whole analysis of a user's markers: estimates, intervals and comparisons."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from methods.curves.estimands import ESTIMANDS
from methods.curves.targets import Targets
from methods.errors import FitError, InputError, IntervalWarning
from methods.estimators.verified import dependence, in_fixed_order
from methods.samples.estimated_accuracy import FromGold
from methods.uncertainty.comparison import auc_sign_test
from methods.uncertainty.intervals import (
    Band,
    Bootstrap,
    Interval,
    in_other_units,
    percentile_interval,
    prevalence_draws,
)
from methods.uncertainty.resampling import resample

from ..plan.experiment import DIFFERENCE
from ..reading.dataset import Dataset
from ..support.messages import progress
from .accuracy import Accuracy, work_out
from .diagnostics import doubts, has_heavy_ties, is_constant, scale_doubt
from .fitting import METHODS, SPLINE_METHODS, VERIFIED, MarkerData, MethodFit
from .points import SENSITIVITY, SPECIFICITY, grey_zones, point_draws, point_estimands
from .results import INDEPENDENCE, SIGN_TEST, Evaluation, MarkerResult, Row, Settings

_BAND_POINTS = np.arange(1, 100) / 100
_ROWS_WORTH_A_BAR = 20_000
_SIGNIFICANT = 0.05


class _MethodResult(NamedTuple):
    """One method's findings, with its fits and bands by marker."""

    fits: dict[str, MethodFit]
    bands: dict[str, Band]
    rows: list[Row]
    point_rows: list[Row]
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


def _row(marker: str, method: str, estimand: str, found: Interval) -> Row:
    return Row(
        marker, method, estimand, found.estimate, found.se, found.low, found.high, found.p_value
    )


def _fit_each(
    method: str, markers: list[MarkerData], seed: int, gold: np.ndarray | None
) -> tuple[dict[str, MethodFit], list[str]]:
    fits, doubted = {}, list[str]()
    for data in markers:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fits[data.name] = data.fit(method, seed, gold)
                doubted += dict.fromkeys(f"{data.name}, {method}: {w.message}" for w in caught)
            except (InputError, FitError) as error:
                doubted.append(f"{data.name}: no {method} estimate. {error}")
    return fits, doubted


def _apply(
    method: str,
    markers: list[MarkerData],
    gold: np.ndarray | None,
    accuracy: Accuracy,
    settings: Settings,
    advance: Callable[[float], None],
) -> _MethodResult:
    fits, doubted = _fit_each(method, markers, settings.seed, gold)
    result = _MethodResult(fits, {}, [], [], doubted)
    if not fits:
        advance(settings.resamples)
        return result
    estimands = [*ESTIMANDS.values(), *point_estimands(settings.points, fits)]
    targets = Targets.checked([settings.s, *_BAND_POINTS], settings.pauc, estimands)
    fitted, level = [found.fit for found in fits.values()], settings.level
    results = resample(fitted, targets, settings.resamples, settings.seed, advance, accuracy.model)
    prevalence = np.full(1 + settings.resamples, accuracy.prevalence)
    if accuracy.model:
        prevalence[1:] = prevalence_draws(results[0])
    for name, draws in zip([*fits, DIFFERENCE], results, strict=False):
        points: dict[str, Interval] = {}
        if name in fits:
            result.bands[name] = Band(*(part[1:] for part in draws.band(level)))
            draws = in_other_units(draws, fits[name].orientation.backwards)
            further = point_draws(settings.points, name, draws, prevalence)
            for estimand, x in (*further, *grey_zones(settings.points, fits[name], draws)):
                points[estimand] = percentile_interval(float(x[0]), x[1:], level)
        intervals = _intervals(draws, level, name == DIFFERENCE)
        result.rows.extend(_row(name, method, *item) for item in intervals.items())
        result.point_rows.extend(_row(name, method, *item) for item in points.items())
        # The other rows of a point follow from its two rates, and share their faults.
        rates = (f"{SENSITIVITY}@", f"{SPECIFICITY}@")
        checked = intervals | {x: found for x, found in points.items() if x.startswith(rates)}
        doubted += (f"{name}, {method}: {x}" for x in _interval_doubts(checked, settings.resamples))
    return result


def _marker_result(data: MarkerData, results: dict[str, _MethodResult], best: str) -> MarkerResult:
    order = dict.fromkeys([best, *METHODS, VERIFIED])
    methods = [
        method for method in order if method in results and data.name in results[method].fits
    ]
    fits = {method: results[method].fits[data.name] for method in methods}
    bands = {method: results[method].bands[data.name] for method in methods}
    return MarkerResult(data, fits, bands, best)


def _remarks(data: MarkerData, methods: list[str]) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings that a marker's values call for."""
    notes, doubted = [], list(doubts(data.sample, data.values, data.lower))
    if {*methods} & {*SPLINE_METHODS} and not is_constant(data.sample):
        if has_heavy_ties(data.sample):
            notes.append(
                f"{data.name} has heavy ties, so EM's and naive's curves also give ties half credit"
            )
        fitted = data.log_sample.marker if data.log_sample else data.values
        doubted += filter(None, [scale_doubt(fitted, data.log_sample is not None)])
    return notes, [f"{data.name}: {text}" for text in doubted]


def _test_independence(data: MarkerData, gold: np.ndarray) -> tuple[list[Row], list[str], bool]:
    """Return the test's rows, any warning, and whether the assumption has failed."""
    healthy, diseased, p_value = dependence(data.sample, gold)
    rows = [
        Row(data.name, INDEPENDENCE, "healthy", healthy.excess, p_value=healthy.p_value),
        Row(data.name, INDEPENDENCE, "diseased", diseased.excess, p_value=diseased.p_value),
        Row(data.name, INDEPENDENCE, "both", math.nan, p_value=p_value),
    ]
    if not p_value < _SIGNIFICANT:
        return rows, [], False
    shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    warning = (
        f"{data.name}: among the verified rows, the reference's errors depend on the marker "
        f"({shown}). RankEM, EM and NP assume that they do not, and are biased. Use the "
        f"estimate {VERIFIED!r}"
    )
    return rows, [warning], True


def evaluate(dataset: Dataset, settings: Settings) -> Evaluation:
    """Apply every chosen method to every marker."""
    accuracy, size = work_out(settings.knowledge, dataset), dataset.reference.size
    markers = [
        MarkerData.prepare(name, values, dataset.reference, accuracy.told, lower, settings.log)
        for (name, values), lower in zip(dataset.markers.items(), settings.lower, strict=True)
    ]
    notes, doubted, tests = list(dataset.notes), list(dataset.warnings), list[Row]()
    best, gold = dict.fromkeys(dataset.markers, METHODS[0]), None
    if isinstance(accuracy.model, FromGold):
        gold = in_fixed_order([each.sample for each in markers], accuracy.model.gold)
        accuracy = replace(accuracy, model=replace(accuracy.model, gold=gold))
    for each in markers:
        if gold is not None:
            found, warned, fails = _test_independence(each, gold)
            tests, doubted = tests + found, doubted + warned
            best[each.name] = VERIFIED if fails else METHODS[0]
        said, warned = _remarks(each, settings.methods)
        notes, doubted = notes + said, doubted + warned
    bar = progress(f"Resampling {size:,} rows", settings.resamples * len(settings.methods))
    with bar if size >= _ROWS_WORTH_A_BAR else nullcontext(lambda amount: None) as advance:
        results = {
            x: _apply(x, markers, gold, accuracy, settings, advance) for x in settings.methods
        }
    rows = [row for result in results.values() for row in result.rows]
    doubted += [text for result in results.values() for text in result.warnings]
    if not rows:
        raise InputError("\n".join(doubted))
    if len(markers) == 2:
        first, second = (each.sample.marker for each in markers)
        z, p_value = auc_sign_test(first, second, dataset.reference)
        rows.append(Row(DIFFERENCE, SIGN_TEST, "z", z, p_value=p_value))
    order = [*dataset.markers, DIFFERENCE]
    further = [row for result in results.values() for row in result.point_rows] + tests
    rows = [
        row for part in (rows, further) for row in sorted(part, key=lambda x: order.index(x.marker))
    ]
    described = [_marker_result(data, results, best[data.name]) for data in markers]
    return Evaluation(dataset, settings, accuracy, described, rows, notes, doubted)
