"""Summarising a folder, one experiment in memory at a time."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats

from ..plan import DIFFERENCE, Cell, Quantity, Study
from ..store.inventory import list_chunks
from ..store.reading import Findings, read_rows
from ..store.rows import ESTIMATE, LOWER, P_VALUE, SE, STATUSES, UPPER, WARNING, Rows
from .measures import interval_measures, mean_with_error, paired_measures, point_measures
from .precision import largest_mcse, replicates_needed

Record = dict[str, Any]
BAND = (0.025, 0.975)
_ZIP_LINES = 200
_MOST_MESSAGES = 20


class Curve(NamedTuple):
    """A method's ROC curve over replicates: the mean, its error, and the `BAND` quantiles."""

    mean: Floats
    mcse: Floats
    low: Floats
    high: Floats


class Problem(NamedTuple):
    """A message that some replicates of a method have, with the first of them."""

    method: str
    status: str
    message: str
    estimands: str
    replicates: int
    first: int


@dataclass(frozen=True)
class CellSummary:
    """One cell's results.

    Of the `asked` replicates, `missing` lack some method's rows and `failed` lack some
    estimate. `zips` has each method's AUC intervals less the truth, best covered first.
    """

    cell: Cell
    asked: int
    missing: int
    failed: int
    short_of_target: bool
    measures: dict[tuple[str, Quantity], Record]
    differences: list[Record]
    curves: dict[tuple[str, str], Curve]
    zips: dict[tuple[str, str], Floats]
    problems: list[Problem]


@dataclass(frozen=True)
class Summary:
    """A study's results, in the order of its cells."""

    study: Study
    cells: list[CellSummary]
    findings: Findings

    @property
    def asked(self) -> int:
        """The replicates of all cells."""
        return sum(cell.asked for cell in self.cells)

    @property
    def missing(self) -> int:
        """The replicates that some method has yet to compute."""
        return sum(cell.missing for cell in self.cells)

    def caveats(self) -> list[str]:
        """Return what a reader must know before trusting any number."""
        lines = []
        if self.missing:
            lines.append(
                f"INCOMPLETE: {self.missing:,} of {self.asked:,} replicates are missing; "
                f"{self.asked - self.missing:,} are finished. The numbers will change"
            )
        if short := sum(cell.short_of_target for cell in self.cells):
            lines.append(
                f"{short} of {len(self.cells)} cells reached max_replicates before target_mcse"
            )
        return lines


def _truth(cell: Cell, q: int) -> float:
    truth = cell.truth[q]
    return math.nan if truth is None else truth


def _measure(cell: Cell, rows: Rows, q: int, asked: int) -> Record:
    values, truth = rows.values[:, q], _truth(cell, q)
    estimates = values[~np.isnan(values[:, ESTIMATE]), ESTIMATE]
    record: Record = {
        "truth": truth,
        "replicates": estimates.size,
        "failed": int(rows.failed[:, q].sum()),
        "warned": int((rows.status[:, q] == WARNING).sum()),
        "missing": asked - int(rows.present.sum()),
    } | point_measures(estimates, truth)
    if settings := cell.experiment.intervals:
        lower, upper, p = values[~np.isnan(values[:, LOWER])][:, [LOWER, UPPER, P_VALUE]].T
        record["intervals"] = lower.size
        record |= interval_measures(lower, upper, p, truth, settings["level"])
    return record


def _curve(curves: np.ndarray, truth: list[float]) -> tuple[Curve | None, Record]:
    """Return the mean curve with its band, and the integrated squared error."""
    usable = ~np.isnan(curves).any(axis=1)
    squared_errors, columns = np.zeros(int(usable.sum())), []
    if not squared_errors.size:
        return None, {}
    for k, true_height in enumerate(truth):  # a point at a time, to spare memory
        heights = np.sort(unsorted := curves[usable, k].astype(float))
        squared_errors += (unsorted - true_height) ** 2 / len(truth)
        band = np.interp(np.multiply(BAND, heights.size - 1), np.arange(heights.size), heights)
        columns.append([*mean_with_error(heights), *band])
    ise, ise_mcse = mean_with_error(squared_errors)
    return Curve(*np.array(columns).T), {"ise": ise, "ise_mcse": ise_mcse}


