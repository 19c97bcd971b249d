"""Child processes that leave nothing behind."""

import contextlib
import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_SET_PARENT_DEATH_SIGNAL = 1
_inherited: list[Callable[[], Any]] = []  # in a fork, the tasks


def end_with_parent() -> None:
    """Have Linux kill this process when its parent ends, even if it is stuck in a C call."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)


def _freeze_survivors(phase: str, info: dict[str, int]) -> None:
    """Spare later collections, and the exit, what outlives the first full one: mostly modules.

    Loky collects after a worker's first task, and without psutil every second from then on.
    """
    if phase == "stop" and info["generation"] == 2:
        gc.freeze()
        gc.callbacks.remove(_freeze_survivors)


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the run, and end if the run does, even by SIGKILL."""
    gc.set_threshold(100_000)  # its imports are still to come, and make no garbage
    gc.callbacks.append(_freeze_survivors)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _start_fork(tasks: Sequence[Callable[[], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    _inherited[:] = tasks


def _run_inherited(number: int) -> Any:
    return _inherited[number]()


def in_forks(tasks: Sequence[Callable[[], Result]], jobs: int) -> list[Result]:
    """Return the results of some tasks without side effects, from so many copies of this process.

    A fork has nothing to import or unpickle. Where one is unsafe or fails, the tasks run here.
    """
    jobs = min(jobs, len(tasks))
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    if jobs > 1 and sys.platform == "linux" and alone:
        with contextlib.suppress(BrokenExecutor, OSError, NotImplementedError):
            context = multiprocessing.get_context("fork")
            with ProcessPoolExecutor(jobs, context, _start_fork, (tasks,)) as pool:
                return list(pool.map(_run_inherited, range(len(tasks))))
    return [task() for task in tasks]
