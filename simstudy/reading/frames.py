"""Columns of a data frame, and of the files that hold one: Parquet and Stata."""

import contextlib
import io
import warnings
from typing import Any

from methods.errors import InputError

from .columns import Extract
from .grids import Column, Format, Wanted
from .headers import places_of


def _places(labels: list[Any], wanted: Wanted, source: str) -> list[int]:
    for name in wanted.names:
        if not isinstance(name, str | int | float | tuple) and not hasattr(name, "is_integer"):
            raise InputError(
                f"Give each column by its name or number, not as a {type(name).__name__}. "
                "To analyse computed values, add them to the data frame first"
            )
    return places_of(wanted, labels, len(labels), source)


def _cells(series: Any) -> list[Any]:
    return list(series.astype(object).where(series.notna(), None))


def _column(series: Any) -> Column:
    ordered = getattr(series.dtype, "ordered", False)
    order = list(series.cat.categories) if ordered else None
    return Column(str(series.name), _cells(series), series.index, order=order)


def frame_columns(frame: Any, wanted: Wanted) -> Extract:
    """Return the wanted columns of a pandas or polars frame, or of an Arrow table."""
    if not hasattr(frame, "iloc") and hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        raise InputError(f"data must be a path, or a pandas or polars data frame, not {kind}")
    places = _places(list(frame.columns), wanted, "The data frame")
    return Extract([_column(frame.iloc[:, place]) for place in places], [])


def _damaged(name: str, kind: str, error: Exception) -> Exception:
    if isinstance(error, InputError | MemoryError):
        return error
    return InputError(f"{name} is not a readable {kind} file ({error}). Save it as CSV")


def parquet_columns(name: str, content: bytes, wanted: Wanted, form: Format) -> list[Column]:
    """Unpack only the wanted columns, if they are within the size limit."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        labels, about = file.schema_arrow.names, file.metadata
        chosen = [labels[place] for place in _places(labels, wanted, name)]
        parts = (
            about.row_group(group).column(k)
            for group in range(about.num_row_groups)
            for k in range(about.num_columns)
        )
        stored = sum(x.total_uncompressed_size for x in parts if x.path_in_schema in chosen)
        form.refuse_size(name, max(stored, 8 * about.num_rows * len(chosen)), " unpacked")
        frame = file.read(chosen).to_pandas(ignore_metadata=True)
    except Exception as error:  # Arrow has no one error for a damaged file
        raise _damaged(name, "Parquet", error) from None
    frame.index += 1
    return [_column(frame[label]) for label in chosen]


def stata_columns(name: str, content: bytes, wanted: Wanted) -> list[Column]:
    """Return labelled values by their labels, with their codes beside them."""
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
            frame.index += 1
            labels = list(frame.columns)
            columns = [_column(frame.iloc[:, k]) for k in _places(labels, wanted, name)]
            for k, column in enumerate(columns):
                with contextlib.suppress(ValueError):  # two codes share a label
                    labelled = pd.read_stata(io.BytesIO(content), columns=[column.name]).iloc[:, 0]
                    if labelled.dtype == "category":
                        columns[k] = column._replace(
                            labels={
                                x: y
                                for x, y in zip(column.cells, _cells(labelled), strict=True)
                                if x != y
                            }
                        )
    except Exception as error:  # nor has pandas
        raise _damaged(name, "Stata", error) from None
    return columns
