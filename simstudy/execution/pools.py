"""Where chunks are computed: in this process, on its cores, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

from joblib import Parallel, delayed, parallel_config

from ..plan.placement import Workers
from .computing import Finished, compute
from .isolation.jobs import Conditions
from .work import Work


class Pool(Protocol):
    """Some workers."""

    def size(self) -> int:
        """Return how many there are now."""

    def compute(self, chunks: Iterable[Work]) -> Generator[Finished, None, None]:
        """Yield each chunk as it is finished, and raise `BrokenExecutor` if workers are lost."""


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the run, and end if the run does, even by SIGKILL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


class _LocalPool:
    def __init__(self, workers: Workers) -> None:
        self._jobs, self._conditions = workers.jobs, Conditions(workers.timeout).here()

    def size(self) -> int:
        return self._jobs

    def compute(self, chunks: Iterable[Work]) -> Generator[Finished, None, None]:
        start = {"initializer": _start_worker, "initargs": (os.getpid(),)}
        with parallel_config("loky", inner_max_num_threads=1, **start):
            run = Parallel(
                self._jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
        results = run(delayed(compute)(chunk, self._conditions) for chunk in chunks)
        try:
            for finished in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield finished
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib's remark that tasks were cancelled
                results.close()


@contextmanager
def open_pool(workers: Workers) -> Iterator[Pool]:
    """Provide the workers that a command asks for."""
    if workers.backend == "dask":
        from .dask_pool import dask_pool

        with dask_pool(workers) as pool:
            yield pool
    else:
        yield _LocalPool(workers)
