"""What an analysis is asked for, and what it finds."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from methods.inference import Band

from ..reading.dataset import Dataset
from .fitting import MarkerData, MethodFit


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checked options. `accuracy` has π0 and π1, and `lower` each marker's direction."""

    accuracy: tuple[Any, Any]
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


@dataclass(frozen=True)
class Evaluation:
    """A finished analysis. `notes` say what was done, and `warnings` what to doubt."""

    dataset: Dataset
    settings: Settings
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
            for data, fits, _ in self.markers:
                if (
                    method != "naive"
                    and method in fits
                    and hasattr(fit := fits[method].fit, "posterior")
                ):
                    column = columns[f"{data.name} {method}"] = np.full(
                        self.dataset.used.size, np.nan
                    )
                    column[self.dataset.used] = fit.posterior
        return pd.DataFrame(columns, index=pd.Index(self.dataset.rows))
