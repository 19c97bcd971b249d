"""The nonparametric estimator: invert the two mixtures, then make the results monotone."""

import numpy as np

from ..arrays import Floats, Integers
from .compiler import inline, kernel, routine
from .curves import AUC, CUTOFF, PAUC, YOUDEN, between, largest_gap
from .tallies import group_sizes

_AHEAD = 4  # ranks
_UNIT = 2.0**60  # lengths are whole multiples of 1 / _UNIT, so equal sets have equal sums


@inline
def _invert(star0: float, star1: float, pi0: float, pi1: float) -> tuple[float, float]:
    """Return F0 and F1 from the groups' distribution functions.

    Levels can fall on 1 - s exactly, so the published tables depend on this order of
    operations.
    """
    d = pi0 + pi1 - 1
    return (pi1 / d) * star0 - ((1 - pi0) / d) * star1, (pi0 / d) * star1 - ((1 - pi1) / d) * star0


@kernel
def corrected_auc(counts: Floats, pi0: float, pi1: float) -> float:
    """Return 1/2 + (A - 1/2) / (π0 + π1 - 1), where A is the Mann-Whitney statistic."""
    controls = cases = wins = 0.0
    for j in range(counts.shape[0]):
        wins += counts[j, 1] * (controls + counts[j, 0] / 2)
        controls, cases = controls + counts[j, 0], cases + counts[j, 1]
    return 0.5 + (wins / (controls * cases) - 0.5) / (pi0 + pi1 - 1)


@routine
def _controls_by_rank(counts: Floats, controls: Floats) -> None:
    """Write the number of controls up to each rank, spread evenly over each block of ties.

    A resample's blocks have sizes that no CPU can predict. So each writes a few ranks whatever
    its size, and later blocks write over any that were not its own.
    """
    before, rank = 0.0, 0
    for j in range(counts.shape[0]):
        size = counts[j, 0] + counts[j, 1]
        share = counts[j, 0] / size
        for k in range(_AHEAD):
            controls[np.uint64(rank + k)] = before + share * (k + 1)
        if size > _AHEAD:
            for k in range(_AHEAD, int(size)):
                controls[rank + k] = before + share * (k + 1)
        before, rank = before + counts[j, 0], rank + int(size)


@kernel
def invert_by_rank(counts: Floats, pi0: Floats, pi1: Floats, most: int) -> Floats:
    """Return `levels[b, g, i]`: F_g of draw b at pooled rank i, held within [0, 1].

    It runs in a straight line through each block of ties, and stays at 1 up to the `most` ranks.
    """
    levels, controls = np.empty((counts.shape[0], 2, most)), np.empty(most + _AHEAD)
    for b in range(counts.shape[0]):
        n, m = group_sizes(counts[b])
        _controls_by_rank(counts[b], controls)
        cdf0, cdf1, p0, p1, last = levels[b, 0], levels[b, 1], pi0[b], pi1[b], int(n + m) - 1
        for i in range(last):
            f0, f1 = _invert(controls[i] / n, (i + 1 - controls[i]) / m, p0, p1)
            cdf0[i], cdf1[i] = min(max(f0, 0.0), 1.0), min(max(f1, 0.0), 1.0)
        for i in range(last, most):
            cdf0[i] = cdf1[i] = 1.0
    return levels


@kernel
def at_values(
    values: Floats, counts: Floats, levels: Floats, pi0: Floats, pi1: Floats
) -> tuple[Floats, Floats]:
    """Read each draw's sorted levels at the end of each block of ties, and summarise them.

    `values` has one row for all of them, or a row for each.
    """
    draws, size, _ = counts.shape
    cdfs, summaries = np.empty((draws, 2, size)), np.empty((draws, PAUC))
    for b in range(draws):
        cdf0, cdf1, rank = cdfs[b, 0], cdfs[b, 1], 0
        for j in range(size):
            rank += int(counts[b, j, 0] + counts[b, j, 1])
            last = np.uint64(rank - 1)
            cdf0[j], cdf1[j] = (levels[b, 0, last], levels[b, 1, last]) if rank else (0.0, 0.0)
        summaries[b, AUC] = corrected_auc(counts[b], pi0[b], pi1[b])
        summaries[b, YOUDEN], summaries[b, CUTOFF] = largest_gap(
            values[b % len(values)], cdf0, cdf1
        )
    return cdfs, summaries


