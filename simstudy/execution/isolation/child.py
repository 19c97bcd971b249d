"""The process in which one of a user's methods runs."""

import contextlib
import copy
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import event
from threadpoolctl import threadpool_limits

from methods.errors import FitError, InputError
from methods.uncertainty.results import Method

from ...plugins.code import Code
from ...plugins.r import RSession
from ...support.errors import Interrupted, RunError
from ...support.messages import described
from ...support.processes import end_with_parent
from ..recording import Layout, PluginRecorder
from .assignments import BETWEEN_STEPS, PAUSED, ROW, STEP, Assignment

_IDLE_SECONDS = 120


class Crash(FitError):
    """A fit ended its process, twice."""


class Timeout(FitError):
    """A fit passed the time limit."""


Doomed = dict[tuple[int, int], FitError]
"""The steps that are not to be run again, by row and step, with what to raise instead."""


class _Compiling(event.Listener):
    """Stops the host's clock while Numba compiles or loads, which is no part of a fit."""

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def on_start(self, _: Any) -> None:
        self._shared[PAUSED] += 1

    def on_end(self, _: Any) -> None:
        self._shared[PAUSED] -= 1


@cache
def _load(code: Code) -> Any:
    try:
        loaded = RSession(code) if code.is_r else code.load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"A worker cannot import {code.attribute}: {described(error)}") from None
    threadpool_limits(1)
    return loaded


def _builder(assignment: Assignment) -> Callable[[], Method]:
    code, options = assignment.spec.code, assignment.spec.options
    assert code is not None
    code.verify()
    if code.is_r:
        method = _load(code).method(options)
        return lambda: method
    factory = _load(code)
    return lambda: factory(**copy.deepcopy(options))


def _run(
    assignment: Assignment, first: int, doomed: Doomed, shared: Any, send: Callable[[Any], None]
) -> None:
    def step() -> None:
        shared[STEP] += 1
        if error := doomed.get((shared[ROW], shared[STEP])):
            raise error

    build = _builder(assignment)
    in_r = (
        assignment.spec.code is not None and assignment.spec.code.is_r
    )  # whose process this one waits for
    clock = time.perf_counter if in_r else time.process_time
    with warnings.catch_warnings(record=True) as caught:
        recorder = PluginRecorder(Layout(assignment.experiment), caught, build, step, clock)
        for row in range(first, len(assignment.replicates)):
            warnings.simplefilter("always")
            shared[ROW] = row
            outcome = recorder.record(*assignment.replicates[row])
            shared[STEP] = BETWEEN_STEPS
            send(outcome)


def _as_reply(error: BaseException) -> BaseException:
    """Return an error that the worker can unpickle without the user's code."""
    if isinstance(error, KeyboardInterrupt):
        return Interrupted(signal.SIGINT)
    if isinstance(error, InputError | RunError | MemoryError):
        kind = next(k for k in (InputError, RunError, MemoryError) if isinstance(error, k))
        return kind(str(error))
    return RunError(f"The machine failed a fit, which is not stored: {described(error)}")


def serve(connection: Any, shared: Any, inherited: list[Any], assignment: Assignment) -> None:
    """Run one plug-in's jobs, with an outcome for each replicate, until none comes for a while."""
    for other in inherited:
        other.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    if hasattr(os, "setsid"):
        os.setsid()  # so that the host can end whatever the method starts, too
    end_with_parent()
    event.register("numba:compiler_lock", _Compiling(shared))
    os.environ.clear()
    os.environ.update(assignment.conditions.environment or {})
    sys.path[:] = assignment.conditions.path or sys.path
    assert assignment.spec.code is not None
    with contextlib.suppress(EOFError, BrokenPipeError), assignment.spec.code.active():
        while connection.poll(_IDLE_SECONDS):
            assignment, first, doomed = connection.recv()
            try:
                _run(assignment, first, doomed, shared, connection.send)
            except BaseException as error:
                connection.send(_as_reply(error))
                return
            sys.stdout.flush()
