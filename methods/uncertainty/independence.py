"""A test, on the verified subjects, that the reference's errors do not depend on the marker."""

import math
from typing import NamedTuple

from ..errors import InputError
from ..samples.knowledge import PERFECT
from ..samples.sample import Sample
from ..samples.subjects import Subjects
from .delong import mann_whitney
from .useless import rank_test


class WithinClass(NamedTuple):
    """In a true class, P(a labelled case's marker > a labelled control's), tested against 1/2."""

    auc: float
    p_value: float


def _within(subjects: Subjects) -> WithinClass:
    try:
        sample = Sample.of(subjects, PERFECT)
        return WithinClass(mann_whitney([sample])[0], rank_test(sample))
    except InputError:  # a label has no subjects, or only one cluster
        return WithinClass(math.nan, math.nan)


def independence_test(subjects: Subjects) -> tuple[WithinClass, WithinClass, float]:
    """Return Wilcoxon's test among the truly healthy, among the diseased, and Šidák's for both.

    NaN stands for a class whose verified subjects all have one label.
    """
    assert subjects.gold is not None
    healthy, diseased = (_within(subjects.take(subjects.gold == status)) for status in (0, 1))
    p_values = [each.p_value for each in (healthy, diseased) if not math.isnan(each.p_value)]
    return healthy, diseased, 1 - (1 - min(p_values)) ** len(p_values) if p_values else math.nan
