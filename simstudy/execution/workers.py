"""Where chunks are computed: in this process, on its cores, or on a Dask cluster."""

import gc
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from joblib import Parallel, delayed, parallel_config

from methods.errors import InputError

from ..errors import Interrupted, RunError


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the run, and end if the run does, even by SIGKILL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _dask_client(scheduler: str | None, jobs: int, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "backend=dask needs Dask: install simstudy with its [dask] extra"
        ) from None
    if scheduler is not None:
        try:
            return stack.enter_context(distributed.Client(scheduler))
        except (OSError, ValueError) as error:
            raise RunError(f"Cannot reach the Dask scheduler {scheduler}: {error}") from error
    try:
        return distributed.default_client()
    except ValueError:
        cluster = distributed.LocalCluster(
            n_workers=jobs,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster)))


@contextmanager
def worker_pool(backend: str, jobs: int, scheduler: str | None) -> Iterator[int]:
    """Set up joblib's backend, and yield its number of workers."""
    with ExitStack() as stack:
        if backend == "dask":
            client = _dask_client(scheduler, jobs, stack)
            jobs = max(sum(client.nthreads().values()), 2)  # joblib would run a lone job here
            stack.enter_context(
                parallel_config("dask", client=client, wait_for_workers_timeout=600)
            )
        else:
            start = {"initializer": _start_worker, "initargs": (os.getpid(),)}
            stack.enter_context(parallel_config("loky", inner_max_num_threads=1, **start))
        yield jobs


def parallel(workers: int) -> Any:
    """Return a joblib runner that hands over each result as soon as it has it."""
    return Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)


def _load_kernels() -> None:
    gc.disable()
    from methods.kernels.likelihood import pooled_share

    from . import replicates  # noqa: F401

    pooled_share(1.0, 1.0, 1.0, 1.0)  # Numba sets itself up at the first call
    gc.freeze()  # spares each later collection, and the exit, a walk through all that
    gc.enable()


@contextmanager
def head_start(jobs: int) -> Iterator[None]:
    """Start local workers now, so that they load while this process reads its config.

    joblib keeps them for the run. If that turns out to need others, only time is lost.
    """

    def start() -> None:
        with suppress(Exception), worker_pool("local", jobs, None):  # the run reports any fault
            list(parallel(jobs)(delayed(_load_kernels)() for _ in range(jobs)))

    thread = threading.Thread(target=start)
    thread.start()
    try:
        yield
    finally:
        thread.join()


class Signals:
    """Turns SIGINT and SIGTERM into `Interrupted`, and remembers that they came.

    Compiled code or a plug-in may swallow the exception, or turn it into one that looks
    like a failed fit. So `check` is called before anything is saved.
    """

    def __init__(self) -> None:
        self._received: int | None = None
        self._previous: dict[signal.Signals, Any] = {}

    def _handle(self, number: int, frame: Any) -> None:
        if self._received is None:  # a second signal must not disturb the clean-up
            self._received = number
            self.check()

    def check(self) -> None:
        """Raise if a signal has come."""
        if self._received is not None:
            raise Interrupted(self._received)

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        self.check()
