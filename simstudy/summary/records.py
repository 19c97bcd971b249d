"""A summary as flat records, in the fixed order of the CSV files."""

from collections.abc import Iterator
from typing import NamedTuple

from ..plan import CURVE_POINTS, Study
from .aggregation import Record, Summary
from .measures import INTERVAL_MEASURES, with_errors


class Sheet(NamedTuple):
    """Columns, and records that may lack some of them."""

    columns: list[str]
    records: list[Record]


def label_columns(study: Study) -> list[str]:
    """Return the names of the cells' parameters."""
    return list(dict.fromkeys(key for cell in study.cells for key in cell.labels))


def summary_sheet(summary: Summary) -> Sheet:
    """One record for each cell, method, marker and estimand."""
    intervals = any(cell.experiment.intervals for cell in summary.study.cells)
    columns = [
        *label_columns(summary.study),
        *("method", "marker", "estimand", "truth", "replicates", "failed"),
        *with_errors("bias", "sd", "mse", "relative_bias", "rmse", "ise"),
        *(["intervals", *with_errors(*INTERVAL_MEASURES)] if intervals else []),
        *("warned", "missing", "s", "cell"),
    ]
    records = [
        {**result.cell.labels, "method": method, **quantity._asdict(), **measures}
        | {"cell": result.cell.experiment.key}
        for result in summary.cells
        for (method, quantity), measures in result.measures.items()
    ]
    return Sheet(columns, records)


def differences_sheet(summary: Summary) -> Sheet:
    """One record for each cell, pair of methods, marker and estimand."""
    columns = [
        *label_columns(summary.study),
        *("method", "versus", "marker", "estimand", "s", "replicates"),
        *with_errors("mse_difference", "mse_ratio"),
    ]
    records = [result.cell.labels | row for result in summary.cells for row in result.differences]
    return Sheet(columns, records)


def curves_sheet(summary: Summary) -> Sheet:
    """One record for each cell, method, marker and point of the ROC curve."""
    columns = ["method", "marker", "s", "truth", "mean", "mean_mcse", "lower", "upper"]

    def records() -> Iterator[Record]:
        for result in summary.cells:
            for (method, marker), curve in result.curves.items():
                truth = result.cell.true_curves[int(marker) - 1]
                for point in zip(CURVE_POINTS, truth, *curve, strict=True):
                    values = dict(zip(columns, (method, marker, *map(float, point)), strict=True))
                    yield result.cell.labels | values

    return Sheet([*label_columns(summary.study), *columns], list(records()))
