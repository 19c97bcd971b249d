"""What a gold standard on some subjects gives: an estimate, and a test of the other methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..curves.targets import Targets
from ..errors import FitError
from ..kernels.curves import summarise_each
from ..kernels.inversion import corrected_auc
from ..samples.sample import Sample
from ..uncertainty.fit import Fit, summarised
from ..uncertainty.resampling import Refits, Resamples, row_blocks, subject_rows
from ..uncertainty.useless import rank_test


def in_fixed_order(samples: Sequence[Sample], gold: np.ndarray) -> np.ndarray:
    """Sort the statuses of subjects who are otherwise alike, so the order of rows has no effect."""
    order, fixed = np.concatenate(subject_rows(samples)), np.empty_like(gold)
    keys = [gold, *(sample.marker for sample in reversed(samples)), samples[0].reference]
    fixed[order] = gold[np.lexsort(keys)]
    return fixed


class VerifiedFit(Fit):
    """The fit of `Verified`."""

    def __init__(self, method: "Verified", sample: Sample) -> None:
        self._gold, self._blocks, self._labels = method.gold, row_blocks(sample), sample.reference
        self._values = sample._table.values
        cdfs = self._cdfs(np.arange(sample.marker.size))
        if np.isnan(cdfs).any():
            raise FitError("The verified subjects are all truly healthy, or all truly diseased")
        super().__init__(self._values, cdfs[0], cdfs[1], True)
        self._method, self._sample = method, sample

    def _cdfs(self, rows: Integers) -> Floats:
        """Return F0 and F1 of some subjects, or NaN if a class or a group has none verified."""
        verified = rows[self._gold[rows] >= 0]
        sizes, checked = (np.bincount(self._labels[x], minlength=2) for x in (rows, verified))
        shape = (2, self._values.size, 2)
        cells = tuple(x[verified] for x in (self._gold, self._blocks, self._labels))
        counts = np.bincount(np.ravel_multi_index(cells, shape), minlength=math.prod(shape))
        with np.errstate(all="ignore"):
            cdfs = (counts.reshape(shape) @ (sizes / checked)).cumsum(axis=1)
            return cdfs / (cdfs[:, -1:] if checked.all() else np.nan)

    def _refit(self, resamples: Resamples, targets: Targets) -> Refits:
        cdfs = np.array([self._cdfs(resamples.rows(b)) for b in range(len(resamples.counts))])
        lacking = np.isnan(cdfs).any(axis=(1, 2))
        fill = partial(summarise_each, self._values, np.nan_to_num(cdfs, nan=1.0))
        refits = summarised(fill, len(cdfs), self._values, True, targets)
        refits.estimates[lacking] = np.nan
        return refits

    def _tested_counts(self) -> Floats | None:
        return None  # the reference's groups may differ even for a useless marker


@dataclass(frozen=True)
class Verified:
    """The empirical ROC curve of the verified subjects, each weighted up to their reference group.

    This is Begg and Greenes's correction. It holds even where the reference's errors depend on
    the marker. `gold` has each subject's true status, or -1.
    """

    gold: np.ndarray = field(repr=False)

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> VerifiedFit:
        """Estimate the ROC curve."""
        return VerifiedFit(self, sample)


class Dependence(NamedTuple):
    """In a true class, P(a labelled case's marker > a labelled control's), tested against 1/2."""

    excess: float
    p_value: float


def dependence(sample: Sample, gold: np.ndarray) -> tuple[Dependence, Dependence, float]:
    """Test that the reference's errors do not depend on the marker.

    Returns Wilcoxon's test among the truly healthy, that among the truly diseased, and Šidák's
    p-value for both. NaN stands for a class whose verified subjects all have one label.
    """
    found = []
    for status in (0, 1):
        marker, labels = sample.marker[gold == status], sample.reference[gold == status]
        if not 0 < labels.sum() < labels.size:
            found.append(Dependence(np.nan, np.nan))
            continue
        counts = Sample(marker, labels, 1.0, 1.0)._table.counts
        found.append(Dependence(corrected_auc(counts, 1.0, 1.0), rank_test(counts)))
    p_values = [each.p_value for each in found if not np.isnan(each.p_value)]
    return found[0], found[1], 1 - (1 - min(p_values)) ** len(p_values) if p_values else np.nan
