"""Chains of Hamiltonian Monte Carlo, which start about the mode and learn their own metric."""

import numpy as np

from ...arrays import Floats
from ...kernels.latent import LatentModel, density_at, walk

CHAINS = 4
_WINDOWS = 15, 30, 45  # moves of each chain, after which the metric is learned again
_ACCEPTED = 0.8
_PATH = 2.2  # its mean length, in standard deviations
_MOST_LEAPFROGS = 100
_NEWTON_STEPS = 60


def _curvature(model: LatentModel, x: Floats) -> tuple[Floats, Floats]:
    """Return the gradient, and a matrix R such that RᵀR is the inverse of a positive Hessian.

    τ is held, since the density has no useful mode in that.
    """
    held = len(model.smooth.basis)
    gradients = density_at(model, np.vstack([x, x + 1e-6 * np.eye(x.size)]))[1]
    gradients[:, held] = 0
    hessian = (gradients[0] - gradients[1:]) / 1e-6
    hessian[held] = 0
    hessian[held, held] = model.smooth.spread**-2
    values, vectors = np.linalg.eigh(hessian)
    return gradients[0], vectors / np.sqrt(np.abs(values).clip(0.1)) @ vectors.T


def climb(model: LatentModel, x: Floats) -> tuple[Floats, Floats]:
    """Return the mode that Newton's method reaches, with the root of its covariance."""
    lengths = np.append(0.5 ** np.arange(10), 0)[:, None]
    for _ in range(_NEWTON_STEPS):
        gradient, root = _curvature(model, x)
        step = gradient @ root @ root
        trials = x + lengths * step / max(np.abs(step).max() / 2, 1)
        heights = density_at(model, trials)[0]
        x = trials[np.nanargmax(heights)]
        if np.nanmax(heights) - heights[-1] < 0.02:
            break
    return x, root


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _learned(root: Floats, positions: Floats, gradients: Floats) -> Floats:
    """Return the root that makes some draws look most like a standard normal's.

    By Fisher's divergence, as in nutpie, the covariance is the geometric mean of the positions'
    and of the inverse of the gradients'. Both are shrunk towards the present one.
    """
    whitened = np.linalg.solve(root.T, positions.T), root @ gradients.T
    spread, steepness = (np.cov(x) + 10 * np.eye(len(root)) / len(positions) for x in whitened)
    half, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
    return _power(inverse @ _power(half @ spread @ half, 0.5) @ inverse, 0.5) @ root


class Chains:
    """Chains that have warmed up, and go on when asked."""

    def __init__(self, model: LatentModel, start: Floats, rng: np.random.Generator) -> None:
        self._model, self._rng, self._step = model, rng, 0.3
        mode, self._root = climb(model, start)
        starts = mode + rng.normal(size=(CHAINS, mode.size)) @ self._root
        self._ends = np.where(np.isfinite(density_at(model, starts)[0])[:, None], starts, mode)
        for count in _WINDOWS:
            positions = self.go_on(count, pace=0.3)[:, count // 5 :].reshape(-1, mode.size)
            self._root = _learned(self._root, positions, density_at(model, positions)[1])
        self.go_on(10, pace=0.1)
        self.go_on(10, pace=0.03)

    def go_on(self, count: int, pace: float = 0.0) -> Floats:
        """Return `positions[chain, move]`. With a `pace` the step is still being tuned."""
        roots, positions = (self._root, self._root.T.copy()), []
        for start in self._ends:
            moves = self._rng.random((count, 3))
            leapfrogs = min(_PATH / self._step, _MOST_LEAPFROGS)
            moves[:, 0] = np.ceil(leapfrogs * (0.5 + moves[:, 0]))
            moves[:, 1] = 0.7 + 0.6 * moves[:, 1]
            momenta = self._rng.normal(size=(count, start.size))
            found, self._step = walk(
                self._model, start, roots, momenta, moves, self._step, (_ACCEPTED, pace)
            )
            positions.append(found)
        self._ends = np.array([chain[-1] for chain in positions])
        return np.array(positions)
