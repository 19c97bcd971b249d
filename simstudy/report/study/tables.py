"""The paper's layout, apart from any one output format."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...plan.experiment import Quantity
from ...plan.measures import Measure
from ...summary.aggregation import CellSummary, Record, Summary
from ..tables import Block, Table
from .labels import Labels, estimand_name, marker_name

_USUAL = ("bias", "sd", "mse"), ("coverage", "width", "rejection")
_NOT_ESTIMATED = "-"


class _Layout(NamedTuple):
    intervals: bool
    measures: list[Measure]


def _layouts(summary: Summary) -> Iterator[_Layout]:
    """Yield the measures of the estimates, and then those of the intervals."""
    names = [m if isinstance(m, str) else m.name for m in summary.study.measures or ()]
    chosen = [summary.measures[name] for name in names]
    for intervals, usual in zip((False, True), _USUAL, strict=True):
        own = [measure for measure in chosen if measure.needs_intervals == intervals]
        if own or intervals or not chosen:
            yield _Layout(intervals, own or [summary.measures[name] for name in usual])


def percent(value: float | None, digits: int = 2) -> str:
    """Print times 100, as the paper does."""
    return "NA" if value is None or math.isnan(value) else f"{100 * value:z.{digits}f}"


def shown_markers(summary: Summary) -> list[str]:
    """Return the markers that tables and figures show."""
    present = {q.marker for cell in summary.study.cells for q in cell.experiment.quantities}
    return [marker for marker in summary.study.markers or sorted(present) if marker in present]


def shown_quantities(summary: Summary, marker: str) -> list[Quantity]:
    """Return a marker's estimands. Those in its own units are shown only if they were chosen."""
    experiments = [cell.experiment for cell in summary.study.cells]
    found = {
        q: None
        for each in experiments
        for q in each.quantities
        if q.marker == marker and (each.estimands or not each.recorded[q.estimand].in_marker_units)
    }
    return sorted(found, key=lambda quantity: quantity.s is None)


def _counts(counts: dict[str, int], asked: int) -> str:
    """Return "55 of 1,000", and name the estimands that have more."""
    fewest = min(counts.values())
    others = {name: count for name, count in counts.items() if count > fewest}
    more = ", ".join(f"{count:,} for {name}" for name, count in others.items())
    if not fewest:
        return f"{more}, of {asked:,}"
    return f"{fewest:,} of {asked:,}" + (f" ({more})" if more else "")


def _commonest_reason(result: CellSummary, method: str) -> str:
    reasons: Counter[str] = Counter()
    for problem in result.problems:
        if problem.method == method and problem.status != "warning":
            reasons[problem.message] += problem.replicates
    return reasons.most_common(1)[0][0] if reasons else ""


def _losses(result: CellSummary, marker: str, intervals: bool) -> Iterator[str]:
    for method in (spec.name for spec in result.cell.methods):
        records = {
            estimand_name(q): record
            for q in result.cell.experiment.quantities
            if q.marker == marker and not _is_left_out(record := result.measures[method, q])
        }
        kinds: dict[str, Callable[[Record], int]] = {
            "lost": lambda r: r["failed"],
            "gave no estimate on": lambda r: r["not_estimated"],
            "has no interval on": lambda r: intervals and r["replicates"] - r["intervals"],
            "has no test on": lambda r: (
                intervals and r["tests"] and max(r["intervals"] - r["tests"], 0)
            ),
            "warned on": lambda r: r["warned"],
            "has yet to run": lambda r: r["missing"],
        }
        for verb, count in kinds.items():
            if any((counts := {name: int(count(r)) for name, r in records.items()}).values()):
                total = verb == "lost" and any(not r["replicates"] for r in records.values())
                reason = f" ({_commonest_reason(result, method)})" if total else ""
                yield f"{method} {verb} {_counts(counts, result.asked)}{reason}"


def _is_left_out(record: Record) -> bool:
    return bool(record.get("not_estimated") and not record["replicates"])


def _legend(summary: Summary, labels: Labels, layout: _Layout, largest: dict[str, float]) -> str:
    fewest, most = (pick(cell.asked for cell in summary.cells) for pick in (min, max))
    span = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    experiments = [cell.experiment for cell in summary.study.cells]
    sentences = [f"All values are times 100. Replicates in each cell: {span}."]
    sentences += filter(None, [labels.note()])
    if len({tuple(e.pauc) for e in experiments if "pauc" in e.recorded}) == 1:
        sentences.append(
            "pAUC is over [{:g}, {:g}], divided by its width.".format(*experiments[0].pauc)
        )
    if layout.intervals:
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
    headings = {measure.name: measure.heading or measure.name for measure in layout.measures}
    errors: dict[str, list[float]] = {name: [] for name in headings.values()}
    for place, result in enumerate(summary.cells):
        experiment = result.cell.experiment
        if set(quantities).isdisjoint(experiment.quantities):
            continue
        if layout.intervals and not experiment.intervals:
            continue
        rows = []
        for method in (spec.name for spec in result.cell.methods):
            rows.append([method])
            for record in (result.measures.get((method, q), {}) for q in quantities):
                for measure, name in headings.items():
                    shown = percent(record.get(measure), 1 if layout.intervals else 2)
                    rows[-1].append(_NOT_ESTIMATED if _is_left_out(record) else shown)
                    errors[name].append(record.get(f"{measure}_mcse", math.nan))
        blocks.append(Block(labels.values(place), rows))
        if losses := list(_losses(result, marker, layout.intervals)):
            footnotes.append(f"{labels.describe(place)}: {'; '.join(losses)}.")
    largest = {
        name: max((x for x in found if not math.isnan(x)), default=math.nan)
        for name, found in errors.items()
    }
    notes = [_legend(summary, labels, layout, largest)]
    if any(_NOT_ESTIMATED in row[1:] for block in blocks for row in block.rows):
        notes += [f"{_NOT_ESTIMATED} marks what is not estimated by that method."]
    if footnotes:
        notes += ["Lost replicates have no estimate and are left out; those with warnings count."]
    several = len(shown_markers(summary)) > 1
    parts = filter(
        None, [marker_name(marker) if several else "", "intervals" if layout.intervals else ""]
    )
    return Table(
        " - ".join([summary.study.title, *parts]),
        list(labels.columns),
        [estimand_name(q) for q in quantities],
        list(headings.values()),
        blocks,
        summary.caveats(),
        notes + footnotes,
    )


def study_tables(summary: Summary) -> list[Table]:
    """Return a table for each marker, and another for its intervals if there are any."""
    labels = Labels(summary.study)
    tables = (
        _table(summary, labels, marker, layout)
        for layout in _layouts(summary)
        for marker in shown_markers(summary)
    )
    return [table for table in tables if table.blocks]
