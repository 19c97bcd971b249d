"""One method's rows for a run of replicates, as arrays."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from methods.arrays import Flags, Floats

from ..plan import CURVE_POINTS, Experiment

STATUSES = ("ok", "warning", "nonfinite", "error")
OK, WARNING, NONFINITE, ERROR = range(4)
MISSING = -1
"""The status of a replicate that has not been computed. It is never stored."""

VALUES = ("estimate", "std_error", "lower", "upper", "p_value")  # `se` is the sensitivity
ESTIMATE, SE, LOWER, UPPER, P_VALUE = range(5)


@dataclass(frozen=True)
class Rows:
    """Arrays whose first axis is the replicate, and whose second the quantity or marker.

    `values[r, q]` holds `VALUES`. `sample_mean[r]` is the first marker's mean, which shows
    that two rows came from one sample.
    """

    values: Floats
    status: NDArray[np.int8]
    message: NDArray[np.object_]
    curves: NDArray[np.float32]
    sample_mean: Floats

    @classmethod
    def blank(cls, experiment: Experiment, replicates: int) -> "Rows":
        """Return rows that are all missing."""
        shape = replicates, len(experiment.quantities)
        return cls(
            np.full((*shape, len(VALUES)), np.nan),
            np.full(shape, MISSING, np.int8),
            np.full(shape, "", object),
            np.full((replicates, len(experiment.markers), len(CURVE_POINTS)), np.nan, np.float32),
            np.full(replicates, np.nan),
        )

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, replicates: slice | Flags) -> "Rows":
        return Rows(*(getattr(self, field.name)[replicates] for field in fields(self)))

    def __setitem__(self, replicates: slice | Flags, other: "Rows") -> None:
        for field in fields(self):
            getattr(self, field.name)[replicates] = getattr(other, field.name)

    @property
    def present(self) -> Flags:
        """Which replicates have been computed."""
        return self.status[:, 0] != MISSING

    @property
    def failed(self) -> Flags:
        """Which rows were computed, and have no estimate."""
        return self.status >= NONFINITE
