"""An allowance for errors of the reference that depend on the marker.

At a dependence ρ of 0 they do not. At 1 the marker tells nothing of the disease that the reference
does not. Both fit the data equally well, and ρ mixes them. With the prevalence p, and φ the
correlation of the reference with the disease, F0 and F1 close ρ (1 - φ²) of the gap between them:
F0 moves the part p of that, and F1 the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.curves import AUC, YOUDEN
from ..samples.accuracy import Accuracy
from .curve import Curve, Curves

_RAREST = 1e-4  # share of either reference group, in a draw


class Dependence(NamedTuple):
    """ρ, with the accuracy that it acts on: one, or that of each of some draws.

    Attributes:
        prevalence: One that overrules the accuracy's own, or NaN.
        positive_share: The population's share of positive references, which overrules both.
    """

    rho: float
    accuracy: Accuracy
    prevalence: float
    positive_share: float

    def _population(self) -> tuple[Any, Any]:
        """Return the share of positive references, and the prevalence."""
        accuracy, share = self.accuracy, self.positive_share
        if not np.isnan(self.prevalence):
            accuracy = accuracy._replace(prevalence=self.prevalence)
        if np.isnan(share):
            share = np.clip(accuracy.positive_share, _RAREST, 1 - _RAREST)
        return share, accuracy.diseased_share(share)

    @property
    def unexplained(self) -> Any:
        """1 - φ², the share of the disease's variance that the reference leaves."""
        share, p = self._population()
        return 1 - self.accuracy.contrast**2 * share * (1 - share) / (p * (1 - p))

    @property
    def factor(self) -> Any:
        """What multiplies Youden's index, and the AUC's excess over 1/2."""
        return 1 - self.rho * self.unexplained

    def on_each(self, curves: Curves) -> Curves:
        """Map each draw's F0 and F1. Youden's cutoff stays where it was."""
        factor, p = (np.reshape(x, (-1, 1)) for x in (self.factor, self._population()[1]))
        cdf0, cdf1 = curves.cdfs[:, 0], curves.cdfs[:, 1]
        closed = (1 - factor) * (cdf0 - cdf1)
        cdfs = np.stack([cdf0 - p * closed, cdf1 + (1 - p) * closed], axis=1)
        summaries = curves.summaries.copy()
        summaries[:, AUC] = 0.5 + factor[:, 0] * (summaries[:, AUC] - 0.5)
        summaries[:, YOUDEN] *= factor[:, 0]
        return curves._replace(cdfs=np.maximum.accumulate(cdfs, axis=2), summaries=summaries)

    def on(self, curve: Curve) -> Curve:
        """Map one curve."""
        values, cdf0, cdf1, linear = curve.cdf_steps
        summaries = np.array([[curve.auc, curve.youden, curve.cutoff]])
        mapped = self.on_each(Curves(values, np.array([[cdf0, cdf1]]), linear, summaries)).of(0)
        mapped.extras = curve.extras
        return mapped
