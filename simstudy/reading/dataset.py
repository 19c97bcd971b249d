"""The rows of a user's table that an analysis uses, with an account of the others."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from methods.arrays import Floats
from methods.errors import InputError

from .cells import MISSING, level_of, tidy
from .columns import file_columns, frame_columns
from .files import Format, read_grids
from .markers import Readings, apply_limits, read_marker
from .references import MISSING_LABEL, OTHER_LEVEL, read_reference

SMALLEST_GROUP = 5
EXAMPLE = Path(__file__).with_name("example.csv")


@dataclass(frozen=True)
class Reading:
    """How to read cells. Whatever is None or empty is detected."""

    positive: Sequence[object]
    negative: Sequence[object]
    missing: Sequence[object]
    decimal: str | None
    limits: str | None


@dataclass(frozen=True)
class Dataset:
    """The complete rows. `used` marks them among all `rows`; `left_out` counts by cause."""

    markers: dict[str, Floats]
    reference_name: str
    reference: np.ndarray
    rows: Sequence[Any]
    used: np.ndarray
    left_out: dict[str, int]
    notes: list[str]


def _require_groups(reference: np.ndarray, left_out: dict[str, int]) -> None:
    controls, cases = int((reference == 0).sum()), int((reference == 1).sum())
    if min(controls, cases) < SMALLEST_GROUP:
        state = "too small" if min(controls, cases) else "empty"
        causes = "".join(f"; {count:,} left out with {cause}" for cause, count in left_out.items())
        raise InputError(
            f"The {'control' if controls < cases else 'case'} group is {state}: there are "
            f"{controls:,} controls and {cases:,} cases{causes}. "
            f"The minimum is {SMALLEST_GROUP} each"
        )


def load_dataset(data: Any, wanted: Sequence[Any], reading: Reading, form: Format) -> Dataset:
    """Read the markers and, last in `wanted`, the reference from a file or a data frame."""
    expected: str | None = "."
    if isinstance(data, str | os.PathLike):
        path = EXAMPLE if data == "example" and not Path(data).is_file() else Path(data)
        names = [str(name) for name in wanted]
        grids = read_grids(path, names, form)
        columns, notes = file_columns(grids, names)
        if grids[0].delimiter == ";":  # the sign of a locale where 1.234 may be a thousand
            expected = None
    elif hasattr(data, "iloc") and hasattr(data, "columns"):
        columns, notes = frame_columns(data, wanted), []
    else:
        raise InputError(f"data must be a pandas data frame or a path, not {type(data).__name__}")
    *marker_columns, reference_column = columns
    missing = MISSING | {form for x in reading.missing for form in (tidy(x), level_of(x, ()) or "")}
    readings = [
        read_marker(column, missing, reading.decimal, expected) for column in marker_columns
    ]
    reference = read_reference(reference_column, missing, reading.positive, reading.negative)
    lacks_marker = np.any([np.isnan(found.values) for found in readings], axis=0)
    causes = {
        "a missing reference": reference == MISSING_LABEL,
        "another level of the reference": reference == OTHER_LEVEL,
        "a missing marker": lacks_marker & (reference >= 0),
    }
    left_out = {cause: int(rows.sum()) for cause, rows in causes.items() if rows.any()}
    used = (reference >= 0) & ~lacks_marker
    _require_groups(reference[used], left_out)
    markers: dict[str, Floats] = {}
    for name, values, sides in readings:
        unique = f"{name} (2)" if name in (*markers, "difference") else name
        markers[unique], found = apply_limits(
            Readings(name, values[used], sides[used]), reading.limits
        )
        notes += found
    name, _, rows = reference_column
    return Dataset(markers, name, reference[used], rows, used, left_out, notes)
