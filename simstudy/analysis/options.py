"""The options of an analysis, checked and in small groups."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from methods import checks
from methods.curves.points import CUTOFF, SENSITIVITY, SPECIFICITY, OperatingPoint
from methods.curves.targets import Targets
from methods.errors import InputError
from methods.samples.accuracy import Rate
from methods.samples.knowledge import Knowledge
from methods.uncertainty.resampling import checked_resamples

from ..reading.dataset import CellRules
from ..reading.grids import Format, Wanted
from ..support.keys import listed_values

Group = TypeVar("Group")

METHODS = ("RankEM", "EM", "NP", "naive")
"""In the order of the output. The first is recommended."""
VERIFIED = "verified"
"""The method that --gold adds."""


class Settings(NamedTuple):
    """What to estimate, and how."""

    methods: list[str]
    log: bool
    s: float
    pauc: tuple[float, float]
    level: float
    resamples: int
    seed: int


def _settings(
    methods: Any, gold: Any, log: bool, s: Any, pauc: Any, level: Any, resamples: Any, seed: Any
) -> Settings:
    added = [] if gold is None else [VERIFIED]
    chosen = [checks.choice("method", name, [*METHODS, *added]) for name in listed_values(methods)]
    return Settings(
        list(dict.fromkeys(chosen + added)),
        log,
        checks.number("s", s, 0, 1),
        Targets.checked(s, pauc).pauc,
        checks.number("level", level, 0, 1, "()"),
        checked_resamples(resamples),
        checks.whole("seed", seed, 0),
    )


def _rates(**given: Any) -> tuple[Rate, ...]:
    return tuple(Rate.checked(name, rate) for name, rate in given.items() if rate is not None)


def _knowledge(
    pi0: Any, pi1: Any, se: Any, sp: Any, prevalence: Any, cohort: Any, gold: Any
) -> Knowledge:
    """Require one way to the accuracy, and at most one to the prevalence."""
    predictive, rates = _rates(pi0=pi0, pi1=pi1), _rates(se=se, sp=sp)
    way = len(predictive), len(rates), gold is not None
    has_prevalence = checks.flag("cohort", cohort) or prevalence is not None
    if way not in ((2, 0, False), (0, 2, False), (0, 0, True)) or (rates and not has_prevalence):
        raise InputError(
            "Give the reference's accuracy in one way: as --pi0 and --pi1; as --se and --sp, "
            "with --prevalence or --cohort; or by --gold. For a reference that is a gold "
            "standard, give --pi0 1 --pi1 1"
        )
    if prevalence is None:
        return Knowledge(predictive, rates, cohort=cohort)
    if cohort:
        raise InputError("--cohort estimates the prevalence; leave out --prevalence")
    return Knowledge(predictive, rates, checks.number("prevalence", prevalence, 0, 1, "()"))


def _of_one_kind(kind: str, given: Any) -> Iterator[OperatingPoint]:
    limits = (-math.inf, math.inf, "()") if kind == CUTOFF else (0, 1, "(]")
    values = listed_values(given.tolist() if hasattr(given, "tolist") else given)
    for value in dict.fromkeys(values):
        typed = str(value).strip()
        with contextlib.suppress(ValueError):
            value = float(value) if isinstance(value, str) else value
        yield OperatingPoint(kind, checks.number(f"--at-{kind}", value, *limits), typed)


def _points(at_specificity: Any, at_sensitivity: Any, at_cutoff: Any) -> list[OperatingPoint]:
    given = {SPECIFICITY: at_specificity, SENSITIVITY: at_sensitivity, CUTOFF: at_cutoff}
    return [point for kind in given for point in _of_one_kind(kind, given[kind])]


def _columns(marker: Any, reference: Any, gold: Any, weights: Any, cluster: Any) -> Wanted:
    if not listed_values(marker):
        raise InputError("Give at least one marker")
    return Wanted(listed_values(marker), reference, gold, weights, cluster)


def _from_keywords(build: Callable[..., Group], keywords: Mapping[str, Any]) -> Group:
    return build(**{name: keywords[name] for name in inspect.signature(build).parameters})


class Options(NamedTuple):
    """Every group."""

    knowledge: Knowledge
    columns: Wanted
    cells: CellRules
    form: Format
    points: list[OperatingPoint]
    settings: Settings

    @classmethod
    def gathered(cls, keywords: Mapping[str, Any]) -> "Options":
        """Build each group from those of `analyse`'s keywords that it names."""
        return cls(
            _from_keywords(_knowledge, keywords),
            _from_keywords(_columns, keywords),
            _from_keywords(CellRules.checked, keywords),
            _from_keywords(Format, keywords),
            _from_keywords(_points, keywords),
            _from_keywords(_settings, keywords),
        )
