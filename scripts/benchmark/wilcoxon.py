"""The function of wilcoxon.R, in Python."""

import numpy as np


def wilcoxon(marker: np.ndarray, reference: np.ndarray, pi0: float, pi1: float) -> dict[str, float]:
    """Return Wilcoxon's AUC, with half credit for ties, corrected for the reference's errors."""
    controls, cases = np.sort(marker[~reference]), np.sort(marker[reference])
    wins = controls.searchsorted(cases, "left") + controls.searchsorted(cases, "right")
    naive = wins.sum() / (2 * controls.size * cases.size)
    return {"auc": 0.5 + (naive - 0.5) / (pi0 + pi1 - 1)}
