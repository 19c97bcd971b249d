"""The posterior of the log odds of disease: the library's bent curves, or steps of any shape."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...arrays import Floats, Integers
from .bends import Bends, fit_bends
from .design import Mixing, centres, coarse_ends, fine_ends, totals
from .steps import Steps, fit_steps

_LOG_ODDS_OF_STEPS = -3.5  # before any data
_CONTRADICTION = 3.5  # standard errors
_MOST_DOUBT, _HALF_DOUBT = 0.8, 150


def _doubt(size: float) -> float:
    """Return the share of the library's draws that steps take over, whatever the evidence.

    A misfit too small to detect can still bias an estimate by its standard error. In a large
    sample steps are nearly as precise, so little is lost by allowing for that.
    """
    return _MOST_DOUBT * size / (size + _HALF_DOUBT)


def _contradicts_accuracy(mixing: Mixing, counts: Floats) -> bool:
    """Return whether the groups lie further apart than even a perfect marker would put them."""
    errors = 1 - np.array([mixing.pi0, mixing.pi1])
    se = np.sqrt((errors * (1 / 3 - errors / 4) / (mixing.n, mixing.m)).sum())
    controls, cases = (counts / counts.sum(axis=0)).T
    excess = abs(cases @ centres(controls) - 0.5) - (1 - errors.sum()) / 2
    return bool(excess > _CONTRADICTION * se + 1e-9)


class Posterior(NamedTuple):
    """Both models, on the bins that end at the values `ends`.

    Attributes:
        spread: Interpolates log odds from the library's wider bins, which are its rows.
        overruled: The posterior probability of the steps.
        doubt: The share of the library's draws that steps take over even so.
        disease: The probability of disease at each value.
    """

    ends: Integers
    bends: Bends
    spread: Floats
    steps: Steps
    overruled: float
    doubt: float
    disease: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return log odds in each bin, a row for each draw."""
        smooth = round(count * (1 - self.overruled) * (1 - self.doubt))
        parts = self.bends.draw(smooth, rng) @ self.spread, self.steps.draw(count - smooth, rng)
        return rng.permutation(np.concatenate(parts))


def posterior(mixing: Mixing, counts: Floats) -> Posterior:
    """Fit the model to `counts[value, reference]`, for the distinct values in increasing order."""
    sizes = counts.sum(axis=1)
    wide_ends = coarse_ends(mixing, sizes.cumsum())
    ends = fine_ends(mixing, counts, wide_ends)
    bends = fit_bends(mixing, totals(counts, wide_ends))
    steps = fit_steps(mixing, totals(counts, ends))
    overruled = float(expit(steps.log_evidence - bends.log_evidence + _LOG_ODDS_OF_STEPS))
    doubt = _doubt(mixing.size)
    if _contradicts_accuracy(mixing, counts):  # steps would only chase the contradiction
        overruled = doubt = 0.0

    knots, order = centres(totals(sizes, wide_ends)), np.arange(wide_ends.size)
    places = np.interp(centres(totals(sizes, ends)), knots, order)
    spread = np.maximum(1 - np.abs(places - order[:, None]), 0)
    at_knots = logit(bends.disease().clip(1e-12, 1 - 1e-12))
    smooth = expit(np.interp(centres(sizes), knots, at_knots))
    stepped = np.repeat(steps.disease, np.diff(ends, prepend=-1))
    disease = (1 - overruled) * smooth + overruled * stepped
    return Posterior(ends, bends, spread, steps, overruled, doubt, disease)
