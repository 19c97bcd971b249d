"""Reading a user's data, analysing it, and reporting on that."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from methods import checks
from methods.curves.targets import Targets
from methods.errors import DataWarning, InputError
from methods.uncertainty.resampling import checked_resamples

from ..analysis.accuracy import Knowledge
from ..analysis.evaluation import evaluate
from ..analysis.fitting import METHODS, VERIFIED
from ..analysis.points import CUTOFF, SENSITIVITY, SPECIFICITY, Point
from ..analysis.results import Evaluation, Row, Settings
from ..analysis.sensitivity import around_stated
from ..reading import LARGEST_FILE_MB
from ..reading.dataset import Reading, load_dataset
from ..reading.grids import Format, Wanted
from ..report.analysis.text import as_text
from ..support.keys import listed_values


@dataclass(frozen=True)
class Analysis:
    """The result of `analyse`."""

    _evaluation: Evaluation

    @property
    def estimates(self) -> pd.DataFrame:
        """The rows that `simstudy fit --format csv` prints."""
        return pd.DataFrame(self._evaluation.rows, columns=list(Row._fields))

    @property
    def posterior(self) -> pd.DataFrame:
        """Each subject's probability of disease, for each marker and likelihood method."""
        return self._evaluation.posterior()

    @property
    def curve(self) -> pd.DataFrame:
        """Each method's sensitivity and specificity at each cutoff."""
        return self._evaluation.coordinates()

    @property
    def used(self) -> int:
        """The number of rows with a reference and every marker."""
        return self._evaluation.used

    @property
    def left_out(self) -> dict[str, int]:
        """The numbers of the other rows, by cause."""
        return self._evaluation.dataset.left_out

    @property
    def notes(self) -> list[str]:
        """What was done to the data."""
        return self._evaluation.notes

    @property
    def warnings(self) -> list[str]:
        """Why some results may not be what they seem."""
        return self._evaluation.warnings

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write the HTML page, its figures and the CSV files; return the page's path."""
        from ..report.analysis.page import check_analysis_folder, write_analysis  # slow to import

        check_analysis_folder(Path(folder))
        return write_analysis(self._evaluation, around_stated(self._evaluation), Path(folder))

    def __repr__(self) -> str:
        return as_text(self._evaluation)


def evaluation_of(analysis: Analysis) -> Evaluation:
    """Return what the reports are made from."""
    return analysis._evaluation  # noqa: SLF001


def _points(kind: str, given: Any) -> Iterator[Point]:
    for value in dict.fromkeys(
        listed_values(given.tolist() if hasattr(given, "tolist") else given)
    ):
        typed = str(value).strip()
        with contextlib.suppress(ValueError):
            value = float(value) if isinstance(value, str) else value
        limits = (-math.inf, math.inf, "()") if kind == CUTOFF else (0, 1, "(]")
        yield Point(kind, checks.number(f"--at-{kind}", value, *limits), typed)


def analyse(
    data: Any,
    *,
    marker: str | int | Sequence[str | int],
    reference: str | int,
    pi0: float | tuple[int, int] | None = None,
    pi1: float | tuple[int, int] | None = None,
    se: float | tuple[int, int] | None = None,
    sp: float | tuple[int, int] | None = None,
    prevalence: float | None = None,
    cohort: bool = False,
    gold: str | int | None = None,
    weights: str | int | None = None,
    positive: Any = None,
    negative: Any = None,
    missing: Any = None,
    below: Any = None,
    above: Any = None,
    direction: str | Sequence[str] = "higher",
    log: bool = False,
    limits: str | None = None,
    methods: str | Sequence[str] = METHODS,
    s: float = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
    at_specificity: Any = None,
    at_sensitivity: Any = None,
    at_cutoff: Any = None,
    level: float = 0.95,
    resamples: int = 500,
    seed: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    row_names: bool | None = None,
    max_mb: float = LARGEST_FILE_MB,
) -> Analysis:
    """Do what `simstudy fit` does, on a data frame or a file.

    Each argument is the option of that name, with a list where the option can be repeated
    and (correct, total) for validation counts. Doubts are also raised as `DataWarning`.
    """
    rates = {"pi0": pi0, "pi1": pi1, "se": se, "sp": sp}
    knowledge = Knowledge(**rates, prevalence=prevalence, cohort=cohort, gold=gold is not None)
    knowledge.check()
    names = listed_values(marker)
    sides = [
        checks.choice("direction", side, ("higher", "lower")) for side in listed_values(direction)
    ]
    if len(names) not in (1, 2) or len(sides) not in (1, len(names)):
        raise InputError("Give one marker or two, and one direction for all or one for each")
    added = [VERIFIED] * knowledge.gold
    chosen = [checks.choice("method", name, [*METHODS, *added]) for name in listed_values(methods)]
    targets = {SPECIFICITY: at_specificity, SENSITIVITY: at_sensitivity, CUTOFF: at_cutoff}
    for name, value, options in (
        ("limits", limits, ("censor", "value")),
        ("decimal", decimal, ".,"),
    ):
        if value is not None:
            checks.choice(name, value, options)
    settings = Settings(
        knowledge=knowledge,
        points=[point for kind, given in targets.items() for point in _points(kind, given)],
        lower=[side == "lower" for side in (sides * 2)[: len(names)]],
        log=log,
        methods=list(dict.fromkeys(chosen + added)),
        s=checks.number("s", s, 0, 1),
        pauc=Targets.checked(s, pauc).pauc,
        level=checks.number("level", level, 0, 1, "()"),
        resamples=checked_resamples(resamples),
        seed=checks.whole("seed", seed, 0),
    )
    words = {
        "positive": positive,
        "negative": negative,
        "missing": missing,
        "below": below,
        "above": above,
    }
    lists = {name: listed_values(given) for name, given in words.items()}
    reading = Reading(**lists, decimal=decimal, limits=limits, lower=settings.lower)
    row_names = row_names if row_names is None else checks.flag("row_names", row_names)
    form = Format(delimiter, encoding, sheet, max_mb, row_names)
    dataset = load_dataset(data, Wanted(names, reference, gold, weights), reading, form)
    evaluation = evaluate(dataset, settings)
    for text in evaluation.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return Analysis(evaluation)
