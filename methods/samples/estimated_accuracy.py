"""π0, π1 and the prevalence, where they are estimated and so vary between resamples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from .accuracy import Accuracies, Validation, drawn_rate, from_rates, require_informative

Rate = tuple[float, Validation | None]
"""A probability, with the counts that it comes from, if any."""
Rows = Callable[[int], Integers]


@dataclass(frozen=True)
class Population:
    """What is known of the prevalence: a number, or that the n + m subjects are a `cohort`.

    Resampling a whole cohort varies its share of positive references. Given that share, the
    markers within the two groups vary independently of it, so they are resampled as usual.
    """

    n: int
    m: int
    cohort: bool
    prevalence: float | None

    def shares(self, count: int | None = None, rng: np.random.Generator | None = None) -> Any:
        """Return the share of positive references, or so many resamples' shares."""
        size = self.n + self.m
        return self.m / size if rng is None else rng.binomial(size, self.m / size, count) / size

    def given(self, pi0: Any, pi1: Any, rng: np.random.Generator | None = None) -> Accuracies:
        """Add the prevalence to π0 and π1; with `rng`, that of a resample for each."""
        if not self.cohort:
            return Accuracies(pi0, pi1, np.full_like(pi0, self.prevalence or np.nan, float))
        share = self.shares(np.size(pi0), rng)
        return Accuracies(pi0, pi1, share * pi1 + (1 - share) * (1 - pi0))


@dataclass(frozen=True)
class FromPredictiveValues:
    """π0 and π1 are given, perhaps as counts."""

    population: Population
    pi0: Rate
    pi1: Rate

    def estimate(self) -> Accuracies:
        """Return the values for the sample."""
        return self.population.given(self.pi0[0], self.pi1[0])

    def draw(self, count: int, rows: Rows, rng: np.random.Generator) -> Accuracies:
        """Return them for so many resamples."""
        pi0, pi1 = (drawn_rate(*rate, count, rng) for rate in (self.pi0, self.pi1))
        return self.population.given(pi0, pi1, rng)


@dataclass(frozen=True)
class FromRates:
    """se and sp are given, perhaps as counts. A cohort's prevalence is Rogan and Gladen's."""

    population: Population
    se: Rate
    sp: Rate

    def _prevalence(self, se: Any, sp: Any, share: Any) -> Any:
        cohort = self.population.cohort
        return (share + sp - 1) / (se + sp - 1) if cohort else self.population.prevalence + 0 * se

    def estimate(self) -> Accuracies:
        """Return the values for the sample, or say why there are none."""
        se, sp, share = self.se[0], self.sp[0], self.population.shares()
        require_informative("se", se, "sp", sp)
        if not 1e-9 < (prevalence := self._prevalence(se, sp, share)) < 1 - 1e-9:
            raise InputError(
                f"{share:.1%} of the references are positive, which is impossible for a cohort: "
                f"with se = {se:g} and sp = {sp:g}, any prevalence gives between {1 - sp:.1%} and "
                f"{se:.1%}. The reference may be better than stated, or the rows no random sample"
            )
        return Accuracies(*from_rates(se, sp, prevalence), prevalence)

    def draw(self, count: int, rows: Rows, rng: np.random.Generator) -> Accuracies:
        """Return them for so many resamples, with NaN where the share is impossible."""
        se, sp = (drawn_rate(*rate, count, rng) for rate in (self.se, self.sp))
        with np.errstate(all="ignore"):
            prevalence = self._prevalence(se, sp, self.population.shares(count, rng))
            prevalence[~((prevalence > 0) & (prevalence < 1) & (se + sp > 1))] = np.nan
            return Accuracies(*from_rates(se, sp, prevalence), prevalence)


@dataclass(frozen=True)
class FromGold:
    """Some subjects, at random within each reference group, have a true status: `gold`, or -1."""

    population: Population
    reference: np.ndarray
    gold: np.ndarray

    def counts(self, rows: Any = slice(None)) -> Floats:
        """Return, for each reference group, the verified who are labelled right, and all those."""
        reference, gold = self.reference[rows], self.gold[rows]
        table = np.bincount(3 * reference + gold + 1, minlength=6).reshape(2, 3)[:, 1:]
        return np.column_stack([table.diagonal(), table.sum(axis=1)])

    def estimate(self) -> Accuracies:
        """Return the values for the sample, or say why there are none."""
        right, verified = self.counts().T
        for group in np.flatnonzero(verified == 0):
            raise InputError(
                f"--gold has no true status for any {('control', 'case')[group]}. Each reference "
                "group needs some"
            )
        pi0, pi1 = right / verified
        require_informative("Among the verified, pi0", pi0, "pi1", pi1)
        return self.population.given(float(pi0), float(pi1))

    def draw(self, count: int, rows: Rows, rng: np.random.Generator) -> Accuracies:
        """Return them from each resample's own verified subjects."""
        right, verified = np.array([self.counts(rows(b)) for b in range(count)]).T
        with np.errstate(invalid="ignore"):
            values = right / verified
        for group, (correct, total) in enumerate(self.counts().tolist()):
            # Resamples would leave no doubt, where a part of a group shows no error.
            if correct == total < np.count_nonzero(self.reference == group):
                values[group] = drawn_rate(1.0, Validation(total, total), count, rng)
        return self.population.given(values[0], values[1], rng)


Model = FromPredictiveValues | FromRates | FromGold
