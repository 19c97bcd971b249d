"""What is known of the first reference and of the prevalence, and the accuracy that follows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..kernels.tallies import add_up
from .accuracy import Accuracy, Rate, require_informative
from .subjects import Subjects

GROUPS, POPULATIONS, TOTAL = "groups", "populations", "total"


def _verified_right(subjects: Subjects, weights: Floats) -> Floats:
    """Return, for controls and cases, the share of the verified who are labelled right."""
    assert subjects.gold is not None
    verified = weights * ~np.isnan(subjects.gold)
    if subjects.verified_unevenly:  # each stands for a part of its cell
        cells = subjects.verification_cells
        sizes, counts = (add_up(x, cells, cells.max() + 1) for x in (weights, verified))
        verified *= (sizes / np.maximum(counts, 1))[:, cells]
    groups = subjects.reference[:, None] == (0, 1)
    right = groups & (subjects.gold == subjects.reference)[:, None]
    return (verified @ right) / (verified @ groups)


def _from_gold(subjects: Subjects) -> tuple[Rate, ...]:
    assert subjects.gold is not None
    counts = []
    for label, group in enumerate(("control", "case")):
        statuses = subjects.gold[(subjects.reference == label) & ~np.isnan(subjects.gold)]
        if not statuses.size:
            raise InputError(
                f"--gold has no true status for any {group}. Each reference group needs some"
            )
        counts.append((int(np.count_nonzero(statuses == label)), statuses.size))
    pi0, pi1 = _verified_right(subjects, np.ones((1, len(subjects))))[0].tolist()
    require_informative("Among the verified, pi0", pi0, "pi1", pi1)
    return Rate(pi0, *counts[0]), Rate(pi1, *counts[1])


def _drawn_from_gold(subjects: Subjects, weights: Floats, rng: np.random.Generator) -> list[Floats]:
    drawn = list(_verified_right(subjects, weights).T)
    for group, rate in enumerate(_from_gold(subjects)):
        # The draws would leave no doubt, where a part of a group shows no error.
        if rate.correct == rate.total < np.count_nonzero(subjects.reference == group):
            drawn[group] = rate.draw(len(weights), rng)
    return drawn


class Knowledge(NamedTuple):
    """One way to the accuracy, and at most one to the prevalence.

    Attributes:
        predictive: π0 and π1.
        rates: Or se and sp. With neither, the verified subjects tell the accuracy.
        prevalence: The share of the source population that is diseased, or NaN.
        cohort: Whether the subjects are a random sample, and so tell the prevalence.
        fixed: What a draw keeps the sizes of: `GROUPS`, `POPULATIONS` or only the `TOTAL`.
    """

    predictive: tuple[Rate, ...] = ()
    rates: tuple[Rate, ...] = ()
    prevalence: float = math.nan
    cohort: bool = False
    fixed: str = GROUPS

    @classmethod
    def certain(cls, accuracy: Accuracy) -> "Knowledge":
        """Take an accuracy as given."""
        rates = Rate(float(accuracy.pi0)), Rate(float(accuracy.pi1))
        return cls(rates, prevalence=float(accuracy.prevalence))

    @property
    def is_certain(self) -> bool:
        """Whether every draw has the same accuracy."""
        return not (self.is_estimated or any(rate.total for rate in self.predictive))

    @property
    def is_estimated(self) -> bool:
        """Whether anything varies between draws, besides counts for π0 and π1."""
        by_gold = not (self.predictive or self.rates)
        return self.cohort or by_gold or any(rate.total for rate in self.rates)

    def stated(self, subjects: Subjects) -> tuple[Rate, ...]:
        """Return the two rates that the accuracy rests on."""
        return self.predictive or self.rates or _from_gold(subjects)

    def _accuracy(self, first: Any, second: Any, positive: Callable[[], Any]) -> Accuracy:
        """Combine the two rates with the share of positive references, as Rogan and Gladen do."""
        if self.rates:
            by_cohort = (positive() + second - 1) / (first + second - 1)
            prevalence = by_cohort if self.cohort else self.prevalence + 0 * first
            return Accuracy.from_rates(first, second, prevalence)
        if self.cohort:
            return Accuracy(first, second, Accuracy(first, second).diseased_share(positive()))
        return Accuracy(first, second, self.prevalence + 0 * first)

    def estimate(self, subjects: Subjects, positive: float) -> Accuracy:
        """Return the accuracy where this share of references are positive, or say why not."""
        first, second = self.stated(subjects)
        names = ("se", "sp") if self.rates else ("pi0", "pi1")
        require_informative(names[0], first.value, names[1], second.value)
        least, most = 1 - second.value, first.value
        if self.rates and self.cohort and not least + 1e-9 < positive < most - 1e-9:
            raise InputError(
                f"{positive:.1%} of the references are positive, which is impossible for a cohort: "
                f"with se = {first.value:g} and sp = {second.value:g}, any prevalence gives "
                f"between {least:.1%} and {most:.1%}. The reference may be better than stated, or "
                "the rows no random sample"
            )
        return self._accuracy(first.value, second.value, lambda: positive)

    def draw(
        self,
        subjects: Subjects,
        weights: Floats,
        positive: Callable[[], Floats],
        rng: np.random.Generator,
    ) -> Accuracy:
        """Return the accuracy that goes with each row of weights, or NaN where none can."""
        with np.errstate(all="ignore"):
            drawn = [rate.draw(len(weights), rng) for rate in self.predictive or self.rates]
            first, second = drawn or _drawn_from_gold(subjects, weights, rng)
            found = self._accuracy(first, second, positive)
        if not self.rates:
            return found
        possible = (found.prevalence > 0) & (found.prevalence < 1) & (first + second > 1)
        return Accuracy(*np.where(possible, found, np.nan))


PERFECT = Knowledge.certain(Accuracy(1.0, 1.0))
