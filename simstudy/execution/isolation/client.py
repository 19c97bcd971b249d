"""A worker's side: start a host when one is first needed, and keep it."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from ...support.errors import RunError
from .assignments import Assignment

_MOST_HOSTS = 3
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_running: dict[int, "subprocess.Popen[bytes]"] = {}  # by our own id, in case this process forks


def _host() -> "subprocess.Popen[bytes]":
    if os.getpid() not in _running:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            _running[os.getpid()] = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.host"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            )
        except OSError as error:
            raise RunError(f"Cannot start a process for a plug-in: {error}") from error
    return _running[os.getpid()]


def _dismiss() -> None:
    if host := _running.pop(os.getpid(), None):
        host.terminate()
        with contextlib.suppress(OSError), host:
            pass


def _exchange(assignment: Assignment, tell: Callable[[str], None]) -> Any:
    host = _host()
    assert host.stdin is not None
    assert host.stdout is not None
    pickle.dump(assignment, host.stdin)
    host.stdin.flush()
    while isinstance(reply := pickle.load(host.stdout), str):
        tell(reply)
    return reply


def fit_apart(assignment: Assignment, tell: Callable[[str], None]) -> Any:
    """Return an outcome for each replicate. `tell` hears of any fit that seems stuck."""
    conditions = assignment.conditions.here()
    assert conditions.environment is not None
    assignment = assignment._replace(
        conditions=conditions._replace(environment=conditions.environment | _ONE_THREAD)
    )
    for _ in range(_MOST_HOSTS):
        try:
            reply = _exchange(assignment, tell)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):  # the machine killed it
            _dismiss()
            continue
        except BaseException:
            _dismiss()
            raise
        if isinstance(reply, BaseException):
            raise reply
        return reply
    raise RunError(
        f"The process that watches {assignment.spec.name} keeps dying. Memory may be short"
    )
