"""How kernels are compiled, and where the machine code is cached."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

TRUE = cast(bool, np.True_)
"""For passing to a kernel. Numba would compile it once more for the literal True."""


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


def cache_is_cold() -> bool:
    """Return whether the solvers have yet to be compiled into the cache."""
    folder = cache_folder()
    return folder is not None and not any(folder.glob("*/fitting.fit_penalty*.nbc"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    folder = cache_folder()
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        compiler = numba.njit(cache=folder is not None, error_model="numpy", nogil=True)
        return cast(Function, compiler(function))
    finally:
        config.CACHE_DIR = previous


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inline(function: Function) -> Function:
    """Compile a small function into each of its callers."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
