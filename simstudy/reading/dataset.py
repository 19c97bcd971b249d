"""The rows of a user's table that an analysis uses, with an account of the others."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from methods import checks
from methods.arrays import Floats, Integers
from methods.errors import InputError
from methods.samples.subjects import Subjects

from ..support.keys import listed_values
from .cells import MISSING, level_of, tidy
from .files import Extract, read_table
from .frames import frame_columns
from .grids import Column, Format, Wanted
from .limits import Limit, apply_limits, stated_limits
from .markers import Conventions, Readings, read_marker, read_weights
from .references import MISSING_LABEL, OTHER_LEVEL, read_gold, read_reference

SMALLEST_GROUP = 5
EXAMPLE = Path(__file__).with_name("example.csv")
_MOST_SUBJECTS = 20_000_000


class CellRules(NamedTuple):
    """How to read cells. Whatever is None or empty is detected.

    Each of `missing` is a code, "COLUMN=CODE", or a mapping of columns to codes. `lower` says for
    each marker whether its low values mean disease.
    """

    lower: Sequence[bool]
    positive: Sequence[object]
    negative: Sequence[object]
    missing: Sequence[object]
    below: Sequence[object]
    above: Sequence[object]
    decimal: str | None
    limits: str | None

    @classmethod
    def checked(
        cls,
        marker: Any,
        direction: Any = "higher",
        positive: Any = None,
        negative: Any = None,
        missing: Any = None,
        below: Any = None,
        above: Any = None,
        decimal: Any = None,
        limits: Any = None,
    ) -> "CellRules":
        """Build from a user's values, each of which may be a list."""
        count, sides = len(listed_values(marker)), listed_values(direction)
        if len(sides) not in (1, count):
            raise InputError("Give one direction for all markers, or one for each")
        lower = [checks.choice("direction", x, ("higher", "lower")) == "lower" for x in sides]
        return cls._make(
            [
                lower if len(sides) == count else lower * count,
                *map(listed_values, (positive, negative, missing, below, above)),
                decimal if decimal is None else checks.choice("decimal", decimal, ".,"),
                limits if limits is None else checks.choice("limits", limits, ("censor", "value")),
            ]
        )


class Dataset(NamedTuple):
    """The subjects with complete data.

    Attributes:
        rows: The table's rows, as the user would count them.
        source: Each subject's place among those. With weights, several share one.
        left_out: The numbers of the other subjects, by cause.
    """

    subjects: Subjects
    rows: Sequence[Any]
    source: Integers
    left_out: dict[str, int]
    notes: list[str]
    warnings: list[str]
    limits: dict[str, list[Limit]]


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
    """Return each column's codes for a missing cell. A cluster's label may be any number."""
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
        named = [k for k, names in enumerate(known) if column in names]
        places = named if column is not None else range(len(known) - (wanted.cluster is not None))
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


def _unused(name: str, taken: Sequence[str]) -> str:
    numbered = (f"{name} ({number})" for number in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _table(data: Any, wanted: Wanted, form: Format) -> Extract:
    if not isinstance(data, str | os.PathLike):
        return Extract(frame_columns(data, wanted), [])
    if any(not isinstance(name, str | int) for name in wanted.names):
        raise InputError("Give each of a file's columns by its name or number")
    path = EXAMPLE if data == "example" and not Path(data).is_file() else Path(data)
    return read_table(path, wanted, form)


def _as_numbers(marker: Column, references: dict[str, Floats]) -> Column:
    """Return a marker's column, with 0 and 1 for its words if it is also a reference."""
    if marker.name not in references:
        return marker
    return Column(
        marker.name, [None if x != x else x for x in references[marker.name]], marker.rows
    )


def _read_clusters(column: Column, missing: set[str]) -> np.ndarray:
    """Return each row's label, which is empty where it is missing."""
    labels = {cell: level_of(cell, missing) or "" for cell in set(column.cells)}
    return np.array([labels[cell] for cell in column.cells])


def load_dataset(data: Any, wanted: Wanted, rules: CellRules, form: Format) -> Dataset:
    """Read the wanted columns from a file or a data frame."""
    columns, notes, decimal, stray_rows = _table(data, wanted, form)
    coded = iter(zip(columns, _missing_codes(rules.missing, columns, wanted), strict=True))
    conventions = Conventions(rules.decimal, decimal, rules.below, rules.above)
    levels = rules.positive, rules.negative
    measured = [next(coded) for _ in wanted.markers]
    tests = [next(coded) for _ in (wanted.reference, *wanted.further)]
    labels, missing_labels = tests[0]
    reference = read_reference(labels, missing_labels, *levels)
    results = {labels.name: np.where(reference < 0, np.nan, reference)}
    results |= {column.name: read_gold(column, missing, *levels) for column, missing in tests[1:]}
    readings = [
        read_marker(_as_numbers(column, results), missing, conventions, lower)
        for (column, missing), lower in zip(measured, rules.lower, strict=True)
    ]
    further, weights = {}, np.ones(reference.size, np.int64)
    if wanted.gold is not None:
        further["gold"] = read_gold(*next(coded), *levels)
    if wanted.weights is not None:
        weights = read_weights(next(coded)[0], conventions, _MOST_SUBJECTS)
    causes = {
        "a missing reference": (reference == MISSING_LABEL) & np.isnan([*results.values()]).all(0),
        "another level of the reference": reference == OTHER_LEVEL,
        "a missing marker": np.any([np.isnan(found.values) for found in readings], axis=0),
    }
    if wanted.cluster is not None:
        further["cluster"] = _read_clusters(*next(coded))
        causes["a missing cluster"] = further["cluster"] == ""
    left_out = {}
    for cause, rows in causes.items():
        if total := int(weights[rows].sum()):
            left_out[cause], weights = total, np.where(rows, 0, weights)
    source = np.repeat(np.arange(reference.size), weights)
    _require_groups(reference[source], left_out)
    markers, limits, doubts = dict[str, Floats](), {}, list(stray_rows)
    for found in readings:
        name = _unused(found.name, [*markers, "difference"])
        stated = found.values[source], found.sides[source], rules.limits
        limits[name] = stated_limits(*stated)
        markers[name], tied = apply_limits(found.name, *stated)
        notes += [*found.notes, *tied]
        doubts += [*found.doubts, *_shared_codes(found, labels, missing_labels - MISSING)]
    if wanted.weights is None and source.size < 1000 and _looks_counted(markers, reference[source]):
        doubts.append(
            "Each value stands once in each group. If the rows are counts of subjects, name the "
            "column of counts with --weights"
        )
    if lacking := np.count_nonzero(reference[source] < 0):
        notes.append(f"{lacking:,} rows lack {labels.name}, so only a gold standard can use them")
    if wanted.further and wanted.gold is None:
        doubts.append(f"Without --gold, only the first reference, {labels.name}, is used")
    used: dict[str, Any] = {role: column[source] for role, column in further.items()}
    subjects = Subjects(markers, {name: results[name][source] for name in results}, **used)
    return Dataset(subjects, labels.rows, source, left_out, notes, doubts, limits)
