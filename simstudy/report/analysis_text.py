"""An analysis as text, CSV and JSON."""

import json
import math
from typing import TYPE_CHECKING, Any

from ..data.analysis import FIELDS
from ..data.fitting import METHODS
from ..plan import DIFFERENCE
from .pages import Grid
from .plain_text import aligned, wrapped
from .spreadsheets import to_csv

if TYPE_CHECKING:
    from ..data.analysis import Analysis


def row_account(analysis: "Analysis") -> str:
    """Say how many rows were used, and why others were not."""
    sample, left_out = analysis._markers[0].sample, analysis.left_out
    causes = ", ".join(f"{count:,} with {cause}" for cause, count in left_out.items())
    return (
        f"Rows used: {analysis.used:,} ({sample.n:,} controls and {sample.m:,} cases by "
        f"{analysis._dataset.reference_name}). Left out: {sum(left_out.values()):,}"
        + (f" ({causes})." if causes else ".")
    )


def preamble(analysis: "Analysis") -> list[str]:
    """Return the sentences that say what was analysed, and on what assumptions."""
    sample = analysis._markers[0].sample
    parts = [
        f"{name} = {value:.4g}" + (f" (from {counts.correct} of {counts.total})" if counts else "")
        for name, value, counts in zip(
            ("pi0", "pi1"), (sample.pi0, sample.pi1), sample._validation, strict=True
        )
    ]
    accuracy = f"Accuracy of the reference: {', '.join(parts)}."
    return [row_account(analysis), accuracy, *(f"{text}." for text in analysis.notes)]


def legend(analysis: "Analysis") -> str:
    """Return what a reader needs to know of the columns."""
    low, high = analysis._targets.pauc
    return (
        f"pAUC is the area over false positive rates {low:g} to {high:g}, divided by its width. "
        f"Intervals come from {analysis._resamples} resamples within reference groups, and for "
        "NP's AUC from DeLong's variance. Each p tests a useless marker, or no difference. naive "
        "takes the reference for the truth, and is shown for comparison only."
    )


def _digits(record: dict[str, Any]) -> str:
    """Return a format that shows a cutoff's interval, whatever its units."""
    if record["estimand"] != "cutoff":
        return "z.3f"
    width, size = record["upper"] - record["lower"], abs(record["estimate"])
    extra = math.log10(size / width) if width > 0 and size > 0 else 2
    return f"z.{min(max(4, 3 + math.ceil(extra)), 17)}g"


def _p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _row(record: dict[str, Any], names: dict[str, str]) -> list[str]:
    estimate, low, high = (
        format(record[key], _digits(record)) for key in ("estimate", "lower", "upper")
    )
    spread = format(record["se"], ".3g" if record["estimand"] == "cutoff" else ".3f")
    return [
        names[record["estimand"]],
        "none" if math.isnan(record["estimate"]) else estimate,
        "" if math.isnan(record["se"]) else spread,
        "" if math.isnan(record["lower"]) else f"{low} to {high}",
        _p_value(record["p_value"]),
    ]


def sections(analysis: "Analysis") -> list[tuple[str, Grid]]:
    """Return a title and a table for each marker, and for their difference."""
    names = {
        "roc": f"ROC({analysis._targets.points[0]:g})",
        "auc": "AUC",
        "youden": "Youden's index",
        "pauc": "pAUC / width",
        "cutoff": "Cutoff",
        "sensitivity": "- its sensitivity",
        "specificity": "- its specificity",
        "z": "z for AUC",
    }
    titles = {
        data.name: f"{data.name}: positive {'below' if data.lower else 'above'} the cutoff"
        for data in analysis._markers
    }
    if len(titles) == 2:
        titles[DIFFERENCE] = "Difference: {} less {}. The sign test needs no pi0 or pi1".format(
            *titles
        )
    headings = ["Method", "", "Estimate", "SE", f"{100 * analysis._level:g}% interval", "p"]
    result = []
    for marker, title in titles.items():
        rows, seen = [], set()
        for record in (record for record in analysis._records if record["marker"] == marker):
            method = record["method"]
            label = f"{method} (recommended)" if method == METHODS[0] else method
            rows.append(["" if method in seen else label, *_row(record, names)])
            seen.add(method)
        result.append((title, Grid(headings, rows, 2)))
    return result


def as_text(analysis: "Analysis") -> str:
    """Return the results for a terminal, with each method's name above its rows."""
    lines = [*map(wrapped, preamble(analysis))]
    for title, grid in sections(analysis):
        head, *body = aligned([row[1:] for row in (grid.headings, *grid.rows)]).split("\n")
        lines += ["", wrapped(title), f"  {head}"]
        for row, line in zip(grid.rows, body, strict=True):
            lines += [*filter(None, row[:1]), f"  {line}"]
    return "\n".join([*lines, "", wrapped(legend(analysis))])


def as_csv(analysis: "Analysis") -> str:
    """Return a line for each marker, method and estimand."""
    return to_csv(FIELDS, analysis._records)


def as_json(analysis: "Analysis") -> str:
    """Return the estimates with the settings, the counts of rows, the notes and the warnings."""
    sample = analysis._markers[0].sample
    content = {
        "rows": {
            "used": analysis.used,
            "controls": sample.n,
            "cases": sample.m,
            "left_out": analysis.left_out,
        },
        "pi0": sample.pi0,
        "pi1": sample.pi1,
        "s": float(analysis._targets.points[0]),
        "pauc": analysis._targets.pauc,
        "level": analysis._level,
        "resamples": analysis._resamples,
        "estimates": [
            {
                key: None if isinstance(x, float) and not math.isfinite(x) else x
                for key, x in record.items()
            }
            for record in analysis._records
        ],
        "notes": [*analysis.notes, "pauc is divided by its width"],
        "warnings": analysis.warnings,
    }
    return json.dumps(content, indent=1, allow_nan=False)
