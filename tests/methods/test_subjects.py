import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import cell

from simstudy import InputError, Sample, Subjects

X, R = np.arange(6.0), [0, 1, 0, 1, 1, np.nan]


def test_columns_come_by_name_or_as_an_array():
    named = Subjects(markers=pd.DataFrame({"a": X, "b": -X}), references={"culture": R})
    assert (list(named.markers), list(named.references), len(named)) == (["a", "b"], ["culture"], 6)
    plain = Subjects(np.column_stack([X, -X]), pd.Series(R), columns={"age": X})
    assert (list(plain.markers), plain.markers["2"][1], plain.marker[1]) == (["1", "2"], -1, 1)
    np.testing.assert_array_equal(plain.reference, R)


def test_it_is_frozen_and_shares_nothing():
    given = X.copy()
    subjects = pickle.loads(pickle.dumps(Subjects(given, R))).take(np.arange(6))
    given[0] = 9
    assert subjects.marker[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        subjects.marker[0] = 1
    with pytest.raises(AttributeError):
        subjects.gold = X


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"markers": {"a": X, "b": X[1:]}}, "has 6 rows, but the marker has 5"),
        ({"markers": {"a": R}}, "marker a is NaN"),
        ({"references": {"pcr": X}}, "reference pcr must be 0 or 1"),
        ({"references": {}}, "need a reference"),
        ({"gold": [-1] * 6}, "gold standard must be 0 or 1"),
        ({"cluster": ["a", None, "b", "b", "c", "c"]}, "cluster is missing"),
        ({"population": R}, "population is missing"),
    ],
)
def test_a_bad_column_is_named(columns, cause):
    with pytest.raises(InputError, match=cause):
        Subjects(**{"markers": X, "references": R} | columns)


def test_a_sample_lacks_those_without_the_first_reference():
    sample = Sample.of(Subjects(X, R), Sample(X[:2], R[:2], 1, 1).knowledge)
    assert (sample.n, sample.m, sample.marker.size, len(sample.subjects)) == (2, 3, 5, 6)


def test_a_scenarios_samples_are_views_of_one_table():
    first, second = cell("scenario=bivariate_normal").experiment.draw(1)
    assert second.subjects.markers["1"] is first.marker
    assert second.subjects.marker is second.subjects.markers["2"]
