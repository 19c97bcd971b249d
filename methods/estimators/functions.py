"""A plain function as a method."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..samples.sample import Sample

_COLUMNS = ("marker", "reference", "pi0", "pi1")
_SUPPLIED = ("rng", "diseased")
_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


class FunctionMethod:
    """Calls `function(sample)`, or `function(marker, reference, pi0, pi1)`, with its options.

    An argument named `rng` gets the random stream, and one named `diseased` the true statuses.
    """

    def __init__(self, function: Callable[..., Any], takes_columns: bool, *supplied: str) -> None:
        self._function, self._supplied = function, supplied
        self.takes_rng, self.takes_sample = "rng" in supplied, not takes_columns

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Any:
        """Return what the function does."""
        further: dict[str, Any] = {}
        if self.takes_rng:
            further["rng"] = np.random.default_rng(rng)
        if "diseased" in self._supplied:
            further["diseased"] = None if sample.diseased is None else sample.diseased.copy()
        if self.takes_sample:
            return self._function(sample, **further)
        columns = sample.marker.copy(), sample.reference == 1
        return self._function(*columns, sample.pi0, sample.pi1, **further)


def method_maker(target: Callable[..., Any], options: Mapping[str, Any]) -> Callable[..., Any]:
    """Return what makes a method from these options: a class, a factory, or a function's wrapper.

    A function that needs no more than its options is a factory.
    """
    if isinstance(target, type):
        return target
    signature = inspect.signature(target)
    free = [
        parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind in _POSITIONAL and name not in (*options, *_SUPPLIED)
    ]
    required = sum(parameter.default is parameter.empty for parameter in free)
    if not required:
        return target
    takes_columns = required > 1
    supplied = [name for name in _SUPPLIED if name in signature.parameters and name not in options]
    data = _COLUMNS if takes_columns else ("sample",)
    try:
        signature.bind(*data, **options, **dict.fromkeys(supplied))
    except TypeError as error:
        raise InputError(
            "a function must take (sample, rng=None) or (marker, reference, pi0, pi1), and then "
            f"options that have a value: {error}"
        ) from None
    return lambda **given: FunctionMethod(partial(target, **given), takes_columns, *supplied)