def _zip(values: Floats, truth: float) -> Floats:
    values = values[~np.isnan(values[:, LOWER])]
    limits = values[:, [LOWER, UPPER]] - truth
    misses = (limits[:, 0] > 0) | (limits[:, 1] < 0)
    distance = np.abs(values[:, ESTIMATE] - truth) / np.maximum(values[:, SE], 1e-12)
    order = np.lexsort([distance, misses])
    lines = min(_ZIP_LINES, order.size)
    return limits[order[((np.arange(lines) + 0.5) * order.size / max(lines, 1)).astype(int)]]


def _problems(cell: Cell, method: str, rows: Rows) -> list[Problem]:
    replicates: dict[tuple[int, str], set[int]] = {}
    estimands: dict[tuple[int, str], Counter[str]] = {}
    for r, q in np.argwhere(rows.status >= WARNING).tolist():
        key = int(rows.status[r, q]), rows.message[r, q]
        if key not in replicates and len(replicates) >= _MOST_MESSAGES:
            key = key[0], "(other messages)"
        replicates.setdefault(key, set()).add(r + 1)
        estimands.setdefault(key, Counter())[cell.experiment.quantities[q].estimand] += 1
    return [
        Problem(method, STATUSES[key[0]], key[1], ", ".join(estimands[key]), len(found), min(found))
        for key, found in replicates.items()
    ]


def _differences(cell: Cell, rows: dict[str, Rows]) -> list[Record]:
    records = []
    for first, second in itertools.combinations(rows, 2):
        for q, quantity in enumerate(cell.experiment.quantities):
            a, b = rows[first].values[:, q, ESTIMATE], rows[second].values[:, q, ESTIMATE]
            both = ~np.isnan(a - b)
            names = {"method": first, "versus": second, **quantity._asdict()}
            measures = paired_measures(a[both], b[both], _truth(cell, q))
            records.append(names | {"replicates": int(both.sum())} | measures)
    return records


def _summarise_cell(cell: Cell, stored: dict[str, Rows]) -> CellSummary:
    asked = replicates_needed(cell, stored)
    by_name = {method.name: stored[method.key][:asked] for method in cell.methods}
    measures, curves, zips, problems = {}, {}, {}, []
    for name, rows in by_name.items():
        ise: dict[str, Record] = {DIFFERENCE: {}}
        for k, marker in enumerate(cell.experiment.markers):
            curve, ise[marker] = _curve(rows.curves[:, k], cell.true_curves[k])
            if curve:
                curves[name, marker] = curve
        for q, quantity in enumerate(cell.experiment.quantities):
            whole_curve = ise[quantity.marker] if quantity.estimand == "roc" else {}
            measures[name, quantity] = _measure(cell, rows, q, asked) | whole_curve
            if cell.experiment.intervals and quantity.estimand == "auc":
                zips[name, quantity.marker] = _zip(rows.values[:, q], _truth(cell, q))
        problems += _problems(cell, name, rows)
    present = np.all([rows.present for rows in by_name.values()], axis=0)
    failed = np.any([rows.failed.any(axis=1) for rows in by_name.values()], axis=0)
    missing = asked - int(present.sum())
    target = cell.precision.mcse if cell.precision and not missing else None
    short = target is not None and largest_mcse(cell, stored, asked) >= target
    counts = asked, missing, int((failed & present).sum())
    return CellSummary(
        cell, *counts, short, measures, _differences(cell, by_name), curves, zips, problems
    )


def summarise(study: Study, folder: Path) -> Summary:
    """Summarise the rows of a study that a folder holds, whether or not all are there."""
    chunks, findings = list_chunks(folder), Findings()
    done: dict[int, CellSummary] = {}
    for cells in study.by_experiment():
        rows = read_rows(cells, chunks.get(cells[0].experiment.key, []), findings)
        done |= {id(cell): _summarise_cell(cell, rows) for cell in cells}
        del rows  # before the next are read
    return Summary(study, [done[id(cell)] for cell in study.cells], findings)
