"""The accuracy of the reference standard."""

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Floats
from ..errors import InputError


class Validation(NamedTuple):
    """Of `total` subjects checked against a gold standard, `correct` were labelled right."""

    correct: int
    total: int


def from_rates(se: Any, sp: Any, p: Any) -> tuple[Any, Any]:
    """Return π0 and π1 by Bayes's rule, for numbers or arrays that are checked already."""
    return (1 - p) * sp / ((1 - p) * sp + p * (1 - se)), p * se / (p * se + (1 - p) * (1 - sp))


def predictive_values(se: float, sp: float, prevalence: float) -> tuple[float, float]:
    """Return π0 = P(healthy | reference 0) and π1 = P(diseased | reference 1)."""
    se, sp = checks.number("se", se, 0, 1, "(]"), checks.number("sp", sp, 0, 1, "(]")
    p = checks.number("prevalence", prevalence, 0, 1, "()")
    require_informative("se", se, "sp", sp)
    return from_rates(se, sp, p)


def require_informative(first: str, a: float, second: str, b: float) -> None:
    """Refuse a reference that is no better than a guess."""
    if a + b <= 1 + 1e-12:
        raise InputError(
            f"{first} + {second} must be above 1, but {a:g} + {b:g} = {a + b:g}: "
            "the reference would be no better than a guess"
        )


def read_predictive_value(name: str, value: Any) -> tuple[float, Validation | None]:
    """Accept a probability, or the counts (correct, total) of a validation study."""
    if not isinstance(value, tuple | list):
        return checks.number(name, value, 0, 1, "(]"), None
    if len(value) != 2:
        raise InputError(f"Counts for {name} must be (correct, total), not {value!r}")
    total = checks.whole(f"The total for {name}", value[1], 1)
    correct = checks.whole(f"The number correct for {name}", value[0], 1, total)
    return correct / total, Validation(correct, total)


class Accuracies(NamedTuple):
    """π0, π1 and the prevalence in each of some resamples, with NaN where there is none."""

    pi0: Floats
    pi1: Floats
    prevalence: Floats


def drawn_rate(
    value: float, counts: Validation | None, size: int, rng: np.random.Generator
) -> Floats:
    """Draw from Jeffreys's posterior, which leaves doubt even when every label was right."""
    if counts is None:
        return np.full(size, value)
    return rng.beta(counts.correct + 0.5, counts.total - counts.correct + 0.5, size)
