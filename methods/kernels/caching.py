"""Where the machine code is kept. A cache that fails costs time, and never a result."""

import contextlib
import gc
import hashlib
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from functools import cache, wraps
from pathlib import Path
from typing import IO, Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_LONGEST_WAIT = 300  # seconds for another process's compiler, which may have been suspended
_QUIET = 60  # seconds after one kernel in which the next belongs to the same wait


def _build_name() -> str:
    """Name the sources, the compiler and the CPU that the machine code belongs to.

    Numba notices an edit only to the file that defines a kernel, not to the kernels
    that it calls, and unlike nodes that share one cache index can race on it. A folder
    for each build avoids both.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    digest.update(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    with contextlib.suppress(RuntimeError):  # LLVM cannot list every CPU's features
        digest.update(binding.get_host_cpu_features().flatten().encode())
    return f"kernels-{digest.hexdigest()[:16]}"


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).parent / "__pycache__"
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home_cache):
        yield Path(home_cache) / "simstudy"


@cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold the compiled kernels, if there is one."""
    name = _build_name()
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return None


def _wait_for_turn(file: IO[bytes]) -> None:
    import fcntl

    for _ in range(10 * _LONGEST_WAIT):
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)


def _announce(folder: Path) -> None:
    """Say why there is a wait, unless a process has just said so."""
    stamp = folder / "announced"
    with contextlib.suppress(OSError):
        recent = stamp.exists() and time.time() - stamp.stat().st_mtime < _QUIET
        stamp.touch()
        if not recent:
            logging.getLogger(__name__).warning(
                "Compiling kernels. Each is compiled once, in a few seconds"
            )


class _Cache(FunctionCache):
    """Numba's cache, where a damaged entry is a miss and one that cannot be saved is let go.

    A miss takes the right to compile this kernel, and `turn` holds it. Other processes that need
    the kernel wait and then load it, while those that need another compile that.
    """

    def __init__(self, function: Any, folder: Path) -> None:
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = previous
        self._folder, self._lock = folder, folder / f"{function.__name__}.lock"
        self.turn = contextlib.ExitStack()

    def _load(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it needs to compile, which takes half a second.
        loading = context.subtarget(refresh=lambda: rtsys.initialize(context))
        try:
            return super().load_overload(signature, loading)
        except MemoryError:
            raise
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is None:
            with contextlib.suppress(ImportError, OSError):  # then each compiles for itself
                _wait_for_turn(self.turn.enter_context(self._lock.open("ab")))
            if (found := self._load(signature, context)) is None:
                _announce(self._folder)
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes many objects that live on, which the garbage collector would keep walking."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def attach_cache(dispatcher: Any) -> Any:
    """Have a compiled function kept on disk, if that is possible."""
    if (folder := cache_folder()) is None or not hasattr(dispatcher, "compile"):
        return dispatcher
    try:
        kept = dispatcher._cache = _Cache(dispatcher.py_func, folder)
    except (OSError, RuntimeError):  # Numba finds nowhere to write
        return dispatcher
    compile_now = dispatcher.compile

    @wraps(compile_now)
    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, _without_collection(), kept.turn:
            return compile_now(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher
