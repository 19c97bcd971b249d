"""What is assumed of the reference's errors, in plain words, and what else could be."""

import math

from ...analysis.options import VERIFIED
from ...analysis.results import Evaluation, MarkerResult
from ...analysis.rows import DEPENDENCE, DEPENDENCES, Row
from ..tables import PlainTable
from .numbers import estimate_text, with_limits
from .overview import Section

_TYPICAL = {
    "none": "unrelated kinds of test",
    "mild": "usual: culture and a blood test",
    "strong": "a reader and a model see one image",
    "complete": "the reference draws on the marker",
}


def _corrected(analysis: Evaluation) -> list[MarkerResult]:
    return [marker for marker in analysis.markers if marker.by_dependence]


def assumption(analysis: Evaluation, methods: str) -> str:
    """Say what some corrected methods take for granted."""
    if rho := analysis.settings.dependence:
        return f"{methods}: the reference's errors have a dependence of {rho:g} on the marker."
    return f"{methods}: the reference's errors do not depend on the marker."


def shown_by_gold(analysis: Evaluation) -> list[str]:
    """Give each marker's estimated dependence."""
    rows = [analysis.row((x.data.name,), VERIFIED, DEPENDENCE) for x in analysis.markers]
    return [
        f"The verified rows put it at {with_limits(row, 2)}"
        + (f" for {row.markers[0]}." if len(rows) > 1 else ".")
        for row in rows
        if not (analysis.many or math.isnan(row.estimate))
    ]


def explanation(analysis: Evaluation) -> list[str]:
    """Return sentences that stand on their own, with the first marker's figures."""
    if not (markers := _corrected(analysis)):
        return []
    marker, sample = markers[0], analysis.sample
    methods = ", ".join(dict.fromkeys(x for each in markers for x in each.corrected))
    figures = [
        f"{marker.by_dependence[x.rho].estimate:.3f} under {x.name} dependence ({x.rho:g})"
        for x in DEPENDENCES
    ]
    sentences = [
        assumption(analysis, f"Assumed by {methods}"),
        "Only a gold standard can show their dependence. Where the reference misses the cases that "
        "the marker misses too, the correction goes too far.",
        f"{marker.first_corrected}'s AUC for {marker.data.name} would be {figures[0]}, which is "
        f"usual even for unlike tests; {figures[1]}, as when a reader and a model see the same "
        f"image; and {figures[2]}, where the marker tells nothing that the reference does not.",
        *shown_by_gold(analysis),
    ]
    if not 0 < sample.accuracy.positive_share < 1:
        sentences.append(
            f"This takes the file's share of positive references, {sample.positive_share:.0%}, "
            "for the population's; --prevalence sets another."
        )
    return [" ".join(sentences)]


def _auc(marker: MarkerResult, rho: float) -> Row:
    return Row.of((marker.data.name,), "", "auc", marker.by_dependence[rho])


def brief_lines(analysis: Evaluation, marker: MarkerResult) -> list[list[str]]:
    """Return a line for each degree of dependence but the assumed one, with where it is met."""
    degrees = {"none": 0.0} | {each.name: each.rho for each in DEPENDENCES}
    is_shown = next(iter(marker.fits)) == marker.first_corrected
    return [
        [f"{name} ({rho:g})", with_limits(_auc(marker, rho)), _TYPICAL[name]]
        for name, rho in degrees.items()
        if not (is_shown and rho == analysis.settings.dependence)
    ]


def by_marker(analysis: Evaluation) -> list[Section]:
    """Return the table of many markers' AUCs under each dependence."""
    markers = sorted(_corrected(analysis), key=lambda x: analysis.ranked.index(x.data.name))
    if not markers:
        return []
    lines = [
        ["", x.data.name, *(estimate_text(_auc(x, rho)) for rho in x.by_dependence)]
        for x in markers
    ]
    headings = ["", "Marker", "none", *(each.name for each in DEPENDENCES)]
    return [
        (f"AUC under dependence, by {markers[0].first_corrected}", PlainTable(headings, lines, 2))
    ]
