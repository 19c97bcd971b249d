"""Fitting one method to one replicate, and keeping whatever happens."""

import contextlib
import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.curves.estimands import ESTIMANDS
from methods.errors import InputError, raise_if_machine_fault
from methods.estimators.em.method import fit_in_turn, stages_of
from methods.estimators.em.prepared import Prepared
from methods.estimators.functions import FunctionMethod
from methods.estimators.nonparametric import estimates_at_once
from methods.samples.sample import Sample
from methods.uncertainty.fit import Origin, has_own_intervals
from methods.uncertainty.intervals import Basis
from methods.uncertainty.resampling import Resampling, Source, rerun, resample
from methods.uncertainty.results import (
    Answer,
    Method,
    Uncertainty,
    read_result,
    uncertainty_of,
    with_normal_limits,
)

from ..plan.experiment import CURVE_POINTS, Experiment, places_of
from ..plugins.seeding import seed_globals
from ..plugins.spec import Spec
from ..scenarios.streams import BOOTSTRAP, METHOD
from ..store.rows import ERROR, NOT_ESTIMATED, WARNING
from ..support.messages import described

_LONGEST_MESSAGE = 500


class Layout:
    """Where each of an experiment's quantities stands among a fit's estimates.

    A quantity's source is its marker, or after those one of the `pairs`. It `needs` their fits.
    `needing[marker]` has a marker's quantities, with the differences that need it.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, quantities = experiment, experiment.quantities
        self.targets, self.brief = experiment.targets(*CURVE_POINTS), experiment.targets()
        sources = experiment.markers + experiment.differences
        self.sources = [sources.index(q.marker) for q in quantities]
        self.needs = [places_of(q.marker) for q in quantities]
        self.pairs = [places_of(name) for name in experiment.differences]
        self.places = [self.targets.place(q.estimand, q.s) for q in quantities]
        self.curve = self.targets.places["roc"][len(experiment.s) :]
        self.abridged = [self.targets.place(e.name, at.s) for e, at in self.brief.slots]
        self.needing = [
            tuple(q for q, needed in enumerate(self.needs) if marker in needed)
            for marker in range(len(experiment.markers))
        ]


class Mark(NamedTuple):
    """A status for some quantities, with its reason."""

    quantities: tuple[int, ...]
    status: int
    message: str


class Outcome(NamedTuple):
    """One method on one replicate. A marker whose fit failed has None for its estimates."""

    estimates: list[Floats | None]
    extras: list[dict[str, float]]
    uncertainty: dict[int, Uncertainty]
    marks: list[Mark]
    seconds: float = math.nan

    def packed(self) -> tuple[Any, ...]:
        """Return it in Python's own types, which are many times quicker to pickle."""
        vectors = [None if vector is None else vector.tobytes() for vector in self.estimates]
        figures = {q: tuple(map(float, each)) for q, each in self.uncertainty.items()}
        return vectors, self.extras, figures, [*map(tuple, self.marks)], self.seconds

    @classmethod
    def unpacked(cls, packed: tuple[Any, ...]) -> "Outcome":
        """Undo `packed`."""
        vectors, extras, figures, marks, seconds = packed
        estimates = [None if vector is None else np.frombuffer(vector) for vector in vectors]
        uncertainty = {q: Uncertainty(*each) for q, each in figures.items()}
        return cls(estimates, extras, uncertainty, [Mark(*mark) for mark in marks], seconds)


class _Fitted(NamedTuple):
    method: Method
    sample: Sample
    result: Any
    answer: Answer


def _not_estimated(layout: Layout, marker: int, given: bytes) -> Mark:
    lacking = (q for q in layout.needing[marker] if not given[layout.places[q]])
    return Mark(tuple(lacking), NOT_ESTIMATED, "")


