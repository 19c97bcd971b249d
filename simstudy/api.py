"""Studies from Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from methods import checks
from methods.errors import InputError

from .messages import note
from .plan import Cell
from .store.inventory import list_chunks
from .store.manifest import read_manifest
from .store.reading import Findings, read_rows
from .store.rows import STATUSES, VALUES, Rows
from .streams import METHOD
from .summary.aggregation import Summary, summarise
from .summary.records import label_columns, summary_sheet

if TYPE_CHECKING:
    from methods.sample import Sample

Folder = str | os.PathLike[str]


class Results(NamedTuple):
    """A row for each replicate, method, marker and estimand; and summary.csv."""

    replicates: pd.DataFrame
    summary: pd.DataFrame


class Replay(NamedTuple):
    """What a method was given: `method.fit(*replay)` repeats the fit."""

    sample: "Sample"
    rng: np.random.Generator


def _frame(cell: Cell, method: str, rows: Rows) -> pd.DataFrame:
    numbers, kept = np.flatnonzero(rows.present) + 1, rows[rows.present]
    markers, estimands, points = zip(*cell.experiment.quantities, strict=True)
    return pd.DataFrame(
        {
            **cell.labels,
            "replicate": np.repeat(numbers, len(markers)),
            "method": method,
            "marker": np.tile(markers, numbers.size),
            "estimand": np.tile(estimands, numbers.size),
            "s": np.tile(np.array(points, float), numbers.size),
            "truth": np.tile(np.array(cell.truth, float), numbers.size),
            **{name: kept.values[..., k].ravel() for k, name in enumerate(VALUES)},
            "status": np.array(STATUSES)[kept.status.ravel()],
            "message": kept.message.ravel(),
            "cell": cell.experiment.key,
        }
    )


def _results(summary: Summary, folder: Path) -> Results:
    chunks, frames = list_chunks(folder), []
    for result in summary.cells:
        cell = result.cell
        rows = read_rows([cell], chunks.get(cell.experiment.key, []), Findings())
        frames += [_frame(cell, m.name, rows[m.key][: result.asked]) for m in cell.methods]
    replicates = pd.concat(frames, ignore_index=True)
    columns, records = summary_sheet(summary)
    labels = label_columns(summary.study)
    order = [*labels, *(column for column in replicates.columns if column not in labels)]
    return Results(replicates[order], pd.DataFrame(records, columns=columns))


def run(
    overrides: Sequence[str] = (),
    *,
    config_dir: Folder | None = None,
    config_name: str | None = None,
) -> Results:
    """Do what `simstudy run` does, and return the replicates and the summary.

    Raises:
        InputError: Before any work starts, for a setting that cannot be used.
        RunError: For a full disk, a folder that cannot be written, or lost workers.
    """
    from .config.request import load_request
    from .execution.runner import run_request

    if isinstance(overrides, str):
        raise InputError(f"Give the overrides as a list, as in run({overrides.split()!r})")
    request = load_request(list(overrides), config_dir, config_name)
    summary = run_request(request)
    return load(request.out) if summary is None else _results(summary, request.out)


def load(folder: Folder) -> Results:
    """Return the replicates and the summary of a study's folder, and write nothing."""
    summary = summarise(read_manifest(Path(folder)).study, Path(folder))
    for line in summary.findings.notes() + summary.caveats():
        note(line)
    return _results(summary, Path(folder))


def replay(folder: Folder, replicate: int, *, marker: int | str = 1, **where: Any) -> Replay:
    """Draw a replicate's exact sample again, with the random stream that its methods had.

    Args:
        folder: The study's folder.
        replicate: Its number, from 1.
        marker: 1 or 2.
        where: What picks one cell: its parameters, as in `se=0.75, n=100`, or its `cell`.
    """
    study = read_manifest(Path(folder)).study
    for key in where:
        checks.choice("parameter", key, [*label_columns(study), "cell"])
    cells = {
        cell.experiment.key: cell
        for cell in study.cells
        if where.items() <= (cell.labels | {"cell": cell.experiment.key}).items()
    }
    if len(cells) != 1:
        raise InputError(
            f"{len(cells)} cells match {where}. Pick one by the values that summary.csv has for "
            f"{', '.join(label_columns(study))}, or cell"
        )
    ((key, cell),) = cells.items()
    number = checks.whole("replicate", replicate, 1, 2**32 - 1)
    place = int(checks.choice("marker", str(marker), cell.experiment.markers)) - 1
    samples = cell.experiment.draw(number)
    holding = [
        chunk for chunk in list_chunks(Path(folder)).get(key, []) if number in chunk.replicates
    ]
    for rows in read_rows([cell], holding, Findings()).values():
        stored = rows.sample_mean[number - 1 : number][rows.present[number - 1 : number]]
        if not np.allclose(stored, samples[0].marker.mean(), rtol=1e-7, atol=1e-7):
            raise InputError(
                "This NumPy or SciPy draws another sample than the one that was fitted. "
                "Use the versions in the folder's manifest"
            )
    return Replay(samples[place], cell.experiment.rng(number, METHOD))
