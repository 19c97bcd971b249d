"""Signs that an analysis should not be taken at face value."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from methods.arrays import Floats
from methods.estimators.nonparametric import NP
from methods.samples.sample import Sample
from methods.uncertainty.delong import corrected_variance

_WELL_ABOVE = 0.05
_CODE = re.compile(r"-1|-?(9|(7{2,}|8{2,}|9+[6-9])(\.9+)?)")
_SKEWED = 2.0
_TOO_SKEWED_FOR_EM = 4.0
_HEAVY_TIE = 0.05


def is_constant(sample: Sample) -> bool:
    """Return whether the marker has one value."""
    return bool(sample.marker.min() == sample.marker.max())


def has_heavy_ties(sample: Sample) -> bool:
    """Return whether a twentieth of the subjects, and at least three, share a value."""
    largest = np.unique(sample.marker, return_counts=True)[1].max()
    return bool(largest >= max(_HEAVY_TIE * sample.marker.size, 3))


def _skewness(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    if finite.size < 3 or not np.ptp(finite):
        return 0.0
    centred = (finite - finite.mean()) / np.ptp(finite)
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def suits_a_log_axis(values: Floats) -> bool:
    """Return whether a marker is never negative, and has a long upper tail."""
    return bool(values.min() >= 0 and _skewness(values) > _SKEWED)


def scale_doubt(values: Floats, logged: bool) -> str | None:
    """Return a warning if a few far values would decide EM's spline. `values` are on its scale."""
    if abs(skewness := _skewness(values)) <= _TOO_SKEWED_FOR_EM or np.unique(values).size < 10:
        return None
    remedy = "" if logged or values.min() <= 0 else ", or give --log"
    return (
        f"EM's scale does not suit so skewed a marker (skewness {skewness:.1f}), and its estimates "
        f"and intervals may be far off, as may naive's. Use RankEM{remedy}"
    )


def _suspect_codes(values: Floats) -> list[float]:
    """Return the values at either end that look like codes for missing, such as 998 and 999."""
    distinct = np.unique(values[np.isfinite(values)])
    low, high = (
        list(itertools.takewhile(lambda x: _CODE.fullmatch(f"{x:g}"), ordered))
        for ordered in (distinct, distinct[::-1])
    )
    rest = distinct[len(low) : distinct.size - len(high)]
    if rest.size < 2:
        return []
    reach = max(np.ptp(rest), 3)
    apart = [x for x in (*low, *high) if np.abs(rest - x).min() >= reach]
    negative = [x for x in low if x < 0 <= rest[0] and (x != -1 or rest.size > 10)]
    # In a marker that seldom repeats a value, a code gives itself away by doing so.
    repeated = [
        x for x in high if x > 90 and (values == x).sum() > 2 and rest.size > 0.8 * values.size
    ]
    return sorted({*apart, *negative, *repeated})


def doubts(sample: Sample, values: Floats, lower: bool) -> Iterator[str]:
    """Yield a marker's warnings. `values` are as read, and the sample's point upwards."""
    if is_constant(sample):
        yield "the marker is constant, so AUC is 0.5, Youden's index is 0, and there is no cutoff"
        return
    fit = NP().fit(sample)
    se = corrected_variance([sample], fit.auc - 0.5) ** 0.5
    if fit.auc < 0.5:
        side = "higher" if lower else "lower"
        yield (
            f"the AUC is below 0.5, so {side} values seem to mean disease. If they do, give "
            f"--direction {side}. Nothing was flipped"
        )
    excess = max(fit.auc - 1, -fit.auc)
    if excess > max(min(_WELL_ABOVE, 1.645 * se), 1e-9):
        yield (
            f"the data contradict the stated accuracy: NP's AUC is {fit.auc:.3f}, outside "
            "[0, 1]. The reference may be better than stated, or may depend on the marker"
        )
    controls, cases = sample.controls, sample.cases
    if controls.max() < cases.min() or cases.max() < controls.min():
        yield (
            "the groups are perfectly separated. So is every resample, which makes the "
            "bootstrap intervals degenerate: they understate the uncertainty"
        )
    if codes := _suspect_codes(values):
        shown = " and ".join(f"{x:g}" for x in codes)
        options = " ".join(f"--missing={x:g}" for x in codes)
        yield f"{shown} counted as measured. If that is a code for missing, give {options}"