class Recorder:
    """What built-in methods and plug-ins share. `caught` is the live list of warnings."""

    def __init__(self, layout: Layout, caught: list[Any], clock: Callable[[], float]) -> None:
        self._clock, self._seconds = clock, list[float]()
        self._layout, self._experiment, self._caught = layout, layout.experiment, caught
        self._marks: list[Mark] = []
        self._not_estimated = cache(partial(_not_estimated, layout))

    def _mark(self, quantities: Sequence[int], status: int, message: str = "") -> None:
        self._marks.append(Mark(tuple(quantities), status, message[:_LONGEST_MESSAGE]))

    def _mark_warnings(self, quantities: Sequence[int]) -> None:
        texts = dict.fromkeys(f"{w.category.__name__}: {w.message}" for w in self._caught)
        self._caught.clear()
        self._mark(quantities, WARNING, "; ".join(texts))

    def _read(
        self, marker: int, fit: Callable[[], tuple[Method, Any]], sample: Sample, spent: float = 0.0
    ) -> _Fitted | None:
        """Run a fit. Its failure is a mark, and never the end of the run.

        `spent` is the time that its first stages have taken.
        """
        layout, quantities, fitted = self._layout, self._layout.needing[marker], None
        try:
            start = self._clock()
            method, result = fit()
            fitted = _Fitted(method, sample, result, read_result(result, layout.targets))
            self._seconds.append(spent + self._clock() - start)
        except (Exception, SystemExit) as error:
            raise_if_machine_fault(error)
            self._mark(quantities, ERROR, described(error))
        if fitted and (errors := fitted.answer.errors):
            for q in (q for q in quantities if layout.places[q] in errors):
                self._mark([q], ERROR, described(errors[layout.places[q]]))
        if fitted and (given := fitted.answer.given) is not None:
            self._marks.append(self._not_estimated(marker, given.tobytes()))
        if self._caught:
            self._mark_warnings(quantities)
        return fitted

    def _own_figures(self, replicate: int, marker: int, fitted: _Fitted) -> dict[int, Uncertainty]:
        return {}

    def _source(self, fitted: _Fitted, plan: Resampling) -> Source:
        raise NotImplementedError

    def _unanswered(self, fits: list[_Fitted | None], own: dict[int, Uncertainty]) -> list[int]:
        """Return the quantities that have an estimate, and leave their interval to the study."""
        layout = self._layout
        answered = {(layout.sources[q], layout.places[q]) for q, x in own.items() if _has_limits(x)}

        def wants(marker: int, place: int) -> bool:
            if (fitted := fits[marker]) is None or has_own_intervals(fitted.result):
                return False
            given = fitted.answer.given
            return (marker, place) not in answered and (given is None or bool(given[place]))

        return [
            q
            for q, (needed, place) in enumerate(zip(layout.needs, layout.places, strict=True))
            if all(wants(marker, place) for marker in needed)
        ]

    def _add_intervals(
        self, replicate: int, fits: list[_Fitted | None], found: dict[int, Uncertainty]
    ) -> None:
        settings = self._experiment.intervals
        if settings is None or not (wanted := self._unanswered(fits, found)):
            return
        usable = {marker: fitted for marker, fitted in enumerate(fits) if fitted}
        rng = self._experiment.rng(replicate, BOOTSTRAP)
        plan = Resampling.checked(settings["resamples"], rng)
        try:
            results = resample([self._source(fitted, plan) for fitted in usable.values()], plan)
        except InputError as error:  # such as all the cases in one cluster
            self._mark(wanted, WARNING, f"No interval: {described(error)}")
            return
        draws = dict(zip(usable, results, strict=True))
        for place, (first, second) in enumerate(self._layout.pairs, len(fits)):
            if first in usable and second in usable:
                draws[place] = draws[first] - draws[second]
        self._caught.clear()
        for q in wanted:
            _, estimand, s = self._experiment.quantities[q]
            source = draws[self._layout.sources[q]]
            interval = source.interval(estimand, settings["level"], s=s, kind=settings["kind"])
            p_value = found[q].p_value if q in found else math.nan
            p_value = interval.p_value if math.isnan(p_value) else p_value
            found[q] = Uncertainty(interval.se, interval.low, interval.high, p_value)
            if self._caught:
                self._mark_warnings([q])

    def _outcome(self, replicate: int, fits: list[_Fitted | None]) -> Outcome:
        uncertainty: dict[int, Uncertainty] = {}
        estimates: list[Floats | None] = [None] * len(fits)
        extras: list[dict[str, float]] = [{}] * len(fits)
        for marker, fitted in enumerate(fits):
            if fitted:
                uncertainty |= self._own_figures(replicate, marker, fitted)
                estimates[marker], extras[marker] = fitted.answer.estimates, fitted.answer.extras
        self._add_intervals(replicate, fits, uncertainty)
        marks, self._marks = self._marks, []
        times, self._seconds = self._seconds or [math.nan], []
        return Outcome(estimates, extras, uncertainty, marks, sum(times) / len(times))


