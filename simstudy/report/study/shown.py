"""The markers, estimands and methods that a report shows."""

from ...plan.experiment import Quantity
from ...summary.aggregation import Summary


def shown_markers(summary: Summary) -> list[str]:
    """Return the markers, with the difference of two."""
    present = {q.marker for cell in summary.study.cells for q in cell.experiment.quantities}
    return [marker for marker in summary.study.markers or sorted(present) if marker in present]


def shown_quantities(summary: Summary, marker: str) -> list[Quantity]:
    """Return a marker's estimands. Those in its own units are shown only if they were chosen."""
    found: dict[Quantity, None] = {}
    for each in (cell.experiment for cell in summary.study.cells):
        usual = [k for k, x in each.recorded.items() if each.estimands or not x.in_marker_units]
        chosen = summary.view.estimands or usual
        found |= {q: None for q in each.quantities if q.marker == marker and q.estimand in chosen}
    return sorted(found, key=lambda quantity: quantity.s is None)


def shown_methods(summary: Summary) -> list[str]:
    """Return the methods' names."""
    cells, view = summary.study.cells, summary.view
    return list(dict.fromkeys(spec.name for cell in cells for spec in view.methods_in(cell)))
