"""The rows that compare markers: Holm's p-values, the sign tests, and the tests of all AUCs."""

import itertools
from collections.abc import Iterator, Sequence

from methods.samples.clusters import degrees_of_freedom
from methods.uncertainty.comparison import equality_test, holm, sign_test
from methods.uncertainty.delong import mann_whitney

from .fitting import MarkerData
from .rows import EQUAL_AUCS, SIGN_TEST, Row

Pairs = dict[tuple[str, str], tuple[float, float]]


def with_holm(differences: Sequence[Row]) -> list[Row]:
    """Adjust one method's p-values over the pairs, for each estimand."""
    rows = []
    for estimand in dict.fromkeys(row.estimand for row in differences):
        family = [row for row in differences if row.estimand == estimand]
        adjusted = holm([row.p_value for row in family]).tolist()
        rows += [row._replace(p_holm=p) for row, p in zip(family, adjusted, strict=True)]
    return rows


def all_equal(method: str, pairs: Pairs, degrees: float) -> Iterator[Row]:
    """Yield the test that all AUCs are equal, if there are more than two."""
    markers = tuple(dict.fromkeys(itertools.chain(*pairs)))
    if len(markers) > 2:
        statistic, p_value = equality_test(pairs, degrees)
        yield Row(markers, method, EQUAL_AUCS, statistic, p_value=p_value)


def sign_tests(markers: Sequence[MarkerData]) -> list[Row]:
    """Compare the AUCs by the reference's own labels."""
    sample = markers[0].sample
    pairs = {
        (first.name, second.name): mann_whitney([first.sample, second.sample])
        for first, second in itertools.combinations(markers, 2)
    }
    tests = {pair: sign_test(sample, *found) for pair, found in pairs.items()}
    rows = [Row(pair, SIGN_TEST, "z", z, p_value=p) for pair, (z, p) in tests.items()]
    return [*with_holm(rows), *all_equal(SIGN_TEST, pairs, degrees_of_freedom(sample))]
