"""Subjects as the bytes that serve.R reads into a data frame."""

import struct
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from methods.samples.subjects import Subjects

_NUMBERS, _LOGICAL, _TEXT = range(3)


def whole_bytes(*numbers: int) -> bytes:
    """Return R's integers."""
    return struct.pack(f"{len(numbers)}i", *numbers)


def text_bytes(text: str) -> bytes:
    """Return a text's length, and then its UTF-8."""
    content = text.encode(errors="backslashreplace")
    return whole_bytes(len(content)) + content


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("<NA>", "NaT") or value != value


def _column_bytes(column: np.ndarray, is_logical: bool) -> bytes:
    """Return a column's kind, the distinct texts if it has any, and then a number for each row."""
    if column.dtype.kind in "biuf":
        kind = _LOGICAL if is_logical or column.dtype == bool else _NUMBERS
        return whole_bytes(kind, 0) + column.astype(float).tobytes()
    values = [None if _is_missing(value) else value for value in column]
    if all(value is None or isinstance(value, Real | np.bool_) for value in values):
        are_flags = all(value is None or isinstance(value, bool | np.bool_) for value in values)
        return _column_bytes(np.array(values, float), are_flags)
    codes = {text: code for code, text in enumerate(dict.fromkeys(map(str, values)), 1)}
    numbers = np.array([np.nan if value is None else codes[str(value)] for value in values], float)
    return b"".join([whole_bytes(_TEXT, len(codes)), *map(text_bytes, codes), numbers.tobytes()])


def _columns(subjects: Subjects) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each column's kind, name and values."""
    for kind in ("marker", "reference", "gold", "population", "cluster", "diseased"):
        if (column := getattr(subjects, kind)) is not None:
            yield kind, kind, column
    for kind, named in (("marker", subjects.markers), ("reference", subjects.references)):
        for name, column in named.items():
            is_unnamed = name == kind or list(named) == ["1"]
            if not (is_unnamed and np.array_equal(column, getattr(subjects, kind), equal_nan=True)):
                yield kind, name, column
    for name, column in subjects.columns.items():
        yield "column", str(name), column


def frame_bytes(subjects: Subjects, as_numbers: bool) -> bytes:
    """Return every column. A name that is taken gets its kind before it, as in `reference.2`."""
    parts: dict[str, bytes] = {}
    for kind, name, column in _columns(subjects):
        while name in parts:
            name = f"{kind}.{name}"
        is_logical = kind in ("reference", "gold") and not as_numbers
        parts[name] = text_bytes(name) + _column_bytes(column, is_logical)
    return b"".join([whole_bytes(len(parts), len(subjects)), *parts.values()])
