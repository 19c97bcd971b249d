"""Drawing a stored replicate's sample again."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from methods import checks
from methods.errors import InputError

from ..plan.experiment import Experiment
from ..plan.study import Cell, Study
from ..scenarios.streams import METHOD
from ..store.inventory import take_stock
from ..store.manifest import read_manifest
from ..store.reading import Findings, read_rows

if TYPE_CHECKING:
    from methods.samples.sample import Sample


class Replay(NamedTuple):
    """What a method was given: `method.fit(*replay)` repeats the fit."""

    sample: "Sample"
    rng: np.random.Generator


def _cell(study: Study, where: dict[str, Any]) -> Cell:
    for key in where:
        checks.choice("parameter", key, [*study.label_columns, "cell"])
    cells = {
        cell.experiment.key: cell
        for cell in study.cells
        if where.items() <= (cell.labels | {"cell": cell.experiment.key}).items()
    }
    if len(cells) != 1:
        raise InputError(
            f"{len(cells)} cells match {where}. Pick one by the values that summary.csv has for "
            f"{', '.join(study.label_columns)}, or cell"
        )
    return next(iter(cells.values()))


def _supplied(cell: Cell, roots: list[Path]) -> Experiment:
    """Find the user's scenario or file again, and require it to be the one that was used."""
    if cell.recipe is None:
        return cell.experiment
    from ..config import scenarios
    from ..plugins.finding import Finder

    stored = cell.experiment.scenario
    found = scenarios.check(cell.recipe, stored.get("prevalence", 0.5), Finder(roots))
    if found.spec["source"] != stored["source"]:
        raise InputError("The scenario's code or file has changed since this study was run")
    return replace(cell.experiment, supplied=found.supplied)


def replay_replicate(
    folder: Path, replicate: int, marker: int | str, where: dict[str, Any]
) -> Replay:
    """Draw one marker's sample, and check it against the stored rows."""
    manifest = read_manifest(folder)
    cell = _cell(manifest.study, where)
    number = checks.whole("replicate", replicate, 1, 2**32 - 1)
    place = int(checks.choice("marker", str(marker), cell.experiment.markers)) - 1
    experiment = _supplied(cell, manifest.command.roots(folder))
    samples, holdings = experiment.draw(number), take_stock(folder)[experiment.key]
    holding = [chunk for chunk in holdings.chunks if number in chunk.replicates]
    for rows in read_rows([cell], holdings._replace(chunks=holding), Findings()).values():
        stored = rows.sample_mean[number - 1 : number][rows.present[number - 1 : number]]
        if not np.allclose(stored, samples[0].marker.mean(), rtol=1e-7, atol=1e-7):
            raise InputError(
                "This NumPy or SciPy draws another sample than the one that was fitted. "
                "Use the versions in the folder's manifest"
            )
    return Replay(samples[place], experiment.rng(number, METHOD))
