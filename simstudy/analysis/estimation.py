"""One method on every marker, under one set of draws."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from methods.curves.estimands import ESTIMANDS
from methods.curves.points import CUTOFF, SENSITIVITY, SPECIFICITY
from methods.curves.targets import Targets
from methods.errors import FitError, InputError, IntervalWarning
from methods.samples.clusters import degrees_of_freedom
from methods.uncertainty.intervals import Band, Bootstrap, Interval
from methods.uncertainty.operating import at_points, held
from methods.uncertainty.resampling import Progress, Resampling, resample

from .comparisons import Pairs, all_equal, with_holm
from .fitting import MarkerData, MethodFit
from .options import Options
from .rows import Row

_BAND_POINTS = np.arange(1, 100) / 100


def _interval_doubts(intervals: dict[str, Interval], resamples: int) -> Iterator[str]:
    counts: dict[int, str] = {}
    for name, found in intervals.items():
        if found.failed and math.isfinite(found.estimate):
            counts.setdefault(found.failed, name)
    for count, name in counts.items():
        yield f"{count} of {resamples} resamples gave no {name}"
    if flat := [name for name, found in intervals.items() if found.degenerate]:
        yield f"degenerate interval, with no width, for {', '.join(flat)}"
    if (auc := intervals["auc"]).unconverged > resamples * (1 - auc.level) / 2:
        yield f"{auc.unconverged} of {resamples} resamples did not converge, and may set a limit"


class MethodResult:
    """A method's fits and bands by marker, its rows, and its warnings."""

    def __init__(
        self, method: str, markers: list[MarkerData], options: Options, advance: Progress
    ) -> None:
        self._method, self._points, self._settings = method, options.points, options.settings
        self.fits: dict[str, MethodFit] = {}
        self.bands: dict[str, Band] = {}
        self.rows: list[Row] = []
        self.warnings: list[str] = []
        for data in markers:
            self._fit(data)
        plan = Resampling.checked(self._settings.resamples, self._settings.seed, advance)
        if not self.fits:
            advance(plan.total)
            return
        sources = [x.fit.source_of_draws(self._targets(x), plan) for x in self.fits.values()]
        draws = dict(zip(self.fits, resample(sources, plan), strict=True))
        for name in draws:
            self._describe(name, draws[name])
        self._compare(draws)

    def _fit(self, data: MarkerData) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self.fits[data.name] = data.fit(self._method, self._settings.seed)
            except (InputError, FitError) as error:
                self.warnings.append(f"{data.name}: no {self._method} estimate. {error}")
                return
        self.warnings += dict.fromkeys(f"{data.name}, {self._method}: {w.message}" for w in caught)

    def _targets(self, found: MethodFit) -> Targets:
        rates, points = (
            [self._settings.s, *_BAND_POINTS],
            map(found.orientation.point, self._points),
        )
        operating = [each for point in points for each in (point, held(found.fit, point))]
        targets = Targets.checked(rates, self._settings.pauc, ESTIMANDS.values())
        return replace(targets, operating=tuple(operating))

    def _intervals(self, draws: Bootstrap, names: list[str]) -> dict[str, Interval]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IntervalWarning)  # `_interval_doubts` gathers them
            return {name: draws.interval(name, self._settings.level) for name in names}

    def _doubt(self, subject: str, intervals: dict[str, Interval]) -> None:
        doubts = _interval_doubts(intervals, self._settings.resamples)
        self.warnings += (f"{subject}, {self._method}: {text}" for text in doubts)

    def _describe(self, marker: str, draws: Bootstrap) -> None:
        fit, orientation, level = (
            self.fits[marker].fit,
            self.fits[marker].orientation,
            self._settings.level,
        )
        self.bands[marker] = Band(*(part[1:] for part in draws.band(level)))
        draws = draws.in_other_units(orientation.backwards)
        intervals = self._intervals(draws, list(ESTIMANDS))
        self.rows += (Row.of((marker,), self._method, *item) for item in intervals.items())
        given = {orientation.point(point): point for point in self._points}
        for estimand, points, column in at_points(fit, draws, list(given)):
            at, found = tuple(given[point] for point in points), draws.derived(column, level)
            row = Row.of((marker,), self._method, estimand, found)._replace(at=at)
            if estimand == CUTOFF == at[0].kind:
                row = Row((marker,), self._method, estimand, at[0].value, at=at)
            self.rows.append(row)
            if estimand in (SENSITIVITY, SPECIFICITY):  # the other rows share their faults
                intervals[row.name] = found
        self._doubt(marker, intervals)

    def _compare(self, draws: dict[str, Bootstrap]) -> None:
        paired = [name for name, estimand in ESTIMANDS.items() if estimand.paired]
        rows, aucs = list[Row](), Pairs()
        for pair in itertools.combinations(draws, 2):
            difference = draws[pair[0]] - draws[pair[1]]
            intervals = self._intervals(difference, paired)
            rows += (Row.of(pair, self._method, *item) for item in intervals.items())
            aucs[pair] = intervals["auc"].estimate, intervals["auc"].se ** 2
            if len(draws) == 2:  # more would only repeat each marker's own doubts, many times
                self._doubt("difference", intervals)
        first = next(iter(draws.values()))
        degrees = degrees_of_freedom(first.bases[0].sample)
        if not first.auc_by_formula:
            degrees = 1 / (1 / degrees + 1 / (self._settings.resamples - 1))
        self.rows += [*with_holm(rows), *all_equal(self._method, aucs, degrees)]
