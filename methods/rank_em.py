"""This project's estimator: the paper's likelihood on ranks, with nothing to tune."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from .arrays import Floats
from .fit import KernelFit
from .kernels.averaging import averaged_cdfs, disease_probabilities, refit_ranks
from .kernels.curves import Output
from .kernels.likelihood import pooled_share
from .rank_models import rank_models
from .resampling import Resamples
from .sample import Sample
from .spline_fit import posterior_probability


class RankEMFit(KernelFit):
    """The fit of `RankEM`."""

    _sample: Sample

    def __init__(self, method: "RankEM", sample: Sample) -> None:
        table = sample._table
        models = rank_models(sample.marker.size)
        self._coefficients = np.zeros((*models.stiffness.shape, models.nu.size))
        self._disease = disease_probabilities(
            models, table.counts, sample.pi0, sample.pi1, self._coefficients, False
        )
        super().__init__(table.values, *averaged_cdfs(table.counts, self._disease), True)
        self._method, self._sample = method, sample

    def log_density_ratio(self, t: ArrayLike) -> Any:
        """Return h(t) = log f1(t)/f0(t). As ranks do, it steps at the sample's values."""
        sample = self._sample
        share = pooled_share(float(sample.n), float(sample.m), sample.pi0, sample.pi1)
        h = logit(self._disease.clip(1e-15, 1 - 1e-15)) - logit(share)
        return self._step(h, np.maximum(np.asarray(t, dtype=float), self._values[0]))

    @property
    def posterior(self) -> Floats:
        """Each subject's probability of disease given marker and reference, in row order."""
        sample = self._sample
        h = self.log_density_ratio(sample.marker)
        return posterior_probability(sample, h, sample.pi0, sample.pi1)

    def _summarise(self, resamples: Resamples, output: Output) -> None:
        values, counts, pi0, pi1, *_ = resamples
        models = rank_models(self._sample.marker.size)
        refit_ranks(models, self._coefficients, values, counts, pi0, pi1, output)


@dataclass(frozen=True)
class RankEM:
    """EM's likelihood on the ranks, averaged over eight models by their evidence.

    Each model takes h as a spline in a score of the pooled ranks, with a roughness penalty
    and a weak ridge. The estimate is finite on every sample, uses no random numbers, and
    does not change under an increasing transformation of the marker.
    """

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> RankEMFit:
        """Estimate the ROC curve."""
        return RankEMFit(self, sample)
