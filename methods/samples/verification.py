"""Cells of subjects who had the same chance of being verified."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from ..arrays import Flags, Floats, Integers

_SMALLEST = 10  # subjects in a cell
_EVIDENCE = 13.0
"""The deviance that divides a cell. By chance, one column's best cut passes it once in 100."""


def _log_likelihood(verified: Floats, size: Floats) -> Floats:
    return xlogy(verified, verified / size) + xlogy(size - verified, 1 - verified / size)


def _best_cut(column: Floats, verified: Flags) -> tuple[float, float]:
    """Return the largest deviance between the subjects up to a value and the rest, and that."""
    values, blocks = np.unique(column, return_inverse=True)
    sizes, counts = (np.bincount(blocks, x).cumsum() for x in (np.ones(blocks.size), verified))
    allowed = np.flatnonzero((sizes >= _SMALLEST) & (sizes <= sizes[-1] - _SMALLEST))
    if not allowed.size:
        return 0.0, 0.0
    below = _log_likelihood(counts[allowed], sizes[allowed])
    above = _log_likelihood(counts[-1] - counts[allowed], sizes[-1] - sizes[allowed])
    deviances = 2 * (below + above - _log_likelihood(counts[-1], sizes[-1]))
    return float(deviances.max()), float(values[allowed[deviances.argmax()]])


def find_cells(reference: Floats, further: Sequence[Floats], verified: Flags) -> Integers:
    """Number the reference's groups, and divide them wherever a further column tells the chance."""
    groups = reference == 0, reference == 1, np.isnan(reference)
    pending = [np.flatnonzero(group) for group in groups if group.any()]
    cells, count = np.zeros(reference.size, np.int64), 0
    while pending:
        rows = pending.pop(0)
        cuts = [_best_cut(column[rows], verified[rows]) for column in further]
        best = max(range(len(cuts)), key=lambda k: cuts[k][0])
        deviance, value = cuts[best]
        if deviance > _EVIDENCE + 2 * np.log(len(cuts)):
            below = further[best][rows] <= value
            pending += [rows[below], rows[~below]]
        else:
            cells[rows], count = count, count + 1
    return cells
