"""Signs that an analysis should not be taken at face value."""

from collections.abc import Iterator

import numpy as np

from methods.arrays import Floats
from methods.nonparametric import NP, auc_variance
from methods.sample import Sample

_WELL_ABOVE = 0.05
_MISSING_CODES = (-99999, -9999, -999, -99, -9, -1, 99, 999, 9999, 99999)
_NEARLY_PERFECT = 0.98
_HEAVY_TIE = 0.05


def is_constant(sample: Sample) -> bool:
    """Return whether the marker has one value."""
    return bool(sample.marker.min() == sample.marker.max())


def has_heavy_ties(sample: Sample) -> bool:
    """Return whether a twentieth of the subjects, and at least three, share a value."""
    largest = np.unique(sample.marker, return_counts=True)[1].max()
    return bool(largest >= max(_HEAVY_TIE * sample.marker.size, 3))


def _suspect_code(values: Floats) -> float | None:
    """Return an extreme value that looks like a code for a missing one."""
    distinct = np.unique(values[np.isfinite(values)])
    if distinct.size > 10:
        for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            apart = np.abs(rest - end).min() > np.ptp(rest) or end < 0 <= rest[0]
            if end in _MISSING_CODES and apart:
                return float(end)
    return None


def doubts(sample: Sample, values: Floats, lower: bool) -> Iterator[str]:
    """Yield a marker's warnings. `values` are as read, and the sample's point upwards."""
    if is_constant(sample):
        yield "the marker is constant, so AUC is 0.5, Youden's index is 0, and there is no cutoff"
        return
    fit = NP().fit(sample)
    se = auc_variance([sample], fit.auc - 0.5) ** 0.5
    if fit.auc < 0.5:
        side = "higher" if lower else "lower"
        yield (
            f"the AUC is below 0.5, so {side} values seem to mean disease. If they do, give "
            f"--direction {side}. Nothing was flipped"
        )
    excess = max(fit.auc - 1, -fit.auc)
    if excess > max(min(_WELL_ABOVE, 1.645 * se), 1e-9):
        yield (
            f"the data contradict the stated accuracy: the corrected AUC is {fit.auc:.3f}, outside "
            "[0, 1]. The reference may be better than stated, or may depend on the marker"
        )
    controls, cases = sample.controls, sample.cases
    if controls.max() < cases.min() or cases.max() < controls.min():
        yield (
            "the groups are perfectly separated. So is every resample, which makes the "
            "intervals degenerate: they understate the uncertainty"
        )
    elif max(fit.auc, 1 - fit.auc) > _NEARLY_PERFECT:
        yield (
            "the marker is nearly perfect. There, bootstrap intervals are too narrow, and RankEM "
            "smooths across the gap between the groups; check its cutoff against NP's"
        )
    if (code := _suspect_code(values)) is not None:
        yield f"{code:g} was taken as measured. If it means missing, give --missing={code:g}"
