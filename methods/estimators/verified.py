"""The estimate that a gold standard on some subjects gives."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..curves.curve import Curves
from ..curves.targets import Targets
from ..errors import FitError, InputError
from ..kernels.tallies import add_up
from ..samples.knowledge import Knowledge
from ..samples.sample import Sample
from ..samples.subjects import Subjects
from ..uncertainty.draws import Draws
from ..uncertainty.fit import BatchFit, Origin
from ..uncertainty.intervals import Basis
from ..uncertainty.resampling import Refits


class VerifiedFit(BatchFit):
    """The fit of `Verified`."""

    def __init__(self, method: "Verified", sample: Sample) -> None:
        self._sample = sample
        cdfs = self._cdfs(np.ones((1, len(sample.subjects))))[0]
        if np.isnan(cdfs).any():
            raise FitError("The verified subjects are all truly healthy, or all truly diseased")
        super().__init__(sample.ranking.values, cdfs[0], cdfs[1], True)
        # The reference's groups may differ even for a useless marker, so there is no test.
        self.made_from = Origin(method, Basis(sample, tests=()))

    def _cdfs(self, weights: Floats) -> Floats:
        """Return F0 and F1 under some weights, or NaN if a class or a group has none verified."""
        sample = self._sample
        assert sample.subjects.gold is not None
        gold, weights = sample.subjects.gold[sample.rows], weights[:, sample.rows]
        groups, verified = sample.reference.astype(np.int64), weights * ~np.isnan(gold)
        size = sample.ranking.values.size
        with np.errstate(all="ignore"):
            raised = (
                verified * (add_up(weights, groups, 2) / add_up(verified, groups, 2))[:, groups]
            )
            cells = sample.blocks + size * (gold == 1)
            cdfs = add_up(np.ascontiguousarray(raised), cells, 2 * size).reshape(-1, 2, size)
            return cdfs.cumsum(axis=2) / cdfs.cumsum(axis=2)[:, :, -1:]

    def _refit(self, draws: Draws, targets: Targets) -> Refits:
        curves = Curves.joined(self.cdf_steps.values, self._cdfs(draws.weights))
        return Refits.exact(targets.of_each(curves))


@dataclass(frozen=True)
class Verified:
    """The empirical ROC curve of the verified subjects, each weighted up to their reference group.

    This is Begg and Greenes's correction. It holds even where the reference's errors depend on
    the marker.
    """

    def fit(self, sample: Sample | Subjects, rng: np.random.Generator | None = None) -> VerifiedFit:
        """Estimate the ROC curve."""
        subjects = sample.subjects if isinstance(sample, Sample) else sample
        if subjects.gold is None:
            raise InputError("verified needs the true status of some subjects, as `gold`")
        return VerifiedFit(
            self, sample if isinstance(sample, Sample) else Sample.of(subjects, Knowledge())
        )
