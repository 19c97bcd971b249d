"""An analysis as text, CSV and JSON."""

import json
import math

from methods.curves.estimands import ESTIMANDS
from methods.samples.sample import validation_counts

from ...analysis.fitting import VERIFIED
from ...analysis.results import INDEPENDENCE, SIGN_TEST, Evaluation, Row
from ...plan.experiment import DIFFERENCE
from ..plain_text import aligned, wrapped
from ..spreadsheets import to_csv
from ..tables import PlainTable

_NAMES = {
    "lr_positive": "LR+",
    "lr_negative": "LR-",
    "ppv": "PPV",
    "npv": "NPV",
    "grey_zone": "Share of subjects",
    "z": "z for AUC",
    "healthy": "AUC within healthy",
    "diseased": "AUC within diseased",
    "both": "Both classes",
}
_UNRELIABLE = {
    ("NP", "youden"): "NP's Youden's index is too high, and its interval often misses",
    ("EM", "cutoff"): "EM's interval for the cutoff often misses on a skewed marker",
    ("RankEM", "cutoff"): "RankEM's interval for the cutoff may miss if the cases form two groups",
    ("verified", "youden"): "the verified Youden's index is too high, and its interval may miss",
}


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
    source, prevalence = analysis.accuracy.source, analysis.accuracy.prevalence
    accuracy = (
        f"Accuracy of the reference: {', '.join(parts)}{f', from {source}' if source else ''}."
    )
    if not math.isnan(prevalence):
        origin = ", estimated from the cohort" * analysis.settings.knowledge.cohort
        accuracy += f" Prevalence: {prevalence:.4g}{origin}."
    return [row_account(analysis), accuracy, *(f"{text}." for text in analysis.notes)]


def cautions(analysis: Evaluation) -> list[str]:
    """Return what is known of the intervals that are shown and do not cover."""
    shown = {(row.method, row.estimand) for row in analysis.rows if not math.isnan(row.lower)}
    return [text for key, text in _UNRELIABLE.items() if key in shown]


def legend(analysis: Evaluation) -> str:
    """Return what a reader needs to know of the columns."""
    low, high = analysis.settings.pauc
    sentences = [
        f"pAUC is the area over false positive rates {low:g} to {high:g}, divided by its width.",
        f"Intervals come from {analysis.settings.resamples} resamples, or for RankEM from as many "
        "draws of its posterior. Each p tests a useless marker, or no difference.",
    ]
    if analysis.settings.points:
        sentences.append("A target's own interval shows what its cutoff may really attain.")
    if "naive" in analysis.settings.methods:
        sentences.append("naive takes the reference for the truth, and is for comparison only.")
    if found := cautions(analysis):
        sentences.append(f"* {'; '.join(found)}.")
    return " ".join(sentences)


def _in_marker_units(row: Row) -> bool:
    name = row.estimand.partition("@")[0]
    return name in ESTIMANDS and ESTIMANDS[name].in_marker_units


def _digits(row: Row) -> str:
    """Return a format that shows a cutoff's interval, whatever its units."""
    if not _in_marker_units(row):
        return "z.3f"
    width, size = row.upper - row.lower, abs(row.estimate)
    extra = math.log10(size / width) if 0 < width < math.inf and 0 < size < math.inf else 2
    return f"z.{min(max(4, 3 + math.ceil(extra)), 17)}g"


def _p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _name(row: Row, s: float) -> str:
    name, _, point = row.estimand.partition("@")
    if name in ESTIMANDS:
        title = ESTIMANDS[name].title(s, long=not point)
        return title + " *" * (
            (row.method, row.estimand) in _UNRELIABLE and not math.isnan(row.lower)
        )
    of_youdens = not point and row.method not in (INDEPENDENCE, SIGN_TEST)
    return f"- its {_NAMES[name]}" if of_youdens else _NAMES[name]


def _texts(row: Row, s: float) -> list[str]:
    estimate, low, high = (format(x, _digits(row)) for x in (row.estimate, row.lower, row.upper))
    nothing = "" if row.method == INDEPENDENCE else "none"
    return [
        _name(row, s),
        nothing if math.isnan(row.estimate) else estimate,
        "" if math.isnan(row.se) else format(row.se, ".3g" if _in_marker_units(row) else ".3f"),
        "" if math.isnan(row.lower) else f"{low} to {high}",
        _p_value(row.p_value),
    ]


def _point_title(point: str) -> str:
    words = point.replace("=", " ").replace(",", " and ")
    return f"Grey zone between {words}" if "," in point else f"At {words}"


def _grid(analysis: Evaluation, rows: list[Row], recommended: str) -> PlainTable:
    """Group the rows by method, with a recommended one first, and then by operating point."""
    lines = []
    for method in sorted(dict.fromkeys(row.method for row in rows), key=lambda x: x != recommended):
        label, point = f"{method} (recommended)" if method == recommended else method, ""
        for row in (row for row in rows if row.method == method):
            if (at := row.estimand.partition("@")[2]) != point:
                label, point = f"{method}: {_point_title(at)}", at
            lines.append([label, *_texts(row, analysis.settings.s)])
            label = ""
    level = f"{100 * analysis.settings.level:g}% interval"
    return PlainTable(["Method", "", "Estimate", "SE", level, "p"], lines, 2)


def sections(analysis: Evaluation) -> list[tuple[str, PlainTable]]:
    """Return a title and a table for each marker, and for their difference."""
    parts = {
        data.name: (f"{data.name}: positive {'below' if data.lower else 'above'} the cutoff", best)
        for data, _, _, best in analysis.markers
    }
    if len(parts) == 2:
        title = "Difference: {} less {}. The sign test needs no pi0 or pi1".format(*parts)
        choices = {best for _, best in parts.values()}
        parts[DIFFERENCE] = title, VERIFIED if VERIFIED in choices else choices.pop()
    return [
        (title, _grid(analysis, [row for row in analysis.rows if row.marker == marker], best))
        for marker, (title, best) in parts.items()
    ]


def as_text(analysis: Evaluation) -> str:
    """Return the results for a terminal, with each method's name above its rows."""
    lines = [*map(wrapped, preamble(analysis))]
    for title, grid in sections(analysis):
        head, *body = aligned([row[1:] for row in (grid.headings, *grid.rows)]).split("\n")
        lines += ["", wrapped(title), f"  {head}"]
        for row, line in zip(grid.rows, body, strict=True):
            lines += [*map(wrapped, filter(None, row[:1])), f"  {line}"]
    return "\n".join([*lines, "", wrapped(legend(analysis))])


def as_csv(analysis: Evaluation) -> str:
    """Return a line for each marker, method and estimand."""
    return to_csv(Row._fields, (row._asdict() for row in analysis.rows))


def as_json(analysis: Evaluation) -> str:
    """Return the estimates with the settings, the counts of rows, the notes and the warnings."""
    sample, prevalence = analysis.markers[0].data.sample, analysis.accuracy.prevalence
    content = {
        "rows": {
            "used": analysis.used,
            "controls": sample.n,
            "cases": sample.m,
            "left_out": analysis.dataset.left_out,
        },
        "pi0": sample.pi0,
        "pi1": sample.pi1,
        "prevalence": None if math.isnan(prevalence) else prevalence,
        "recommended": {marker.data.name: marker.recommended for marker in analysis.markers},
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
        "notes": [*analysis.notes, "pauc is divided by its width", *cautions(analysis)],
        "warnings": analysis.warnings,
    }
    return json.dumps(content, indent=1, allow_nan=False)
