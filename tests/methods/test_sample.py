import numpy as np
import pytest

from simstudy import InputError, Sample, predictive_values


@pytest.mark.parametrize(
    ("marker", "reference", "pi0", "pi1", "message"),
    [
        ([1, 2], [0, 1], 0.5, 0.5, r"pi0 \+ pi1 must be above 1"),
        ([1, 2], [0, 0], 1, 1, "case group .* is empty"),
        ([1, 2], [1, 1], 1, 1, "control group .* is empty"),
        ([1, np.nan, 3], [0, 1, 1], 1, 1, "marker is NaN in 1 of 3 rows, first at index 1"),
        (np.ma.array([1, 2], mask=[0, 1]), [0, 1], 1, 1, "marker is NaN"),
        ([1, 2], [1, 2], 1, 1, "must be 0 or 1, but holds 2"),
        ([1, 2, 3], [0, 1], 1, 1, "3 rows, but the reference has 2"),
        (["a", 2], [0, 1], 1, 1, "numbers only"),
        ([[1, 2]], [0, 1], 1, 1, "one column"),
        ([1, 2], [0, 1], 1.2, 1, r"pi0 must be a number in \(0, 1\]"),
        ([1, 2], [0, 1], 1, np.nan, "pi1 must be a number"),
        ([1, 2], [0, 1], (11, 10), 1, "number correct for pi0"),
    ],
)
def test_bad_input_is_named(marker, reference, pi0, pi1, message):
    with pytest.raises(InputError, match=message):
        Sample(marker, reference, pi0, pi1)


def test_a_sample_is_a_copy_that_cannot_change():
    marker = np.array([1.0, 2.0, 3.0])
    sample = Sample(marker, [0, 1, 1], (9, 10), 1)
    marker[0] = 9
    assert (sample.controls.tolist(), sample.cases.tolist(), sample.pi0) == ([1], [2, 3], 0.9)
    with pytest.raises(ValueError, match="read-only"):
        sample.marker[0] = 5


@pytest.mark.parametrize(
    "labels",
    [[0, 1, 2], [1, 2, 3], [0, 2, 5], [-1, 0, 1], [0, 1, 10**12], [0.0, 1, 2], list("abc")],
)
def test_folds_are_numbered_whatever_their_labels(labels):
    folds = np.array(labels)[[2, 0, 1, 1, 0, 2]]
    assert Sample(range(6), [0, 1] * 3, 1, 1, folds=folds).folds.tolist() == [2, 0, 1, 1, 0, 2]
    assert folds.flags.writeable


@pytest.mark.parametrize("label", [0, 1, "a"])
def test_one_fold_is_refused(label):
    with pytest.raises(InputError, match="at least two folds"):
        Sample(range(4), [0, 1] * 2, 1, 1, folds=[label] * 4)


def test_predictive_values_follow_bayes():
    assert predictive_values(0.9, 0.9, 0.4) == pytest.approx((0.9310344828, 0.8571428571))
    assert predictive_values(0.9, 0.8, 0.1) == pytest.approx((72 / 73, 1 / 3))
