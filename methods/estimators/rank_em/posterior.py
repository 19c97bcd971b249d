"""The posterior of the log odds of disease: the library's bent curves, or steps of any shape."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...arrays import Floats, Integers
from .bends import Bends, fit_bends
from .design import Mixing, centres, coarse_ends, fine_ends, totals
from .steps import Steps, fit_steps

_LOG_ODDS_OF_STEPS = -3.5  # before any data
_MOST_DOUBT, _HALF_DOUBT = 0.8, 150


def _doubt(size: float) -> float:
    """Return the share of the library's draws that steps take over, whatever the evidence.

    A misfit too small to detect can still bias an estimate by its standard error. In a large
    sample steps are nearly as precise, so little is lost by allowing for that.
    """
    return _MOST_DOUBT * size / (size + _HALF_DOUBT)


class Posterior(NamedTuple):
    """Both models on the bins that end at the values `ends`, and the probability of the steps.

    The library is fitted to wider bins. `spread[wide, bin]` interpolates its log odds.
    """

    ends: Integers
    bends: Bends
    spread: Floats
    steps: Steps
    overruled: float
    doubt: float

    def disease(self) -> Floats:
        """Return the probability of disease in each bin."""
        smooth = expit(logit(self.bends.disease().clip(1e-12, 1 - 1e-12)) @ self.spread)
        return smooth + self.overruled * (self.steps.disease - smooth)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return log odds in each bin, a row for each draw."""
        smooth = round(count * (1 - self.overruled) * (1 - self.doubt))
        parts = self.bends.draw(smooth, rng) @ self.spread, self.steps.draw(count - smooth, rng)
        return rng.permutation(np.concatenate(parts))


def posterior(mixing: Mixing, counts: Floats) -> Posterior:
    """Fit the model to `counts[value, reference]`, for the distinct values in increasing order."""
    wide_ends = coarse_ends(mixing, counts.sum(axis=1).cumsum())
    ends = fine_ends(mixing, counts, wide_ends)
    wide, narrow = totals(counts, wide_ends), totals(counts, ends)
    bends, steps = fit_bends(mixing, wide), fit_steps(mixing, narrow)
    order = np.arange(len(wide))
    places = np.interp(centres(narrow.sum(axis=1)), centres(wide.sum(axis=1)), order)
    spread = np.maximum(1 - np.abs(places - order[:, None]), 0)
    overruled = expit(steps.log_evidence - bends.log_evidence + _LOG_ODDS_OF_STEPS)
    return Posterior(ends, bends, spread, steps, float(overruled), _doubt(mixing.size))
