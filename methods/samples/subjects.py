"""The one table of a study's columns, which a file and a scenario both give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from .verification import find_cells

Columns = Mapping[str, ArrayLike] | ArrayLike


def _numbers(name: str, values: Any) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must hold numbers only: {error}") from None


def complete_column(name: str, values: ArrayLike) -> Floats:
    """Return a copy of one column of numbers, none of which is missing."""
    column = _numbers(name, values)
    if column.ndim != 1:
        raise InputError(f"The {name} must be one column, but has shape {column.shape}")
    missing = np.isnan(column)
    if np.count_nonzero(missing):
        raise InputError(
            f"The {name} is NaN in {missing.sum()} of {column.size} rows, first at index "
            f"{missing.argmax()}. Leave those rows out"
        )
    return column


def _results(name: str, values: ArrayLike) -> Floats:
    """Return a test's results: 0, 1, or NaN where it was not done."""
    column = _numbers(name, values)
    if getattr(values, "dtype", None) != np.bool_:
        others = column[(column != 0) & (column != 1) & ~np.isnan(column)]
        if others.size:
            raise InputError(f"The {name} must be 0 or 1, but holds {others[0]:g}")
    return column


def _statuses(name: str, values: ArrayLike) -> Flags:
    given = np.asarray(values)
    if not (given.dtype == bool or np.isin(given, (0, 1)).all()):
        raise InputError(f"{name} must be true or false for each of the rows")
    return given.astype(bool)


def _levels(name: str, values: ArrayLike) -> np.ndarray:
    levels = np.array(values)
    texts = levels.astype(str) if levels.dtype == object else levels
    missing = np.isin(texts, ("None", "nan", "<NA>")) if texts.dtype.kind == "U" else texts != texts
    if missing.any():
        raise InputError(f"The {name} is missing in some rows. Leave those rows out")
    return texts


def _named(kind: str, given: Any, read: Callable[[str, Any], Floats]) -> dict[str, Floats]:
    """Read named columns, or an array's, which are named "1", "2" and so on."""
    if hasattr(given, "keys") and getattr(given, "ndim", 2) == 2:
        return {str(name): read(f"{kind} {name}", given[name]) for name in given}
    if np.ndim(given) == 2:
        return {str(k): read(kind, column) for k, column in enumerate(np.transpose(given), 1)}
    return {} if given is None else {"1": read(kind, given)}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Subjects:
    """A frozen table, with a row for each subject.

    Args:
        markers: Named columns, or an array of one or more. Higher values point to disease.
        references: Likewise the imperfect tests: 0, 1, or NaN where one was not done.
        gold: The true status, or NaN where it was not verified.
        population: A label for groups that differ in prevalence.
        cluster: A label for rows that belong together, such as a patient's lesions.
        columns: Anything else, by name.
        diseased: Everyone's true status, which a simulation knows.

    Attributes `marker` and `reference` are the marker in question and the first reference. Without
    markers, which only `Latent` can do without, `marker` is the same for all.
    """

    markers: dict[str, Floats]
    references: dict[str, Floats]
    gold: Floats | None
    population: np.ndarray | None
    cluster: np.ndarray | None
    columns: dict[str, np.ndarray]
    diseased: Flags | None
    marker: Floats

    def __init__(
        self,
        markers: Columns | None = None,
        references: Columns | None = None,
        *,
        gold: ArrayLike | None = None,
        population: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        diseased: ArrayLike | None = None,
    ) -> None:
        vars(self).update(
            markers=_named("marker", markers, complete_column),
            references=_named("reference", references, _results),
            gold=None if gold is None else _results("gold standard", gold),
            population=None if population is None else _levels("population", population),
            cluster=None if cluster is None else _levels("cluster", cluster),
            columns={} if columns is None else {name: np.array(columns[name]) for name in columns},
            diseased=None if diseased is None else _statuses("diseased", diseased),
        )
        if not self.references:
            raise InputError("Subjects need a reference")
        vars(self)["marker"] = next(iter(self.markers.values()), np.zeros(len(self.reference)))
        for name, held in vars(self).items():
            for column in held.values() if isinstance(held, dict) else (held,):
                if column is not None:
                    self._freeze(name, column)

    def _freeze(self, name: str, column: np.ndarray) -> None:
        if column.shape != self.marker.shape:
            size = column.size if column.ndim == 1 else f"shape {column.shape}"
            kind = name.removesuffix("s")
            raise InputError(f"The marker has {len(self)} rows, but the {kind} has {size}")
        column.setflags(write=False)

    @property
    def reference(self) -> Floats:
        """The first reference."""
        return next(iter(self.references.values()))

    @cached_property
    def cluster_numbers(self) -> Integers | None:
        """Each row's cluster, counted from 0 in the order of their labels."""
        return None if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]

    @cached_property
    def verification_cells(self) -> Integers:
        """Each row's cell, within which the verified are as good as a random choice."""
        assert self.gold is not None
        others = [np.nan_to_num(x, nan=0.5) for x in list(self.references.values())[1:]]
        return find_cells(self.reference, [*self.markers.values(), *others], ~np.isnan(self.gold))

    @cached_property
    def verified_unevenly(self) -> bool:
        """Whether the chance of verification depends on more than the first reference."""
        return np.unique(self.verification_cells).size > np.unique(self.reference).size

    def altered(self, **changes: Any) -> "Subjects":
        """Return these subjects with some attributes replaced, which are taken on trust."""
        other, held = object.__new__(Subjects), vars(self)
        has_cached = len(held) > len(_FIELDS)
        vars(other).update(
            {name: held[name] for name in _FIELDS} if has_cached else held, **changes
        )
        return other

    def take(self, rows: Integers | Flags | slice) -> "Subjects":
        """Return a copy of some rows."""

        def taken(column: np.ndarray) -> np.ndarray:
            column = column[rows].copy() if isinstance(rows, slice) else column[rows]
            column.setflags(write=False)
            return column

        other = self.altered()
        for name, held in vars(other).items():
            if isinstance(held, dict):
                vars(other)[name] = {key: taken(column) for key, column in held.items()}
            elif held is not None:
                vars(other)[name] = taken(held)
        return other

    def __len__(self) -> int:
        return self.marker.size

    def __repr__(self) -> str:
        names = f"markers={list(self.markers)}, references={list(self.references)}"
        return f"Subjects({len(self)} rows, {names})"


_FIELDS = [field.name for field in fields(Subjects)]
