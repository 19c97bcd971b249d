"""Routines as Numba's public interface compiles them. They are `in_use` once `pipeline` fails."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba.extending import overload

from ..errors import InputError

in_use = False
_unregistered: list[tuple[Callable[..., Any], bool]] = []


def require_compiler() -> None:
    """Refuse to go on with Numba turned off, since vectors of lanes exist only in machine code."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but the methods must be compiled. Unset it")


def variant(function: Any, kinds: Sequence[Any]) -> Any:
    """Return a function, or the variant of a `singledispatch` one for its first argument."""
    return function.dispatch(kinds[0].instance_class) if hasattr(function, "dispatch") else function


def _register(function: Callable[..., Any], inline: bool) -> None:
    options = {"error_model": "numpy", "forceinline": inline}
    overload(function, options, strict=False)(lambda *kinds: variant(function, kinds))


def add(function: Callable[..., Any], inline: bool) -> None:
    """Take note of a routine. Numba is told only when that is needed."""
    _unregistered.append((function, inline))
    if in_use:
        use()


def use() -> None:
    """Compile all routines in this way from now on."""
    global in_use
    in_use = True
    while _unregistered:
        _register(*_unregistered.pop())
