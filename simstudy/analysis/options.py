"""The options of an analysis, checked and in small groups."""

import contextlib
import inspect
import math
import re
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
CORRECTED = METHODS[:3]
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
    dependence: float


def _settings(
    methods: Any,
    method: Any,
    dependence: Any,
    gold: Any,
    log: bool,
    s: Any,
    pauc: Any,
    level: Any,
    resamples: Any,
    seed: Any,
) -> Settings:
    named = listed_values(methods if method is None else method)
    added = [] if gold is None else [VERIFIED]
    chosen = [checks.choice("method", name, [*METHODS, *added]) for name in named]
    return Settings(
        list(dict.fromkeys(chosen + added)),
        log,
        checks.number("s", s, 0, 1),
        Targets.checked(s, pauc).pauc,
        checks.number("level", level, 0, 1, "()"),
        checked_resamples(resamples),
        checks.whole("seed", seed, 0),
        checks.number("dependence", dependence, 0, 1),
    )


def _rate(name: str, given: Any) -> Rate:
    if isinstance(given, str):
        counts = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", given)
        try:
            given = (int(counts[1]), int(counts[2])) if counts else float(given)
        except ValueError:
            forms = "a probability such as 0.97, or counts such as 97/100"
            raise InputError(f"--{name} must be {forms}, not {given!r}") from None
    return Rate.checked(name, given)


def _rates(**given: Any) -> tuple[Rate, ...]:
    return tuple(_rate(name, rate) for name, rate in given.items() if rate is not None)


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


def _columns(
    marker: Any, reference: Any, gold: Any, weights: Any, cluster: Any, by: Any, where: Any
) -> Wanted:
    markers = listed_values(marker)
    references = reference if isinstance(reference, list) else [reference]
    if not (markers and references):
        raise InputError("Give at least one marker, and one reference")
    return Wanted(
        markers, references[0], gold, weights, cluster, references[1:], by, listed_values(where)
    )


def _form(delimiter: Any, encoding: Any, sheet: Any, max_mb: Any, row_names: Any) -> Format:
    if row_names is not None:
        row_names = checks.flag("row_names", {"yes": True, "no": False}.get(row_names, row_names))
    return Format(delimiter, encoding, sheet, max_mb, row_names)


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
            _from_keywords(_form, keywords),
            _from_keywords(_points, keywords),
            _from_keywords(_settings, keywords),
        )