@kernel
def invert_by_value(counts: Floats, pi0: float, pi1: float) -> Floats:
    """Return F0 below the sample and at each value, followed by F1 likewise."""
    n, m = group_sizes(counts)
    pieces = counts.shape[0] + 1
    levels = np.zeros(2 * pieces)
    controls = cases = 0.0
    for j in range(1, pieces):
        controls, cases = controls + counts[j - 1, 0], cases + counts[j - 1, 1]
        levels[j], levels[pieces + j] = _invert(controls / n, cases / m, pi0, pi1)
    return levels


@kernel
def merged_share(values: Floats, mapped: Floats) -> float:
    """Return the share of values that, once mapped, have no length above the one below.

    A single pair can be close by chance, and values that differ by rounding alone are ties.
    """
    merged = 0
    for j in range(1, values.size):
        apart = values[j] - values[j - 1] > 1e-12 * min(abs(values[j]), abs(values[j - 1]))
        merged += apart and int(mapped[j] * _UNIT) == int(mapped[j - 1] * _UNIT)
    return merged / values.size if merged > 1 or values.size < 10 else 0.0


@kernel
def sublevel_lengths(mapped: Floats, raw: Floats, order: Integers) -> tuple[Floats, Integers]:
    """Return the distinct levels u in [0, 1], and L_g(u): the length where F_g <= u.

    `mapped` holds the values on [0, 1], and `order` sorts `raw`, from `invert_by_value`.
    """
    pieces = mapped.size + 1
    edges = np.empty(pieces + 1, np.int64)
    edges[0], edges[pieces] = 0, int(_UNIT)
    for j in range(mapped.size):
        edges[j + 1] = int(mapped[j] * _UNIT)
    levels, lengths = np.empty(raw.size), np.empty((raw.size, 2), np.int64)
    count = total0 = total1 = 0
    for k in range(raw.size):
        level, second = raw[order[k]], order[k] >= pieces
        j = order[k] - second * pieces
        total0 += (not second) * (edges[j + 1] - edges[j])
        total1 += second * (edges[j + 1] - edges[j])
        levels[count], lengths[count, 0], lengths[count, 1] = level, total0, total1
        count += 0 <= level <= 1 and (k + 1 == raw.size or raw[order[k + 1]] != level)
    return levels[:count], lengths[:count]


@inline
def _advance(lengths: Integers, group: int, place: int, z: int) -> int:
    """Move on to the place of M_g(z): the largest level with L_g <= z, or the smallest."""
    while place + 1 < lengths.shape[0] and lengths[place + 1, group] <= z:
        place += 1
    return place


@kernel
def rearrange_by_levels(
    values: Floats, mapped: Floats, levels: Floats, lengths: Integers
) -> tuple[Floats, Floats, Floats, float, float]:
    """Return M_1(L_0(u)) for each level u, M_0 and M_1 at the values, Youden's index, cutoff."""
    composed = np.empty(levels.size)
    youden, best = -1.0, 0
    for group in range(2):
        place0 = place1 = 0
        for k in range(levels.size):
            z = lengths[k, group]
            place0, place1 = _advance(lengths, 0, place0, z), _advance(lengths, 1, place1, z)
            if group == 0:
                composed[k] = levels[place1]
            if levels[place0] - levels[place1] > youden:
                youden, best = levels[place0] - levels[place1], z
    cdf0, cdf1 = np.ones(values.size), np.ones(values.size)
    place0 = place1 = 0
    cutoff = np.nan
    for j in range(values.size - 1):
        z = int(mapped[j + 1] * _UNIT)
        place0, place1 = _advance(lengths, 0, place0, z), _advance(lengths, 1, place1, z)
        cdf0[j], cdf1[j] = levels[place0], levels[place1]
        if z >= best and youden > 0 and np.isnan(cutoff):
            cutoff = between(values[j], values[j + 1])
    return composed, cdf0, cdf1, youden, cutoff


@kernel
def mean_of_steps(levels: Floats, heights: Floats, low: float, high: float) -> float:
    """Return the mean over [low, high] of the function that is heights[k] from levels[k] on."""
    total = 0.0
    for k in range(levels.size):
        end = levels[k + 1] if k + 1 < levels.size else 1.0
        total += heights[k] * max(min(end, high) - max(levels[k], low), 0.0)
    return total / (high - low)
