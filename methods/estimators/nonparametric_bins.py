"""NP's refits where subjects far outnumber the marker's values."""

import numpy as np

from ..curves.curve import Curves
from ..kernels.curves import AUC
from ..kernels.inversion import corrected_auc
from ..uncertainty.draws import Draws
from .nonparametric import RankFit

_PIECES = 2000  # into which large blocks of ties are cut


class BinnedRankFit(RankFit):
    """Rearranges pieces of unequal length, where `RankFit` would sort every rank."""

    def _curves_under(self, draws: Draws) -> Curves:
        counts, (pi0, pi1, _) = draws.counts(self._sample), draws.accuracy
        sizes = self._sample.ranking.counts.sum(axis=1)
        cuts = np.ceil(_PIECES * sizes / sizes.sum()).astype(int)
        pieces, lasts = (counts / cuts[:, None]).repeat(cuts, axis=1), cuts.cumsum() - 1
        cdfs = np.empty((len(counts), 2, sizes.size))
        for draw, (controls, cases) in enumerate(pieces.transpose(0, 2, 1)):
            lengths, right = controls + cases, np.array([pi1[draw], pi0[draw]])[:, None]
            groups = np.array([x.cumsum() / x.sum() for x in (controls, cases)])
            raw = (right * groups - (1 - right[::-1]) * groups[::-1]) / (right.sum() - 1)
            ranks = lengths.cumsum()[lasts] - 1e-6
            for status, levels in enumerate(raw.clip(0, 1)):
                order = levels.argsort(kind="stable")
                cdfs[draw, status] = levels[order[lengths[order].cumsum().searchsorted(ranks)]]
        cdfs[:, :, -1] = 1
        found = Curves.joined(self.cdf_steps.values, cdfs)
        found.summaries[:, AUC] = list(map(corrected_auc, counts, pi0, pi1))
        return found
