"""An analysis as text, CSV and JSON."""

import json
import math

from methods.estimands import ESTIMANDS
from methods.sample import validation_counts

from ...analysis.fitting import METHODS
from ...analysis.results import Evaluation, Row
from ...plan.experiment import DIFFERENCE
from ..plain_text import aligned, wrapped
from ..spreadsheets import to_csv
from ..tables import Grid


def row_account(analysis: Evaluation) -> str:
    """Say how many rows were used, and why others were not."""
    sample, left_out = analysis.markers[0].data.sample, analysis.dataset.left_out
    causes = ", ".join(f"{count:,} with {cause}" for cause, count in left_out.items())
    return (
        f"Rows used: {analysis.used:,} ({sample.n:,} controls and {sample.m:,} cases by "
        f"{analysis.dataset.reference_name}). Left out: {sum(left_out.values()):,}"
        + (f" ({causes})." if causes else ".")
    )


def preamble(analysis: Evaluation) -> list[str]:
    """Return the sentences that say what was analysed, and on what assumptions."""
    sample = analysis.markers[0].data.sample
    parts = [
        f"{name} = {value:.4g}" + (f" (from {counts.correct} of {counts.total})" if counts else "")
        for name, value, counts in zip(
            ("pi0", "pi1"), (sample.pi0, sample.pi1), validation_counts(sample), strict=True
        )
    ]
    accuracy = f"Accuracy of the reference: {', '.join(parts)}."
    return [row_account(analysis), accuracy, *(f"{text}." for text in analysis.notes)]


def legend(analysis: Evaluation) -> str:
    """Return what a reader needs to know of the columns."""
    low, high = analysis.settings.pauc
    return (
        f"pAUC is the area over false positive rates {low:g} to {high:g}, divided by its width. "
        f"Intervals come from {analysis.settings.resamples} resamples within reference groups, "
        "and for NP's AUC from DeLong's variance. Each p tests a useless marker, or no difference. "
        "naive takes the reference for the truth, and is shown for comparison only."
    )


def _in_marker_units(row: Row) -> bool:
    return row.estimand in ESTIMANDS and ESTIMANDS[row.estimand].in_marker_units


def _digits(row: Row) -> str:
    """Return a format that shows a cutoff's interval, whatever its units."""
    if not _in_marker_units(row):
        return "z.3f"
    width, size = row.upper - row.lower, abs(row.estimate)
    extra = math.log10(size / width) if width > 0 and size > 0 else 2
    return f"z.{min(max(4, 3 + math.ceil(extra)), 17)}g"


def _p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _texts(row: Row, s: float) -> list[str]:
    estimate, low, high = (format(x, _digits(row)) for x in (row.estimate, row.lower, row.upper))
    return [
        ESTIMANDS[row.estimand].title(s, long=True) if row.estimand in ESTIMANDS else "z for AUC",
        "none" if math.isnan(row.estimate) else estimate,
        "" if math.isnan(row.se) else format(row.se, ".3g" if _in_marker_units(row) else ".3f"),
        "" if math.isnan(row.lower) else f"{low} to {high}",
        _p_value(row.p_value),
    ]


def sections(analysis: Evaluation) -> list[tuple[str, Grid]]:
    """Return a title and a table for each marker, and for their difference."""
    titles = {
        data.name: f"{data.name}: positive {'below' if data.lower else 'above'} the cutoff"
        for data in (marker.data for marker in analysis.markers)
    }
    if len(titles) == 2:
        titles[DIFFERENCE] = "Difference: {} less {}. The sign test needs no pi0 or pi1".format(
            *titles
        )
    headings = ["Method", "", "Estimate", "SE", f"{100 * analysis.settings.level:g}% interval", "p"]
    result = []
    for marker, title in titles.items():
        rows, seen = [], set()
        for row in (row for row in analysis.rows if row.marker == marker):
            method = row.method
            label = f"{method} (recommended)" if method == METHODS[0] else method
            rows.append(["" if method in seen else label, *_texts(row, analysis.settings.s)])
            seen.add(method)
        result.append((title, Grid(headings, rows, 2)))
    return result


def as_text(analysis: Evaluation) -> str:
    """Return the results for a terminal, with each method's name above its rows."""
    lines = [*map(wrapped, preamble(analysis))]
    for title, grid in sections(analysis):
        head, *body = aligned([row[1:] for row in (grid.headings, *grid.rows)]).split("\n")
        lines += ["", wrapped(title), f"  {head}"]
        for row, line in zip(grid.rows, body, strict=True):
            lines += [*filter(None, row[:1]), f"  {line}"]
    return "\n".join([*lines, "", wrapped(legend(analysis))])


def as_csv(analysis: Evaluation) -> str:
    """Return a line for each marker, method and estimand."""
    return to_csv(Row._fields, (row._asdict() for row in analysis.rows))


def as_json(analysis: Evaluation) -> str:
    """Return the estimates with the settings, the counts of rows, the notes and the warnings."""
    sample = analysis.markers[0].data.sample
    content = {
        "rows": {
            "used": analysis.used,
            "controls": sample.n,
            "cases": sample.m,
            "left_out": analysis.dataset.left_out,
        },
        "pi0": sample.pi0,
        "pi1": sample.pi1,
        "s": analysis.settings.s,
        "pauc": analysis.settings.pauc,
        "level": analysis.settings.level,
        "resamples": analysis.settings.resamples,
        "estimates": [
            {
                key: None if isinstance(x, float) and not math.isfinite(x) else x
                for key, x in row._asdict().items()
            }
            for row in analysis.rows
        ],
        "notes": [*analysis.notes, "pauc is divided by its width"],
        "warnings": analysis.warnings,
    }
    return json.dumps(content, indent=1, allow_nan=False)
