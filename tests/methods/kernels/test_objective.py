"""Q, its gradient and its Hessian, against the NumPy twin and finite differences."""

import numba
import numpy as np
import numpy_twin as twin
import pytest
from helpers import simulate
from numpy.testing import assert_allclose

from methods.kernels import objective
from methods.kernels.elementary import exp, log
from methods.kernels.lanes import WIDTH, fill, get, put
from methods.kernels.likelihood import Data, evaluate
from methods.kernels.splines import make_basis, make_roughness, quantile_knots

NU = np.array([0.01, 0.3, 2.0, 50.0])


@numba.njit
def newton(problem, b):
    work, result = objective.make_workspace(problem.data), np.empty((1, WIDTH))
    put(result, 0, evaluate(problem.data, b, work.terms) - objective.penalise(problem, b, work))
    objective.set_gradient(work.terms.posterior, work)
    objective.factorise_hessian(problem, fill(1.0), work)
    objective.newton_step(work)
    return result[0], work.gradient, work.step


@pytest.fixture(params=["single", "counted"])
def setting(request):
    sample = simulate(n=150)
    order = sample.marker.argsort()
    x, is_case = sample.marker[order], sample.reference[order] == 1
    knots = quantile_knots(x, 12)
    counts = np.empty((0, 2, WIDTH))
    if request.param != "single":
        counts = np.stack([~is_case, is_case], 1)[..., None].repeat(WIDTH, 2).astype(float)
    prior = [1 - sample.pi0, sample.pi1]
    shares = np.array([*prior, np.mean(prior)])[:, None].repeat(WIDTH, 1)
    data = Data(make_basis(knots, x), is_case, counts, shares)
    problem = objective.Problem(data, make_roughness(knots), NU[None].copy())
    b = np.linspace(-3, 3, 12)[:, None] + 0.1 * np.random.default_rng(0).normal(size=(12, WIDTH))
    basis, roughness = twin.design(knots, x), twin.roughness(knots)

    def q(c, lane):
        likelihood = twin.log_likelihood(basis @ c, is_case, sample.pi0, sample.pi1)
        return likelihood - NU[lane] * c @ roughness @ c

    return problem, b, q


def test_objective_is_the_twins(setting):
    problem, b, q = setting
    assert_allclose(newton(problem, b)[0], [q(b[:, k], k) for k in range(WIDTH)], rtol=1e-9)


def test_gradient_agrees_with_finite_differences(setting):
    problem, b, q = setting
    expected = [
        [(q(b[:, k] + step, k) - q(b[:, k] - step, k)) / 2e-5 for k in range(WIDTH)]
        for step in 1e-5 * np.eye(len(b))
    ]
    assert_allclose(newton(problem, b)[1], expected, rtol=1e-6, atol=1e-5)


def test_newton_step_solves_the_finite_difference_hessian(setting):
    problem, b, _ = setting
    _, gradient, step = newton(problem, b)
    hessians = np.array(
        [
            (newton(problem, b - d[:, None])[1] - newton(problem, b + d[:, None])[1]) / 2e-5
            for d in 1e-5 * np.eye(len(b))
        ]
    ).T
    for k, hessian in enumerate(hessians):
        assert_allclose(step[:, k], np.linalg.solve(hessian, gradient[:, k]), atol=1e-4)


@numba.njit
def exp_and_log(x):
    exps, logs = np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        put(exps, i, exp(get(x, i)))
        put(logs, i, log(get(exps, i)))
    return exps, logs


def test_exp_and_log_are_numpys():
    x = np.random.default_rng(0).uniform(-150, 150, (2000, WIDTH))
    exps, logs = exp_and_log(x)
    assert_allclose(exps, np.exp(x), rtol=3e-14)
    assert_allclose(logs, np.log(exps), rtol=0, atol=2e-13)
