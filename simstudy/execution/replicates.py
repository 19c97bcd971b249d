"""What a worker does: draw, fit, and turn whatever happens into rows."""

import threading
import time
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from methods.errors import InputError
from methods.fit import Fit, Method
from methods.inference import COLUMNS
from methods.kernels.curves import ROC
from methods.resampling import Targets, resample
from methods.sample import Sample

from ..plan import CURVE_POINTS, DIFFERENCE, Experiment, MethodSpec
from ..store.chunks import encode
from ..store.rows import ERROR, ESTIMATE, NONFINITE, OK, SE, WARNING, Rows
from ..streams import BOOTSTRAP, METHOD
from .work import Work

_LONGEST_MESSAGE = 500
_one_at_a_time = threading.Lock()  # Python's record of warnings is shared by all threads


class Finished(NamedTuple):
    """A chunk's file, with the work that it holds and the time that took."""

    cell: str
    replicates: range
    content: bytes
    cost: float
    seconds: float


def _text(kind: type, message: object) -> str:
    return f"{kind.__name__}: {message}"[:_LONGEST_MESSAGE]


class _MethodStream:
    """A replicate's stream for methods, which every fit gets from its start."""

    def __init__(self, experiment: Experiment, replicate: int) -> None:
        self._experiment, self.replicate = experiment, replicate
        self._shared = self.new()
        self._start = self._shared.bit_generator.state

    def new(self) -> np.random.Generator:
        """Return a generator that a plug-in may keep or spawn from."""
        return self._experiment.rng(self.replicate, METHOD)

    def rewound(self) -> np.random.Generator:
        """Return the same numbers at a tenth of the cost, for a built-in method."""
        self._shared.bit_generator.state = self._start
        return self._shared


class _PluginFit(Fit):
    """Resamples by running the plug-in again, even one that hands back a built-in fit."""

    def __init__(self, fit: Fit, method: Method, sample: Sample) -> None:
        self._fit, self._method, self._sample = fit, method, sample

    def _estimates(self, targets: Targets) -> np.ndarray:
        return self._fit._estimates(targets)


