"""A marker measured on two groups that an imperfect reference defines."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Flags, Floats, Integers
from ..errors import DataWarning, InputError
from ..kernels.tallies import tabulate
from .accuracy import Validation, read_predictive_value, require_informative


class Ranking(NamedTuple):
    """A sample in an order that does not depend on the order of its rows.

    Row `order[i]` has the i-th smallest marker, `points[i]`, which is `values[blocks[i]]`.
    `counts[j]` holds the numbers of controls and of cases at `values[j]`.
    """

    order: Integers
    points: Floats
    is_case: Flags
    blocks: Integers
    values: Floats
    counts: Floats


def _column(name: str, values: ArrayLike) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must hold numbers only: {error}") from None
    if column.ndim != 1:
        raise InputError(f"The {name} must be one column, but has shape {column.shape}")
    missing = np.isnan(column)
    if np.count_nonzero(missing):
        raise InputError(
            f"The {name} is NaN in {missing.sum()} of {column.size} rows, first at index "
            f"{missing.argmax()}. Leave those rows out"
        )
    return column


def _is_numbering(labels: NDArray[Any]) -> bool:
    """Return whether labels count from 0 without a gap, which spares each replicate a sort."""
    small = labels.dtype == np.int64 and 0 <= labels.min() <= labels.max() < labels.size
    return bool(small and np.bincount(labels).all())


def _folds(labels: ArrayLike, size: int) -> Integers:
    labels = np.asarray(labels)
    if labels.shape != (size,):
        raise InputError(f"There are {size} rows, but the folds have shape {labels.shape}")
    if not _is_numbering(labels):
        labels = np.unique(labels, return_inverse=True)[1]
    if not labels.any():
        raise InputError("Cross-validation needs at least two folds")
    return labels.astype(np.int64)


def _doubt_pairing(marker: ArrayLike, reference: ArrayLike) -> None:
    indexes: list[Any] = [getattr(column, "index", None) for column in (marker, reference)]
    if all(hasattr(index, "equals") for index in indexes) and not indexes[0].equals(indexes[1]):
        message = "The marker and the reference have different indexes, but are paired by position"
        warnings.warn(message, DataWarning, stacklevel=3)


def _statuses(diseased: ArrayLike, size: int) -> Flags:
    given = np.asarray(diseased)
    if given.shape != (size,) or not (given.dtype == bool or np.isin(given, (0, 1)).all()):
        raise InputError(f"diseased must be true or false for each of the {size} rows")
    return given.astype(bool)


class Sample:
    """Marker values with their reference labels, and the accuracy of those labels.

    Args:
        marker: One number for each subject. Higher values point to disease.
        reference: 0 for a nominal control and 1 for a nominal case.
        pi0: P(healthy | reference 0), or the counts (correct, total) of a validation
            study, whose uncertainty then enters the intervals.
        pi1: P(diseased | reference 1), or such counts.
        folds: A cross-validation fold for each row, in place of random ones.
        diseased: Each subject's true status, which a simulation knows. No estimator for
            real data may use it.

    Attributes `n` and `m` are the numbers of controls and of cases.
    """

    def __init__(
        self,
        marker: ArrayLike,
        reference: ArrayLike,
        pi0: float | tuple[int, int],
        pi1: float | tuple[int, int],
        *,
        folds: ArrayLike | None = None,
        diseased: ArrayLike | None = None,
    ) -> None:
        self.marker = _column("marker", marker)
        labels = _column("reference", reference)
        if labels.size != self.marker.size:
            raise InputError(
                f"The marker has {self.marker.size} rows, but the reference has {labels.size}"
            )
        _doubt_pairing(marker, reference)
        self.reference = (labels == 1).view(np.int8)
        self.m = int(np.count_nonzero(self.reference))
        self.n = labels.size - self.m
        if np.count_nonzero(labels) != self.m:
            raise InputError(
                f"The reference must be 0 or 1, but holds {labels[labels != self.reference][0]:g}"
            )
        if not (self.n and self.m):
            empty = "case group (reference 1)" if self.n else "control group (reference 0)"
            raise InputError(f"The {empty} is empty; each group needs at least 1 subject")
        self.pi0, counts0 = read_predictive_value("pi0", pi0)
        self.pi1, counts1 = read_predictive_value("pi1", pi1)
        require_informative("pi0", self.pi0, "pi1", self.pi1)
        self.folds = None if folds is None else _folds(folds, labels.size)
        self.diseased = None if diseased is None else _statuses(diseased, labels.size)
        self._validation = counts0, counts1
        for array in (self.marker, self.reference, self.folds, self.diseased):
            if array is not None:
                array.flags.writeable = False

    @property
    def controls(self) -> Floats:
        """The marker among subjects with reference 0."""
        return self.marker[self.reference == 0]

    @property
    def cases(self) -> Floats:
        """The marker among subjects with reference 1."""
        return self.marker[self.reference == 1]

    @cached_property
    def _table(self) -> Ranking:
        order = self.marker.argsort()
        return Ranking(order, *tabulate(self.marker, self.reference, order))

    def __repr__(self) -> str:
        return f"Sample(n={self.n}, m={self.m}, pi0={self.pi0:g}, pi1={self.pi1:g})"


def validation_counts(sample: Sample) -> tuple[Validation | None, Validation | None]:
    """Return the counts behind π0 and π1, where those were given."""
    return sample._validation


def copy_of(sample: Sample) -> Sample:
    """Return an equal sample that shares nothing, for code that might change it."""
    counts0, counts1 = sample._validation
    return Sample(
        sample.marker,
        sample.reference,
        counts0 or sample.pi0,
        counts1 or sample.pi1,
        folds=sample.folds,
        diseased=sample.diseased,
    )
