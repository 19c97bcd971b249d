"""From what a user knows of the reference to π0, π1 and the prevalence."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from methods import checks
from methods.errors import InputError
from methods.samples.accuracy import read_predictive_value
from methods.samples.estimated_accuracy import (
    FromGold,
    FromPredictiveValues,
    FromRates,
    Model,
    Population,
)

from ..reading.dataset import Dataset


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """The options as given. A rate is a probability, or the counts (correct, total)."""

    pi0: Any
    pi1: Any
    se: Any
    sp: Any
    prevalence: float | None
    cohort: bool
    gold: bool

    def check(self) -> None:
        """Require one way to the accuracy, and at most one to the prevalence."""
        ways = [
            [x is not None for x in pair] for pair in ((self.pi0, self.pi1), (self.se, self.sp))
        ]
        ways.append([self.gold])
        population = self.cohort or self.prevalence is not None
        if sum(map(any, ways)) != 1 or not any(map(all, ways)) or (all(ways[1]) and not population):
            raise InputError(
                "Give the reference's accuracy in one way: as --pi0 and --pi1; as --se and --sp, "
                "with --prevalence or --cohort; or by --gold. For a reference that is a gold "
                "standard, give --pi0 1 --pi1 1"
            )
        if checks.flag("cohort", self.cohort) and self.prevalence is not None:
            raise InputError("--cohort estimates the prevalence; leave out --prevalence")
        if self.prevalence is not None:
            checks.number("prevalence", self.prevalence, 0, 1, "()")
        for name in ("pi0", "pi1", "se", "sp"):
            if getattr(self, name) is not None:
                read_predictive_value(name, getattr(self, name))


@dataclass(frozen=True)
class Accuracy:
    """What an analysis goes by.

    Attributes:
        told: π0 and π1, as a `Sample` takes them.
        prevalence: NaN if it is not known.
        model: How they vary between resamples, unless `told` says all.
        source: Where they come from, in words, if they were not simply given.
    """

    told: tuple[Any, Any]
    prevalence: float
    model: Model | None
    source: str


def _rate_text(name: str, given: Any) -> str:
    value, counts = read_predictive_value(name, given)
    return f"{name} = {value:.4g}" + (f" ({counts.correct} of {counts.total})" if counts else "")


def work_out(known: Knowledge, dataset: Dataset) -> Accuracy:
    """Combine what was given with what the rows show."""
    cases = int(np.count_nonzero(dataset.reference))
    population = Population(dataset.reference.size - cases, cases, known.cohort, known.prevalence)
    model: Model
    if dataset.gold is not None:
        model, varies = FromGold(population, dataset.reference, dataset.gold), True
        (right0, checked0), (right1, checked1) = model.counts().tolist()
        source = f"the verified rows ({right0:,} of {checked0:,}, and {right1:,} of {checked1:,})"
    elif known.se is not None:
        se, sp = read_predictive_value("se", known.se), read_predictive_value("sp", known.sp)
        model, varies = FromRates(population, se, sp), known.cohort or bool(se[1] or sp[1])
        source = f"{_rate_text('se', known.se)} and {_rate_text('sp', known.sp)}"
    else:
        rates = read_predictive_value("pi0", known.pi0), read_predictive_value("pi1", known.pi1)
        model, varies, source = FromPredictiveValues(population, *rates), known.cohort, ""
    pi0, pi1, prevalence = map(float, model.estimate())
    told = (known.pi0, known.pi1) if known.pi0 is not None else (pi0, pi1)
    return Accuracy(told, prevalence, model if varies else None, source)
