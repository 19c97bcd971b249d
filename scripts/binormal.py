"""A binormal estimator, as an example of a method of your own.

simstudy run 'methods=[EM,scripts/binormal.py:Binormal]'
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr

from simstudy import ConvergenceWarning, Fit, Sample


@dataclass(frozen=True)
class Binormal:
    """Maximum likelihood for normal F0 and F1, where each group is a known mixture of them."""

    max_steps: int = 2000

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Fit:
        """Run the EM algorithm for a mixture of two normals."""
        x = sample.marker
        prior = np.where(sample.reference == 1, sample.pi1, 1 - sample.pi0)
        diseased = prior
        for _ in range(self.max_steps):
            weights = np.array([1 - diseased, diseased])
            mean = np.average([x, x], axis=1, weights=weights, keepdims=True)
            sd = np.sqrt(np.average((x - mean) ** 2, axis=1, weights=weights, keepdims=True))
            log_f0, log_f1 = -np.log(sd) - ((x - mean) / sd) ** 2 / 2
            previous, diseased = diseased, expit(logit(prior) + log_f1 - log_f0)
            if np.abs(diseased - previous).max() < 1e-7:
                break
        else:
            warnings.warn("Binormal did not converge", ConvergenceWarning, stacklevel=2)
        points = np.unique(mean + sd * np.linspace(-6, 6, 2001))
        cdf0, cdf1 = ndtr((points - mean) / sd)
        return Fit.from_cdfs(points, cdf0, cdf1, curve="linear", method=self, sample=sample)
