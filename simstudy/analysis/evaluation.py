"""The whole analysis of a user's markers: estimates, intervals and comparisons."""

import math
from collections.abc import Iterator
from contextlib import nullcontext

from methods.errors import InputError
from methods.samples.clusters import too_few_clusters
from methods.uncertainty.independence import independence_test

from ..reading.dataset import Dataset
from ..support.messages import progress
from .comparisons import sign_tests
from .diagnostics import doubts, has_heavy_ties, is_constant, scale_doubt
from .estimation import MethodResult
from .fitting import SPLINE_METHODS, MarkerData
from .options import METHODS, VERIFIED, Options
from .results import Evaluation, MarkerResult
from .rows import INDEPENDENCE, Row

_ROWS_WORTH_A_BAR = 20_000
_SIGNIFICANT = 0.05


class _Remarks:
    """What a marker's values call for before any fit: notes, warnings, tests and a method."""

    def __init__(self, data: MarkerData, methods: list[str]) -> None:
        self.notes, self.rows, self.recommended = list[str](), list[Row](), METHODS[0]
        doubted = [*self._on_independence(data), *doubts(data.sample, data.values, data.lower)]
        if SPLINE_METHODS.keys() & methods and not is_constant(data.sample):
            doubted += self._on_splines(data)
        self.warnings = [f"{data.name}: {text}" for text in doubted]

    def _on_splines(self, data: MarkerData) -> Iterator[str]:
        if has_heavy_ties(data.sample):
            self.notes.append(
                f"{data.name} has heavy ties, so EM's and naive's curves also give ties half credit"
            )
        fitted = data.log_sample.marker if data.log_sample else data.values
        if doubt := scale_doubt(fitted, data.log_sample is not None):
            yield doubt

    def _on_independence(self, data: MarkerData) -> Iterator[str]:
        if data.sample.subjects.gold is None:
            return
        healthy, diseased, p_value = independence_test(data.sample.subjects)
        tests = {"healthy": healthy, "diseased": diseased, "both": (math.nan, p_value)}
        self.rows += (
            Row((data.name,), INDEPENDENCE, x, auc, p_value=p) for x, (auc, p) in tests.items()
        )
        if p_value < _SIGNIFICANT:
            self.recommended = VERIFIED
            shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
            yield (
                f"among the verified rows, the reference's errors depend on the marker ({shown}). "
                "RankEM, EM and NP assume that they do not, and are biased. Use the estimate "
                f"{VERIFIED!r}"
            )


def _marker_result(data: MarkerData, results: dict[str, MethodResult], best: str) -> MarkerResult:
    order = [name for name in dict.fromkeys([best, *METHODS, VERIFIED]) if name in results]
    having = [name for name in order if data.name in results[name].fits]
    fits = {name: results[name].fits[data.name] for name in having}
    return MarkerResult(data, fits, {name: results[name].bands[data.name] for name in having}, best)


def _in_order(rows: list[Row], names: list[str]) -> list[Row]:
    """Put the main rows first, and within each part the markers before the pairs."""

    def place(row: Row) -> tuple[bool, int, list[int]]:
        return not row.is_main, len(row.markers), [names.index(name) for name in row.markers]

    return sorted(rows, key=place)


def evaluate(dataset: Dataset, options: Options) -> Evaluation:
    """Apply every chosen method to every marker."""
    subjects, settings = dataset.subjects, options.settings
    markers = [
        MarkerData.prepare(subjects, name, lower, options)
        for name, lower in zip(subjects.markers, options.cells.lower, strict=True)
    ]
    doubted = [*dataset.warnings, *filter(None, [too_few_clusters(markers[0].sample)])]
    remarks = [_Remarks(data, settings.methods) for data in markers]
    bar = progress(f"Resampling {len(subjects):,} rows", settings.resamples * len(settings.methods))
    worth_a_bar = len(subjects) * len(markers) >= _ROWS_WORTH_A_BAR
    with bar if worth_a_bar else nullcontext(lambda amount: None) as advance:
        results = {x: MethodResult(x, markers, options, advance) for x in settings.methods}
    doubted += [text for each in remarks for text in each.warnings]
    doubted += [text for result in results.values() for text in result.warnings]
    rows = [row for result in results.values() for row in result.rows]
    if not rows:
        raise InputError("\n".join(doubted))
    rows += [*sign_tests(markers), *(row for each in remarks for row in each.rows)]
    return Evaluation(
        dataset,
        options,
        [
            _marker_result(x, results, said.recommended)
            for x, said in zip(markers, remarks, strict=True)
        ],
        _in_order(rows, list(subjects.markers)),
        [*dataset.notes, *(text for each in remarks for text in each.notes)],
        doubted,
    )
