"""The rows of a user's table that an analysis uses, with an account of the others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from methods.arrays import Floats, Integers
from methods.errors import InputError

from ..support.keys import listed_values
from .cells import MISSING, level_of, tidy
from .files import Extract, read_table
from .frames import frame_columns
from .grids import Column, Format, Wanted
from .limits import apply_limits
from .markers import Conventions, Readings, read_marker, read_weights
from .references import MISSING_LABEL, OTHER_LEVEL, read_gold, read_reference

SMALLEST_GROUP = 5
EXAMPLE = Path(__file__).with_name("example.csv")
_MOST_SUBJECTS = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read cells. Whatever is None or empty is detected.

    Each of `missing` is a code, "COLUMN=CODE", or a mapping of columns to codes. `lower` says for
    each marker whether its low values mean disease.
    """

    positive: Sequence[object] = ()
    negative: Sequence[object] = ()
    missing: Sequence[object] = ()
    below: Sequence[object] = ()
    above: Sequence[object] = ()
    decimal: str | None = None
    limits: str | None = None
    lower: Sequence[bool] = (False, False)


@dataclass(frozen=True)
class Dataset:
    """The subjects with complete data.

    Attributes:
        rows: The table's rows, as the user would count them.
        source: Each subject's place among those. With weights, several share one.
        gold: Each subject's true status, or -1 where it was not verified.
        left_out: The numbers of the other subjects, by cause.
    """

    markers: dict[str, Floats]
    reference_name: str
    reference: np.ndarray
    rows: Sequence[Any]
    source: Integers
    left_out: dict[str, int]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    gold: np.ndarray | None = None


def _require_groups(reference: np.ndarray, left_out: dict[str, int]) -> None:
    controls, cases = int((reference == 0).sum()), int((reference == 1).sum())
    if min(controls, cases) < SMALLEST_GROUP:
        state = "too small" if min(controls, cases) else "empty"
        causes = "".join(f"; {count:,} left out with {cause}" for cause, count in left_out.items())
        raise InputError(
            f"The {'control' if controls < cases else 'case'} group is {state}: there are "
            f"{controls:,} controls and {cases:,} cases{causes}. "
            f"The minimum is {SMALLEST_GROUP} each. If a row stands for several, give --weights"
        )


def _missing_codes(
    given: Sequence[object], columns: list[Column], wanted: Wanted
) -> list[set[str]]:
    """Return each column's codes for a missing cell."""
    known = [{tidy(column.name), tidy(x)} for column, x in zip(columns, wanted.names, strict=True)]
    pairs: list[tuple[str | None, object]] = []
    for entry in given:
        if isinstance(entry, Mapping):
            pairs += [(tidy(name), code) for name in entry for code in listed_values(entry[name])]
        else:
            name, equals, code = str(entry).rpartition("=")
            pairs.append((tidy(name), code) if equals and name.strip("<>") else (None, entry))
    codes = [set(MISSING) for _ in columns]
    for column, value in pairs:
        places = [k for k, names in enumerate(known) if column is None or column in names]
        if not places:
            raise InputError(f"--missing names the column {column!r}, which is not analysed")
        for place in places:
            codes[place] |= {tidy(value), level_of(value, ()) or ""}
    return codes


def _shared_codes(found: Readings, reference: Column, codes: set[str]) -> list[str]:
    """Warn where a code for the reference has also taken ordinary values out of a marker."""
    levels = {level_of(cell, ()) for cell in set(reference.cells)} & codes
    measured = found.values[np.isfinite(found.values)]
    return [
        f"{found.name}: {count:,} values of {value:g} were left out as missing, though they lie "
        f"among the others. To give that code for the reference alone, write "
        f"--missing {reference.name}={value:g}"
        for value, count in found.coded.items()
        if f"{value:g}" in levels
        and measured.size
        and measured.min() <= value <= measured.max() + 1
    ]


def _looks_counted(markers: dict[str, Floats], reference: np.ndarray) -> bool:
    """Return whether each value stands once in each group, as in a table of counts."""
    rows = np.column_stack(list(markers.values()))
    controls, cases = (np.unique(rows[reference == group], axis=0) for group in (0, 1))
    return len(rows) == 2 * len(controls) and np.array_equal(controls, cases)


def _table(data: Any, wanted: Wanted, form: Format) -> Extract:
    if not isinstance(data, str | os.PathLike):
        return Extract(frame_columns(data, wanted), [])
    if any(not isinstance(name, str | int) for name in wanted.names):
        raise InputError("Give each of a file's columns by its name or number")
    path = EXAMPLE if data == "example" and not Path(data).is_file() else Path(data)
    return read_table(path, wanted, form)


def load_dataset(data: Any, wanted: Wanted, reading: Reading, form: Format) -> Dataset:
    """Read the wanted columns from a file or a data frame."""
    columns, notes, decimal = _table(data, wanted, form)
    missing, count = _missing_codes(reading.missing, columns, wanted), len(wanted.markers)
    conventions = Conventions(reading.decimal, decimal, reading.below, reading.above)
    readings = [
        read_marker(columns[k], missing[k], conventions, reading.lower[k]) for k in range(count)
    ]
    levels = reading.positive, reading.negative
    reference = read_reference(columns[count], missing[count], *levels)
    gold = (
        None if wanted.gold is None else read_gold(columns[count + 1], missing[count + 1], *levels)
    )
    weights = np.ones(reference.size, np.int64)
    if wanted.weights is not None:
        weights = read_weights(columns[-1], conventions, _MOST_SUBJECTS)
    lacks_marker = np.any([np.isnan(found.values) for found in readings], axis=0)
    causes = {
        "a missing reference": reference == MISSING_LABEL,
        "another level of the reference": reference == OTHER_LEVEL,
        "a missing marker": lacks_marker & (reference >= 0),
    }
    left_out = {
        cause: total for cause, rows in causes.items() if (total := int(weights[rows].sum()))
    }
    source = np.repeat(np.arange(reference.size), weights * ((reference >= 0) & ~lacks_marker))
    _require_groups(reference[source], left_out)
    markers: dict[str, Floats] = {}
    doubts: list[str] = []
    for found in readings:
        unique = f"{found.name} (2)" if found.name in (*markers, "difference") else found.name
        markers[unique], tied = apply_limits(
            found.name, found.values[source], found.sides[source], reading.limits
        )
        notes += [*found.notes, *tied]
        doubts += [*found.doubts, *_shared_codes(found, columns[count], missing[count] - MISSING)]
    if wanted.weights is None and source.size < 1000 and _looks_counted(markers, reference[source]):
        doubts.append(
            "Each value stands once in each group. If the rows are counts of subjects, name the "
            "column of counts with --weights"
        )
    name, rows = columns[count].name, columns[count].rows
    gold = None if gold is None else gold[source]
    return Dataset(markers, name, reference[source], rows, source, left_out, notes, doubts, gold)
