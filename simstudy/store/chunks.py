"""The Parquet form of a chunk: some methods' rows for a run of one cell's replicates.

Arrays pass to and from Arrow as bare buffers, because its converters import pandas, which
would add half a second to the start of every worker.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..plan import CURVE_POINTS, Experiment, MethodSpec
from .provenance import provenance
from .rows import STATUSES, VALUES, Rows

_METADATA = b"simstudy"


def _numbers(values: np.ndarray) -> Any:
    flat = np.ascontiguousarray(values).ravel()
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(flat.dtype), flat.size, [None, pa.py_buffer(flat)]
    )


def _words(codes: np.ndarray, words: Sequence[str]) -> Any:
    encoded = [word.encode(errors="backslashreplace") for word in words]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    dictionary = pa.StringArray.from_buffers(len(words), *buffers)
    return pa.DictionaryArray.from_arrays(_numbers(codes.astype(np.int32)), dictionary)


def _coded(values: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    codes = {word: code for code, word in enumerate(dict.fromkeys(values))}
    return np.array([codes[word] for word in values]), list(codes)


def encode(
    experiment: Experiment, start: int, methods: Sequence[MethodSpec], rows: Sequence[Rows]
) -> bytes:
    """Return the file for replicates from `start` on, by method, replicate and quantity."""
    quantities = experiment.quantities
    shape = len(methods), len(rows[0]), len(quantities)
    method, replicate, quantity = np.indices(shape).reshape(3, -1)

    def stacked(name: str) -> np.ndarray:
        return np.stack([getattr(part, name) for part in rows])

    def repeated(place: np.ndarray, values: Sequence[str]) -> Any:
        codes, words = _coded(values)
        return _words(codes[place], words)

    values = stacked("values")
    has_curve = np.array(
        [q.estimand == "auc" and q.marker in experiment.markers for q in quantities]
    )
    ends = np.concatenate([[0], np.cumsum(has_curve[quantity] * len(CURVE_POINTS))])
    columns = {
        "cell": _words(np.zeros_like(method), [experiment.key]),
        "replicate": _numbers((start + replicate).astype(np.int32)),
        "method": repeated(method, [spec.name for spec in methods]),
        "method_key": repeated(method, [spec.key for spec in methods]),
        "marker": repeated(quantity, [q.marker for q in quantities]),
        "estimand": repeated(quantity, [q.estimand for q in quantities]),
        "s": _numbers(np.array([q.s for q in quantities], float)[quantity]),
        **{name: _numbers(values[..., place]) for place, name in enumerate(VALUES)},
        "status": _words(stacked("status"), STATUSES),
        "message": _words(*_coded(stacked("message").ravel().tolist())),
        "sample_mean": _numbers(stacked("sample_mean")[method, replicate]),
        "curve": pa.ListArray.from_arrays(
            _numbers(ends.astype(np.int32)), _numbers(stacked("curves"))
        ),
    }
    metadata = {"methods": [spec.key for spec in methods], "provenance": provenance()}
    table = pa.Table.from_arrays(list(columns.values()), list(columns))
    table = table.replace_schema_metadata({_METADATA: json.dumps(metadata)})
    words = [name for name, column in columns.items() if pa.types.is_dictionary(column.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=words, write_statistics=False)
    return bytes(sink.getvalue())


def describe(content: bytes) -> dict[str, Any]:
    """Return a chunk's `methods` (their keys, in order) and `provenance`."""
    return dict(json.loads(pq.read_metadata(pa.BufferReader(content)).metadata[_METADATA]))


def _array(array: Any) -> np.ndarray:
    dtype = np.dtype({"double": "f8", "float": "f4", "int32": "i4"}[str(array.type)])
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def _looked_up(column: Any, dtype: Any, meaning: Any = str) -> np.ndarray:
    parts = [
        np.array([meaning(word) for word in part.dictionary.to_pylist()], dtype)[
            _array(part.indices)
        ]
        for part in column.chunks
    ]
    return np.concatenate(parts)


def decode(content: bytes, experiment: Experiment, n_methods: int) -> list[Rows]:
    """Return each method's rows."""
    wanted = [*VALUES, "status", "message", "sample_mean", "curve"]
    table = pq.ParquetFile(pa.BufferReader(content)).read(wanted, use_threads=False)
    shape = n_methods, -1, len(experiment.quantities)

    def numbers(name: str) -> np.ndarray:
        return np.concatenate([_array(part) for part in table[name].chunks]).reshape(shape)

    curves = np.concatenate([_array(part.values) for part in table["curve"].chunks])
    arrays = (
        np.stack([numbers(name) for name in VALUES], axis=-1),
        _looked_up(table["status"], np.int8, STATUSES.index).reshape(shape),
        _looked_up(table["message"], object).reshape(shape),
        curves.reshape(n_methods, -1, len(experiment.markers), len(CURVE_POINTS)),
        numbers("sample_mean")[..., 0],
    )
    return [Rows(*parts) for parts in zip(*arrays, strict=True)]
