"""The kernels' mathematics in plain NumPy and SciPy, with dense matrices."""

import numpy as np
from scipy.integrate import quad_vec
from scipy.interpolate import BSpline
from scipy.special import expit, logit


def knots_of(x, n_splines=50):
    inner = np.quantile(x, np.linspace(0, 1, n_splines - 3))
    steps = np.arange(1, 5) * np.ptp(x) / (n_splines - 4)
    return np.concatenate([inner[0] - steps[::-1], inner, inner[-1] + steps])


def design(knots, x):
    splines = BSpline(knots, np.eye(knots.size - 5), 4)
    inside = np.clip(x, knots[4], knots[-5])
    return splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)


def roughness(knots):
    second = BSpline(knots, np.eye(knots.size - 5), 4).derivative(2)
    products = lambda t: np.outer(second(t), second(t))  # noqa: E731
    return quad_vec(products, knots[4], knots[-5], points=knots[5:-5])[0]


def dense(band):
    upper = sum(np.diag(band[: len(band) - k, k], k) for k in range(band.shape[1]))
    return upper + np.triu(upper, 1).T


def log_likelihood(h, reference, pi0, pi1):
    prior = np.where(reference, pi1, 1 - pi0)
    share = prior.mean()
    return np.log((1 - prior + prior * np.exp(h)) / (1 - share + share * np.exp(h))).sum()


def algorithm_1(x, reference, pi0, pi1, nu, steps):
    """Return h at x and Q after each step, with every M-step solved exactly."""
    knots = knots_of(x)
    basis, penalty = design(knots, x), roughness(knots)
    prior = np.where(reference, pi1, 1 - pi0)
    b, posterior, trace = np.zeros(basis.shape[1]), prior, []
    for _ in range(steps + 1):
        for _ in range(8):
            p = expit(basis @ b + logit(prior.mean()))
            hessian = basis.T * (p * (1 - p)) @ basis + 2 * nu * penalty
            b += np.linalg.solve(hessian, basis.T @ (posterior - p) - 2 * nu * penalty @ b)
        posterior = expit(basis @ b + logit(prior))
        trace.append(log_likelihood(basis @ b, reference, pi0, pi1) - nu * b @ penalty @ b)
    return basis @ b, np.array(trace)
