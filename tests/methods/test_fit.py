import numpy as np
import pytest
from helpers import estimates, simulate, with_marker
from numpy.testing import assert_allclose
from scipy.stats import norm

from simstudy import EM, NP, Fit, FitError, InputError, Naive, RankEM, check_method


def test_summaries_of_two_normals_are_the_known_ones():
    fit = Fit.from_cdfs(np.linspace(-7, 8, 30001), norm.cdf, norm(1).cdf, curve="linear")
    assert_allclose(estimates(fit), [0.562921, 0.760250, 0.382925, 0.554196], atol=1e-6)
    assert fit.cutoff == pytest.approx(0.5, abs=1e-3)
    assert fit.pauc(0, 1) == pytest.approx(fit.auc)


def test_step_and_linear_curves_on_three_levels():
    arguments = [1, 2, 3], [0.5, 0.9, 1.0], [0.1, 0.5, 1.0]
    step, linear = Fit.from_cdfs(*arguments), Fit.from_cdfs(*arguments, curve="linear")
    s = [0, 0.05, 0.1, 0.3, 0.5, 0.75, 1]
    assert_allclose(step.roc(s), [0, 0, 0.5, 0.5, 0.9, 0.9, 1])
    assert_allclose(linear.roc(s), [0, 0.25, 0.5, 0.7, 0.9, 0.95, 1])
    assert (step.pauc(0, 0.2), linear.pauc(0, 0.2)) == pytest.approx((0.25, 0.4))
    assert step.auc == linear.auc == pytest.approx(0.78)
    assert (step.youden, step.cutoff) == pytest.approx((0.4, 1.5))
    assert step.cdf0([0, 1, 2.5, 9]).tolist() == [0, 0.5, 0.9, 1]


@pytest.mark.parametrize(
    ("points", "cdf0", "message"),
    [
        ([2, 1], [0.5, 1], "increasing order"),
        ([1, 2], [0.7, 0.6], "never fall"),
        ([1, 2], [0.7, 1.1], r"lie in \[0, 1\]"),
        ([1, 2], [np.nan, 1], "not finite"),
        ([1, 2], [1], "shape"),
    ],
)
def test_what_is_no_distribution_function_is_refused(points, cdf0, message):
    with pytest.raises(InputError, match=message):
        Fit.from_cdfs(points, cdf0, [0.5, 1])


def test_rates_outside_the_unit_interval_are_refused():
    fit = NP().fit(simulate())
    with pytest.raises(InputError, match=r"s must lie in \[0, 1\]"):
        fit.roc(1.5)
    with pytest.raises(InputError, match="start below its end"):
        fit.pauc(0.3, 0.1)


@pytest.mark.parametrize("method", [EM, Naive, NP, RankEM, NP(scale="minmax"), EM(nu=1.0)])
def test_built_in_methods_keep_the_contract(method):
    assert check_method(method) is None


class OwnRandomNumbers:
    def fit(self, sample, rng=None):
        return EM(nu=np.random.default_rng().uniform(0.01, 9)).fit(sample)


class KeepsState:
    def fit(self, sample, rng=None):
        self.last = NP().fit(sample).auc
        return NP().fit(sample)


class NoFit:
    def fit(self, sample, rng=None):
        return 0.75


class NeedsRng:
    def fit(self, sample, rng):
        return NP().fit(sample)


class Exchanged:
    def fit(self, sample, rng=None):
        fit, points = NP().fit(sample), np.sort(sample.marker)
        return Fit.from_cdfs(points, fit.cdf1, fit.cdf0)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (OwnRandomNumbers, "from rng alone"),
        (KeepsState, "changed the method"),
        (NoFit, "returned float"),
        (NeedsRng, "TypeError"),
        (Exchanged, "exchanged"),
    ],
)
def test_check_method_names_each_fault(method, message):
    with pytest.raises(AssertionError, match=message):
        check_method(method)


@pytest.mark.parametrize(
    ("scale", "change"),
    [
        ("logistic", lambda x: x + 40),
        ("logistic", lambda x: x - 50),
        ("x/(1+x)", lambda x: np.exp(x + 40)),
        ("minmax", lambda x: np.append(x[1:], 1e30)),
    ],
)
def test_a_map_that_saturates_is_a_failure(scale, change):
    sample = simulate()
    with pytest.raises(FitError, match="saturates"):
        NP(scale=scale).fit(with_marker(sample, change(sample.marker)))


def test_a_map_that_nearly_saturates_is_no_failure():
    sample = simulate()
    assert NP(scale="logistic").fit(with_marker(sample, sample.marker + 15)).roc(0.2) > 0.4


@pytest.mark.parametrize("curve", ["step", "linear"])
def test_pauc_is_the_mean_height_of_the_curve(curve):
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 10, 50) * 8:
        masses = rng.integers(3, size=(2, size)) + np.eye(1, size, size // 2)  # some are empty
        cdfs = masses.cumsum(axis=1) / masses.sum(axis=1, keepdims=True)
        fit = Fit.from_cdfs(np.arange(size), *cdfs, curve=curve)
        low, high = np.sort(rng.choice(np.arange(11) / 10, 2, replace=False))
        heights = fit.roc(low + (high - low) * (np.arange(20_000) + 0.5) / 20_000)
        assert fit.pauc(low, high) == pytest.approx(heights.mean(), abs=1e-4)
