"""The paper's layout, apart from any one output format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..plan import Quantity
from ..summary.aggregation import CellSummary, Summary
from .labels import Labels, estimand_name, marker_name


class Block(NamedTuple):
    """One cell's rows. Each starts with the method's name."""

    labels: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Table:
    """Plain text in blocks of rows. Each of `groups` has a column for each of `measures`."""

    title: str
    headings: list[str]
    groups: list[str]
    measures: list[str]
    blocks: list[Block]
    warnings: list[str]
    notes: list[str]


class _Layout(NamedTuple):
    suffix: str
    measures: dict[str, str]
    digits: int
    counted: str


_POINTS = _Layout("", {"bias": "bias", "sd": "sd", "mse": "mse"}, 2, "replicates")
_INTERVALS = _Layout(
    "intervals", {"coverage": "cover", "width": "width", "rejection": "reject"}, 1, "intervals"
)


def percent(value: float | None, digits: int = 2) -> str:
    """Print times 100, as the paper does."""
    return "NA" if value is None or math.isnan(value) else f"{100 * value:z.{digits}f}"


def shown_markers(summary: Summary) -> list[str]:
    """Return the markers that tables and figures show."""
    present = {q.marker for cell in summary.study.cells for q in cell.experiment.quantities}
    return [marker for marker in summary.study.markers or sorted(present) if marker in present]


def shown_quantities(summary: Summary, marker: str) -> list[Quantity]:
    """Return a marker's estimands. The cutoff has other units, and is in summary.csv."""
    found = {q: None for cell in summary.study.cells for q in cell.experiment.quantities}
    shown = [q for q in found if q.marker == marker and q.estimand != "cutoff"]
    return sorted(shown, key=lambda quantity: quantity.estimand != "roc")


def _counts(counts: dict[str, int], asked: int) -> str:
    """Return "55 of 1,000", and name the estimands that have more."""
    fewest = min(counts.values())
    others = {name: count for name, count in counts.items() if count > fewest}
    more = ", ".join(f"{count:,} for {name}" for name, count in others.items())
    if not fewest:
        return f"{more}, of {asked:,}"
    return f"{fewest:,} of {asked:,}" + (f" ({more})" if more else "")


def _losses(result: CellSummary, marker: str, counted: str) -> Iterator[str]:
    for method in (spec.name for spec in result.cell.methods):
        records = {
            estimand_name(q): result.measures[method, q]
            for q in result.cell.experiment.quantities
            if q.marker == marker
        }
        lost = {k: result.asked - r["missing"] - r[counted] for k, r in records.items()}
        for counts, verb in (
            (lost, "lost"),
            ({name: record["warned"] for name, record in records.items()}, "warned on"),
            ({name: record["missing"] for name, record in records.items()}, "has yet to run"),
        ):
            if any(counts.values()):
                yield f"{method} {verb} {_counts(counts, result.asked)}"


def _legend(summary: Summary, labels: Labels, layout: _Layout, largest: dict[str, float]) -> str:
    fewest, most = (pick(cell.asked for cell in summary.cells) for pick in (min, max))
    span = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    experiments = [cell.experiment for cell in summary.study.cells]
    sentences = [f"All values are times 100. Replicates in each cell: {span}."]
    if labels.constants:
        sentences.append(", ".join(f"{k} = {v}" for k, v in labels.constants.items()) + ".")
    if len({tuple(experiment.pauc) for experiment in experiments}) == 1:
        sentences.append(
            "pAUC is over [{:g}, {:g}], divided by its width.".format(*experiments[0].pauc)
        )
    if layout is _INTERVALS:
        levels = sorted({e.intervals["level"] for e in experiments if e.intervals})
        sentences.append(
            f"Intervals have level {' or '.join(f'{level:g}' for level in levels)}. reject is the "
            "rate at which the matching test rejects a useless marker, or no difference."
        )
    errors = ", ".join(f"{name} {percent(value)}" for name, value in largest.items())
    return " ".join([*sentences, f"Largest Monte Carlo standard errors: {errors}."])


def _table(summary: Summary, labels: Labels, marker: str, layout: _Layout) -> Table:
    quantities = shown_quantities(summary, marker)
    blocks, footnotes = [], []
    errors: dict[str, list[float]] = {name: [] for name in layout.measures.values()}
    for place, result in enumerate(summary.cells):
        experiment = result.cell.experiment
        if set(quantities).isdisjoint(experiment.quantities):
            continue
        if layout is _INTERVALS and not experiment.intervals:
            continue
        rows = []
        for method in (spec.name for spec in result.cell.methods):
            rows.append([method])
            for record in (result.measures.get((method, q), {}) for q in quantities):
                for measure, name in layout.measures.items():
                    rows[-1].append(percent(record.get(measure), layout.digits))
                    errors[name].append(record.get(f"{measure}_mcse", math.nan))
        blocks.append(Block(labels.values(place), rows))
        if losses := list(_losses(result, marker, layout.counted)):
            footnotes.append(f"{labels.describe(place)}: {'; '.join(losses)}.")
    largest = {
        name: max((x for x in found if not math.isnan(x)), default=math.nan)
        for name, found in errors.items()
    }
    notes = [_legend(summary, labels, layout, largest)]
    if footnotes:
        notes += ["Lost replicates have no estimate and are left out; those with warnings count."]
    several = len(shown_markers(summary)) > 1
    parts = filter(None, [marker_name(marker) if several else "", layout.suffix])
    return Table(
        " - ".join([summary.study.title, *parts]),
        list(labels.columns),
        [estimand_name(q) for q in quantities],
        list(layout.measures.values()),
        blocks,
        summary.caveats(),
        notes + footnotes,
    )


def study_tables(summary: Summary) -> list[Table]:
    """Return a table for each marker, and another for its intervals if there are any."""
    labels = Labels(summary.study)
    tables = (
        _table(summary, labels, marker, layout)
        for layout in (_POINTS, _INTERVALS)
        for marker in shown_markers(summary)
    )
    return [table for table in tables if table.blocks]
