"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .caching import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

TRUE = cast(bool, np.True_)
"""For passing to a kernel. Numba would compile it once more for the literal True."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cast(Function, attach_cache(numba.njit(error_model="numpy", nogil=True)(function)))


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inline(function: Function) -> Function:
    """Compile a small function into each of its callers."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))
