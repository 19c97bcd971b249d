"""The accuracy of a reference, as rates and as predictive values."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from .. import checks
from ..arrays import Floats
from ..errors import InputError


class Accuracy(NamedTuple):
    """π0, π1 and the prevalence: numbers, or an array of each for some draws. NaN is unknown."""

    pi0: Any
    pi1: Any
    prevalence: Any = math.nan

    @classmethod
    def from_rates(cls, se: Any, sp: Any, prevalence: Any) -> "Accuracy":
        """Apply Bayes's rule to rates that are checked already."""
        p = prevalence
        pi0 = (1 - p) * sp / ((1 - p) * sp + p * (1 - se))
        return cls(pi0, p * se / (p * se + (1 - p) * (1 - sp)), p)

    @property
    def contrast(self) -> Any:
        """π0 + π1 - 1, the factor by which mislabelling shrinks F0 - F1."""
        return self.pi0 + self.pi1 - 1

    @property
    def positive_share(self) -> Any:
        """The share of positive references that gives the prevalence."""
        return (self.prevalence - 1 + self.pi0) / self.contrast

    @property
    def rates(self) -> tuple[Any, Any]:
        """The sensitivity and the specificity that give these values."""
        share, p = self.positive_share, self.prevalence
        return share * self.pi1 / p, (1 - share) * self.pi0 / (1 - p)

    def diseased_share(self, positive: Any) -> Any:
        """Return the share of diseased subjects where this share have a positive reference."""
        return positive * self.pi1 + (1 - positive) * (1 - self.pi0)

    def probability_of_disease(self, reference: Any, log_density_ratio: Floats) -> Floats:
        """Return P(diseased | marker, reference) for some subjects."""
        return expit(log_density_ratio + logit(np.where(reference, self.pi1, 1 - self.pi0)))

    def of(self, draws: Any) -> "Accuracy":
        """Return that of some draws, or of one."""
        return Accuracy(self.pi0[draws], self.pi1[draws], self.prevalence[draws])


class Rate(NamedTuple):
    """A probability. In a validation study, `correct` of `total` subjects were labelled right."""

    value: float
    correct: int = 0
    total: int = 0

    @classmethod
    def checked(cls, name: str, given: Any) -> "Rate":
        """Accept a probability, or the counts (correct, total)."""
        if not isinstance(given, tuple | list):
            return cls(checks.number(name, given, 0, 1, "(]"))
        if len(given) != 2:
            raise InputError(f"Counts for {name} must be (correct, total), not {given!r}")
        total = checks.whole(f"The total for {name}", given[1], 1)
        correct = checks.whole(f"The number correct for {name}", given[0], 1, total)
        return cls(correct / total, correct, total)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from Jeffreys's posterior, which leaves doubt even when every label was right."""
        if not self.total:
            return np.full(count, self.value)
        return rng.beta(self.correct + 0.5, self.total - self.correct + 0.5, count)


def require_informative(first: str, a: float, second: str, b: float) -> None:
    """Refuse a reference that is no better than a guess."""
    if a + b <= 1 + 1e-12:
        raise InputError(
            f"{first} + {second} must be above 1, but {a:g} + {b:g} = {a + b:g}: "
            "the reference would be no better than a guess"
        )


def predictive_values(se: float, sp: float, prevalence: float) -> tuple[float, float]:
    """Return π0 = P(healthy | reference 0) and π1 = P(diseased | reference 1)."""
    se, sp = checks.number("se", se, 0, 1, "(]"), checks.number("sp", sp, 0, 1, "(]")
    prevalence = checks.number("prevalence", prevalence, 0, 1, "()")
    require_informative("se", se, "sp", sp)
    return Accuracy.from_rates(se, sp, prevalence)[:2]
