"""What an analysis is asked for, and what it finds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from methods.uncertainty.intervals import Band

from ..reading.dataset import Dataset
from .accuracy import Accuracy, Knowledge
from .fitting import MarkerData, MethodFit
from .points import Point

INDEPENDENCE, SIGN_TEST = "independence test", "sign test"
"""What stands for the method in the rows of two tests."""
_MOST_CUTOFFS = 5000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked options. `lower` has each marker's direction."""

    knowledge: Knowledge
    points: list[Point]
    lower: list[bool]
    log: bool
    methods: list[str]
    s: float
    pauc: tuple[float, float]
    level: float
    resamples: int
    seed: int


class Row(NamedTuple):
    """One estimate, in the marker's own units."""

    marker: str
    method: str
    estimand: str
    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan


class MarkerResult(NamedTuple):
    """A marker's fits and bands by method, the most recommended first."""

    data: MarkerData
    fits: dict[str, MethodFit]
    bands: dict[str, Band]
    recommended: str


@dataclass(frozen=True)
class Evaluation:
    """A finished analysis. `notes` say what was done, and `warnings` what to doubt."""

    dataset: Dataset
    settings: Settings
    accuracy: Accuracy
    markers: list[MarkerResult]
    rows: list[Row]
    notes: list[str]
    warnings: list[str]

    @property
    def used(self) -> int:
        """The number of rows with a reference and every marker."""
        return self.dataset.reference.size

    def posterior(self) -> pd.DataFrame:
        """Return a row for each of the input's, and a column for each marker and likelihood."""
        columns = {}
        for method in self.settings.methods:
            for data, fits, *_ in self.markers:
                if (
                    method != "naive"
                    and method in fits
                    and hasattr(fit := fits[method].fit, "posterior")
                ):
                    column = columns[f"{data.name} {method}"] = np.full(
                        len(self.dataset.rows), np.nan
                    )
                    column[self.dataset.source] = fit.posterior
        return pd.DataFrame(columns, index=pd.Index(self.dataset.rows))

    def coordinates(self) -> pd.DataFrame:
        """Return each curve at every cutoff between two values, or at evenly spaced ones."""
        frames = []
        for data, fits, *_ in self.markers:
            values = np.unique(data.sample.marker[np.isfinite(data.sample.marker)])
            between = values[:-1] / 2 + values[1:] / 2
            cutoffs = np.concatenate(
                [[-np.inf], between[:: 1 + between.size // _MOST_CUTOFFS], [np.inf]]
            )
            cutoffs = -cutoffs if data.lower else cutoffs
            for method, (_, _, fit, orientation) in fits.items():
                at = np.concatenate([[-np.inf], orientation.forwards(cutoffs[1:-1]), [np.inf]])
                below0, below1 = (np.append(0.0, cdf(at[1:])) for cdf in (fit.cdf0, fit.cdf1))
                rates = {"sensitivity": 1 - below1, "specificity": below0}
                frames.append(
                    pd.DataFrame(
                        {"marker": data.name, "method": method, "cutoff": cutoffs, **rates}
                    )
                )
        return pd.concat(frames, ignore_index=True)
