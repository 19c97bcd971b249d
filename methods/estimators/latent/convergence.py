"""Whether chains have mixed."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats


class Mixed(NamedTuple):
    """The fewest independent draws that any quantity is worth, and the largest split R-hat."""

    effective: float
    r_hat: float

    @classmethod
    def of(cls, draws: Floats) -> "Mixed":
        """Judge `draws[quantity, chain, move]`, with Geyer's (1992) sum of autocorrelations."""
        length = draws.shape[2] // 2
        halves = draws[:, :, : 2 * length].reshape(len(draws), -1, length)
        means = halves.mean(axis=2, keepdims=True)
        power = np.abs(np.fft.rfft(halves - means, 2 * length)) ** 2
        covariances = np.fft.irfft(power.mean(axis=1))[:, : length - length % 2] / length
        within = covariances[:, :1] * length / (length - 1)
        total = covariances[:, :1] + means.var(axis=1, ddof=1)
        with np.errstate(all="ignore"):
            correlations = 1 - (covariances[:, :1] - covariances) / total
            r_hat = np.sqrt(total / within)[:, 0]
        pairs = correlations[:, ::2] + correlations[:, 1::2]
        time = 2 * np.minimum.accumulate(pairs.clip(0), axis=1).sum(axis=1) - 1
        varies = total[:, 0] > 1e-20
        effective = halves[0].size / time[varies].max(initial=0.5)
        return cls(float(effective), float(r_hat[varies].max(initial=1)))
