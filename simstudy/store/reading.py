"""Gathering one experiment's chunks, so that each replicate counts exactly once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from methods.errors import InputError

from ..plan import Cell, Experiment, MethodSpec
from .chunks import decode, describe
from .inventory import Chunk
from .rows import Rows

LAST_BITS = 1e-7
"""Copies of a row that agree within this are one row. Unlike CPUs round differently."""


@dataclass
class Findings:
    """What reading came across, apart from the rows."""

    damaged: list[Path] = field(default_factory=list)
    provenance: list[dict[str, str]] = field(default_factory=list)
    duplicates: int = 0
    inexact_duplicates: int = 0

    def notes(self) -> list[str]:
        """Return what the user should hear of."""
        lines = [f"{path} is damaged, so its replicates count as missing" for path in self.damaged]
        if self.inexact_duplicates:
            lines.append(
                f"{self.inexact_duplicates:,} results are stored twice and differ in their last "
                "bits, as happens on unlike CPUs. The copy whose file name sorts first counts"
            )
        return lines


def _close(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.isclose(a, b, rtol=LAST_BITS, atol=LAST_BITS, equal_nan=True)


def _conflict(
    experiment: Experiment,
    method: MethodSpec,
    old: Rows,
    new: Rows,
    chunks: Sequence[Chunk],
    at: int,
) -> InputError | None:
    """Return the error for the first row that differs between the last chunk and the others."""
    agree = _close(old.values, new.values).all(axis=2) & (old.failed == new.failed)
    places = np.argwhere(~agree & old.present[:, None])
    if not places.size:
        return None
    r, q = places[0]
    column = (~_close(old.values[r, q], new.values[r, q])).argmax()
    marker, estimand, _ = experiment.quantities[q]
    other = next(chunk for chunk in chunks if at + int(r) in chunk.replicates)
    return InputError(
        f"Conflicting rows: replicate {at + r} of {method.name} has {estimand} (marker {marker}) "
        f"{float(old.values[r, q, column])!r} in {other.path}, but "
        f"{float(new.values[r, q, column])!r} in {chunks[-1].path}. A method may be drawing random "
        "numbers without its rng. Delete one of the two files, and run the study again"
    )


def _require_same_samples(methods: Sequence[MethodSpec], rows: dict[str, Rows]) -> None:
    seen = np.full(len(rows[methods[0].key]), np.nan)
    for method in methods:
        means = rows[method.key].sample_mean
        differs = ~_close(seen, means) & ~np.isnan(seen) & ~np.isnan(means)
        if differs.any():
            raise InputError(
                f"Replicate {differs.argmax() + 1} of {method.name} was fitted to another sample "
                "than the other methods', so they cannot be compared. NumPy or SciPy may have "
                "changed how it draws: use the manifest's versions, or a new folder"
            )
        seen = np.where(np.isnan(seen), means, seen)


def read_rows(
    cells: Sequence[Cell], chunks: Sequence[Chunk], findings: Findings
) -> dict[str, Rows]:
    """Return the rows of cells that share an experiment, by method key, from replicate 1.

    They reach as far as the cells ask, or with a target precision as far as is stored.
    """
    experiment = cells[0].experiment
    stored = max((chunk.replicates[-1] for chunk in chunks), default=0)
    length = max(
        max(cell.replicates, min(stored, cell.precision.cap) if cell.precision else 0)
        for cell in cells
    )
    methods = {method.key: method for cell in cells for method in cell.methods}
    rows = {key: Rows.blank(experiment, length) for key in methods}
    sources: dict[str, list[Chunk]] = {key: [] for key in methods}
    for chunk in (chunk for chunk in chunks if chunk.replicates.start <= length):
        if (content := chunk.read()) is None:
            findings.damaged.append(chunk.path)
            continue
        about = describe(content)
        if methods.keys().isdisjoint(about["methods"]):
            continue
        if about["provenance"] not in findings.provenance:
            findings.provenance.append(about["provenance"])
        start, keys = chunk.replicates.start, about["methods"]
        for key, new in zip(keys, decode(content, experiment, len(keys)), strict=True):
            if key not in methods:
                continue
            old = rows[key][start - 1 : chunk.replicates[-1]]  # a view
            new, twice = new[: len(old)], old.present
            sources[key].append(chunk)
            if not twice.any():
                old[:] = new
                continue
            if error := _conflict(experiment, methods[key], old, new, sources[key], start):
                raise error
            exact = np.isclose(old.values, new.values, rtol=0, atol=0, equal_nan=True)
            findings.duplicates += int(twice.sum())
            findings.inexact_duplicates += int((twice & ~exact.all(axis=(1, 2))).sum())
            old[~twice] = new[~twice]
    _require_same_samples(list(methods.values()), rows)
    return rows
