"""Reading a user's data, analysing it, and reporting on that."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from methods import checks
from methods.accuracy import predictive_values
from methods.errors import InputError
from methods.resampling import checked_resamples
from methods.targets import Targets

from ..analysis.evaluation import evaluate
from ..analysis.fitting import METHODS
from ..analysis.results import Evaluation, Row, Settings
from ..analysis.sensitivity import around_stated
from ..reading import LARGEST_FILE_MB
from ..reading.dataset import Reading, load_dataset
from ..reading.files import Format
from ..report.analysis.text import as_text
from ..support.errors import DataWarning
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


def _accuracy(pi0: Any, pi1: Any, se: Any, sp: Any, prevalence: Any) -> tuple[Any, Any]:
    values, rates = (
        [x is not None for x in (pi0, pi1)],
        [x is not None for x in (se, sp, prevalence)],
    )
    if all(values) and not any(rates):
        return pi0, pi1
    if all(rates) and not any(values):
        return predictive_values(se, sp, prevalence)
    raise InputError(
        "Give the reference's accuracy in one way: as --pi0 and --pi1, or as --se, --sp and "
        "--prevalence. For a gold standard, give --pi0 1 --pi1 1"
    )


def analyse(
    data: Any,
    *,
    marker: str | int | Sequence[str | int],
    reference: str | int,
    pi0: float | tuple[int, int] | None = None,
    pi1: float | tuple[int, int] | None = None,
    se: float | None = None,
    sp: float | None = None,
    prevalence: float | None = None,
    positive: Any = None,
    negative: Any = None,
    missing: Any = None,
    direction: str | Sequence[str] = "higher",
    log: bool = False,
    limits: str | None = None,
    methods: str | Sequence[str] = METHODS,
    s: float = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
    level: float = 0.95,
    resamples: int = 500,
    seed: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_mb: float = LARGEST_FILE_MB,
) -> Analysis:
    """Do what `simstudy fit` does, on a pandas data frame or a file.

    Each argument is the option of that name, with a list where the option can be repeated
    and (correct, total) for validation counts. Doubts are also raised as `DataWarning`.
    """
    accuracy = _accuracy(pi0, pi1, se, sp, prevalence)
    names = listed_values(marker)
    sides = [
        checks.choice("direction", side, ("higher", "lower")) for side in listed_values(direction)
    ]
    if len(names) not in (1, 2) or len(sides) not in (1, len(names)):
        raise InputError("Give one marker or two, and one direction for all or one for each")
    chosen = list(
        dict.fromkeys(checks.choice("method", name, METHODS) for name in listed_values(methods))
    )
    for name, value, options in (
        ("limits", limits, ("censor", "value")),
        ("decimal", decimal, ".,"),
    ):
        if value is not None:
            checks.choice(name, value, options)
    settings = Settings(
        accuracy=accuracy,
        lower=[side == "lower" for side in (sides * 2)[: len(names)]],
        log=log,
        methods=chosen,
        s=checks.number("s", s, 0, 1),
        pauc=Targets.checked(s, pauc).pauc,
        level=checks.number("level", level, 0, 1, "()"),
        resamples=checked_resamples(resamples),
        seed=checks.whole("seed", seed, 0),
    )
    reading = Reading(
        listed_values(positive), listed_values(negative), listed_values(missing), decimal, limits
    )
    form = Format(delimiter, encoding, sheet, max_mb)
    evaluation = evaluate(load_dataset(data, [*names, reference], reading, form), settings)
    for text in evaluation.warnings:
        warnings.warn(text, DataWarning, stacklevel=2)
    return Analysis(evaluation)
