"""Whether a design can tell the two classes apart, however many subjects it has."""

from collections.abc import Collection

import numpy as np

from ...errors import InputError
from .patterns import NOT_DONE
from .table import CellTable

POPULATION, MARKER = -1, -2
"""Their numbers among the views. The references' count from 0."""


def _most_views(table: CellTable, useless: Collection[int] = ()) -> int:
    """Return the most views that vary among subjects who have the same references done."""
    results = table.patterns.results[table.observed.patterns]
    columns = np.column_stack([results, table.observed.bins])
    views = dict(enumerate(table.patterns.groups)) | {POPULATION: [-2], MARKER: [-1]}
    useful = [places for view, places in views.items() if view not in useless]
    kinds = (results == NOT_DONE) @ 2.0 ** np.arange(results.shape[1])
    ranges = (np.ptp(columns[kinds == kind], axis=0) for kind in np.unique(kinds))
    return max(sum(bool(varies[places].any()) for places in useful) for varies in ranges)


def is_identified(table: CellTable, useless: Collection[int] = ()) -> bool:
    """Three views tell the classes apart (Kruskal, 1977).

    Two leave one degree of freedom in each class, which both rates of one reference settle, or the
    same rate of two.
    """
    stated = np.array([[prior.is_stated for prior in priors] for priors in table.priors])
    by_view = np.array([stated[:, group].any(axis=1) for group in table.patterns.groups])
    views = _most_views(table, useless)
    same_rate = by_view.sum(axis=0).max() >= 2
    return bool(views >= 3 or stated.all(axis=0).any() or (views == 2 and same_rate))


def require_identified(table: CellTable) -> None:
    """Refuse a design whose data could never tell the classes, however many they were."""
    if is_identified(table):
        return
    is_alone = len(table.patterns.names) == 1
    lacking = [
        "a second reference" if is_alone else "a further reference on the same subjects",
        *(["a second population with another prevalence"] * (len(table.patterns.levels) < 2)),
        *(["a marker"] * (table.bins.ends.size == 1)),
    ]
    raise InputError(
        "The data cannot identify the references' accuracy. That takes three independent views of "
        "the disease, among the marker, the population and the references, of which joined ones "
        f"are one. These data have {_most_views(table)}. Add {' or '.join(lacking)}, or give "
        "counts for a reference's sensitivity and specificity"
    )