def _has_limits(figures: Uncertainty) -> bool:
    """Return whether a method answers for an interval. Only a lone p-value leaves it open."""
    return math.isnan(figures.p_value) or not np.isnan(figures[:3]).all()


class Turn:
    """What the built-in methods share on one replicate, which none of them changes."""

    def __init__(self, experiment: Experiment, replicate: int, samples: Sequence[Sample]) -> None:
        self.replicate, stream = replicate, partial(experiment.rng, replicate, METHOD)
        self.markers = [Prepared(sample, stream) for sample in samples]


class BuiltInRecorder(Recorder):
    """Fits a built-in method, whose resamples go to the kernels."""

    def __init__(self, layout: Layout, caught: list[Any], spec: Spec) -> None:
        super().__init__(layout, caught, time.thread_time)
        assert spec.code is not None
        self._method = spec.code.load()(**spec.options)

    def _source(self, fitted: _Fitted, plan: Resampling) -> Source:
        return fitted.result.source_of_draws(self._layout.brief, plan)

    def _fit(self, prepared: Prepared) -> tuple[Method, Any]:
        return self._method, fit_in_turn(self._method, prepared)

    def _work_ahead(self, samples: Sequence[Prepared]) -> dict[Prepared, float]:
        """Take all through one stage before the next, which keeps its code in the CPU's caches.

        Returns each one's time. Whatever fails or warns is left for the fit itself to report.
        """
        spent = dict.fromkeys(samples, 0.0)
        for stage in stages_of(self._method):
            start = self._clock()
            for prepared in samples:
                with contextlib.suppress(Exception):
                    stage(prepared)
                now = self._clock()
                if self._caught:
                    self._caught.clear()
                    prepared.forget()
                else:
                    spent[prepared] += now - start
                start = now
        return spent

    def _at_once(self, turns: Sequence[Turn]) -> list[Outcome] | None:
        """Do what `_in_turn` does, for a method that is quicker than the making of its fits."""
        samples = [prepared.sample for turn in turns for prepared in turn.markers]
        start = self._clock()
        if (found := estimates_at_once(self._method, samples, self._layout.targets)) is None:
            return None
        seconds, markers = (self._clock() - start) / len(samples), len(self._experiment.markers)
        vectors = zip(*(found[marker::markers] for marker in range(markers)), strict=True)
        return [Outcome([*each], [{}] * markers, {}, [], seconds) for each in vectors]

    def _in_turn(self, turns: Sequence[Turn]) -> Iterator[Outcome]:
        spent = self._work_ahead([prepared for turn in turns for prepared in turn.markers])
        for turn in turns:
            if self._experiment.functions:
                seed_globals(self._experiment.global_seed, turn.replicate)
            fits = [
                self._read(marker, partial(self._fit, prepared), prepared.sample, spent[prepared])
                for marker, prepared in enumerate(turn.markers)
            ]
            yield self._outcome(turn.replicate, fits)

    def record(self, turns: Sequence[Turn]) -> list[Outcome]:
        """Fit some replicates."""
        found = self._at_once(turns) if turns and not self._experiment.intervals else None
        return found or list(self._in_turn(turns))


class _Stepped(NamedTuple):
    """A method that reports each fit as it starts."""

    method: Method
    step: Callable[[], None]

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Any:
        self.step()
        return self.method.fit(sample, rng)