class _Recorder:
    """Fills one method's rows. `caught` is the live list of warnings."""

    def __init__(self, experiment: Experiment, spec: MethodSpec, size: int, caught: list[Any]):
        assert spec.code is not None
        self._experiment, self._spec, self._caught = experiment, spec, caught
        self._class = spec.code.load()
        # A plug-in is built anew for each fit, so no state can pass between replicates.
        self._stateless = self._class(**spec.options) if spec.code.built_in else None
        low, high = experiment.pauc
        self._targets = Targets(np.array([*experiment.s, *CURVE_POINTS]), (low, high))
        self._interval_targets = Targets(np.array(experiment.s), (low, high))
        self._estimates = np.full((size, len(experiment.markers), self._targets.size), np.nan)
        names = [*experiment.markers, DIFFERENCE]
        self._sources = np.array([names.index(q.marker) for q in experiment.quantities])
        self._columns = [
            COLUMNS[q.estimand] + (0 if q.s is None else experiment.s.index(q.s))
            for q in experiment.quantities
        ]
        self._rows = Rows.blank(experiment, size)
        self._rows.status[:] = OK

    def _mark(self, row: int, places: Any, status: int, message: str) -> None:
        """Give rows a status, unless they have a worse one, and add to their messages."""
        rows = self._rows
        for q in np.arange(len(self._sources))[places]:
            parts = [rows.message[row, q], message]
            rows.message[row, q] = "; ".join(filter(None, parts[:: -1 if status == ERROR else 1]))
            rows.status[row, q] = max(rows.status[row, q], status)

    def _of_marker(self, marker: int) -> Any:
        return (self._sources == marker) | (self._sources == len(self._experiment.markers))

    def _mark_warnings(self, row: int, places: Any) -> None:
        texts = dict.fromkeys(_text(found.category, found.message) for found in self._caught)
        self._caught.clear()
        self._mark(row, places, WARNING, "; ".join(texts)[:_LONGEST_MESSAGE])

    def _fit(self, row: int, stream: _MethodStream, marker: int, sample: Sample) -> Fit | None:
        fit = None
        try:
            method = self._stateless or self._class(**self._spec.options)
            result = method.fit(sample, stream.rewound() if self._stateless else stream.new())
            if not isinstance(result, Fit):
                raise TypeError(f"fit returned {type(result).__name__}, not a Fit")
            self._estimates[row, marker] = result._estimates(self._targets)
            fit = result if self._stateless else _PluginFit(result, method, sample)
        except MemoryError:  # the machine's fault, so no result of the replicate
            raise
        except (Exception, SystemExit) as error:
            self._mark(row, self._of_marker(marker), ERROR, _text(type(error), error))
        if self._caught:
            self._mark_warnings(row, self._of_marker(marker))
        return fit

    def _add_intervals(self, row: int, replicate: int, fits: list[Fit | None]) -> None:
        settings = self._experiment.intervals
        assert settings is not None
        sources = [marker for marker, fit in enumerate(fits) if fit is not None]
        if not sources:
            return
        rng = self._experiment.rng(replicate, BOOTSTRAP)
        usable = [fit for fit in fits if fit is not None]
        results = resample(usable, self._interval_targets, settings["resamples"], rng)
        draws = dict(zip([*sources, len(fits)], results, strict=False))
        for q, (_, estimand, s) in enumerate(self._experiment.quantities):
            if self._sources[q] in draws:
                found = draws[self._sources[q]].interval(
                    estimand, settings["level"], s=s, kind=settings["kind"]
                )
                self._rows.values[row, q, SE:] = found.se, found.low, found.high, found.p_value
                if self._caught:
                    self._mark_warnings(row, [q])

    def record(self, row: int, stream: _MethodStream, samples: Sequence[Sample]) -> None:
        """Fit one replicate."""
        fits = [self._fit(row, stream, *numbered) for numbered in enumerate(samples)]
        if self._experiment.intervals:
            self._add_intervals(row, stream.replicate, fits)

    def finish(self, sample_means: np.ndarray) -> Rows:
        """Return the rows, with differences taken and non-finite estimates marked."""
        rows, estimates = self._rows, self._estimates
        estimates[~np.isfinite(estimates)] = np.nan
        rows.curves[:] = estimates[:, :, ROC + len(self._experiment.s) :]
        extended = np.concatenate([estimates, estimates[:, :1] - estimates[:, -1:]], axis=1)
        rows.values[:, :, ESTIMATE] = extended[:, self._sources, self._columns]
        rows.sample_mean[:] = sample_means
        for row, q in np.argwhere(np.isnan(rows.values[:, :, ESTIMATE]) & (rows.status != ERROR)):
            self._mark(row, [q], NONFINITE, "The estimate is not finite")
        return rows


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def compute(work: Work) -> Finished:
    """Compute a chunk. A method's failure is a row, and never the end of the run."""
    experiment, methods, replicates = work
    with (
        _one_at_a_time,
        _thread_pools().limit(limits=1),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        recorders = [_Recorder(experiment, spec, len(replicates), caught) for spec in methods]
        start, means = time.perf_counter(), np.empty(len(replicates))
        for row, replicate in enumerate(replicates):
            try:
                samples = experiment.draw(replicate)
            except InputError as error:
                raise InputError(
                    f"The scenario cannot draw replicate {replicate}: {error}"
                ) from None
            means[row] = samples[0].marker.sum() / samples[0].marker.size
            caught.clear()
            stream = _MethodStream(experiment, replicate)
            for recorder in recorders:
                recorder.record(row, stream, samples)
        rows = [recorder.finish(means) for recorder in recorders]
    content = encode(experiment, replicates.start, methods, rows)
    return Finished(experiment.key, replicates, content, work.cost, time.perf_counter() - start)