class PluginRecorder(Recorder):
    """Fits a user's method, which is built anew, and gets its own sample and stream, each time.

    `step` is called before each run of the user's code, and may raise in its place.
    """

    def __init__(
        self,
        layout: Layout,
        caught: list[Any],
        build: Callable[[], Method],
        step: Callable[[], None],
        clock: Callable[[], float],
    ) -> None:
        super().__init__(layout, caught, clock)
        self._build, self._step = build, step

    def _fit(self, replicate: int, sample: Sample, is_ahead: bool) -> tuple[Method, Any]:
        self._step()
        method = self._build()
        if is_ahead:
            return method, method.fit(sample)
        needs_rng = needs_copy = True
        if isinstance(method, FunctionMethod):  # whose columns are copies already
            needs_rng, needs_copy = method.takes_rng, method.takes_sample
        rng = self._experiment.rng(replicate, METHOD) if needs_rng else None
        return method, method.fit(sample.copied() if needs_copy else sample, rng)

    def _origin(self, fitted: _Fitted) -> Origin:
        return Origin(_Stepped(fitted.method, self._step), Basis(fitted.sample))

    def _source(self, fitted: _Fitted, plan: Resampling) -> Source:
        """Run the plug-in again, even one that hands back a built-in fit."""
        estimates = fitted.answer.estimates[self._layout.abridged]
        return rerun(*self._origin(fitted), self._layout.brief, estimates)

    def _ask(self, fit: Any, q: int, seed: int) -> Any:
        """Call a fit's own `interval`, with those of the study's settings that it takes."""
        experiment, (_, name, s) = self._experiment, self._experiment.quantities[q]
        assert experiment.intervals is not None
        options = {"s": experiment.s[0] if s is None else s, "pauc": tuple(experiment.pauc)}
        options |= experiment.intervals | {"rng": seed}
        parameters = inspect.signature(fit.interval).parameters
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
            options = {key: value for key, value in options.items() if key in parameters}
        level = [options.pop("level")] if list(parameters)[1:2] == ["level"] else []
        try:
            return fit.interval(name, *level, **options)
        except InputError:
            if experiment.recorded[name] is ESTIMANDS.get(name):
                raise
            return fit.interval(experiment.recorded[name], *level, **options)  # passed on to Fit's

    def _own_figures(self, replicate: int, marker: int, fitted: _Fitted) -> dict[int, Uncertainty]:
        layout, settings, found = self._layout, self._experiment.intervals, {}
        asks = settings is not None and has_own_intervals(fitted.result)
        if asks:
            fitted.result.made_from = fitted.result.made_from or self._origin(fitted)
            seed = int(self._experiment.rng(replicate, BOOTSTRAP).integers(2**63))
        elif not fitted.answer.own:
            return {}
        for q in (q for q in layout.needing[marker] if layout.sources[q] == marker):
            place, name = layout.places[q], self._experiment.quantities[q].estimand
            if own := fitted.answer.own.get(place):
                figures = uncertainty_of(name, own)
                if settings and own.se is not None:
                    figures = with_normal_limits(own, settings["level"], layout.targets.null(place))
                if any(x is not None for x in (own.se, own.low, own.p_value)):
                    found[q] = figures
            elif asks and (fitted.answer.given is None or fitted.answer.given[place]):
                try:
                    self._step()
                    found[q] = uncertainty_of(name, self._ask(fitted.result, q, seed))
                except (Exception, SystemExit) as error:
                    raise_if_machine_fault(error)
                    self._mark([q], WARNING, f"No interval: {described(error)}")
                if self._caught:
                    self._mark_warnings([q])
        return found

    def record(
        self, replicate: int, samples: Sequence[Sample], ahead: Mapping[Sample, float]
    ) -> Outcome:
        """Fit one replicate. `ahead` has the times of samples that the method has had already."""
        self._caught.clear()
        fits = [
            self._read(k, partial(self._fit, replicate, x, x in ahead), x, ahead.get(x, 0.0))
            for k, x in enumerate(samples)
        ]
        return self._outcome(replicate, fits)
