"""What holds on any sample."""

import numpy as np
import pytest
from helpers import estimates, with_marker
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import mannwhitneyu

from simstudy import EM, NP, Naive, RankEM, Sample

pytestmark = [
    pytest.mark.filterwarnings("ignore::simstudy.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::simstudy.IntervalWarning"),
]
ALL = pytest.mark.parametrize("method", [RankEM(), NP(), EM(), Naive()], ids=repr)
SHAPES = {
    "continuous": lambda z: z,
    "five levels": lambda z: np.clip(np.round(z), -1, 3),
    "half zero": lambda z: np.maximum(z, 0),
    "binary": lambda z: 1.0 * (z > 0.5),
    "reversed": np.negative,
}


@st.composite
def samples(draw, smallest=5):
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    reference = np.repeat([0, 1], [draw(st.integers(smallest, 80)) for _ in range(2)])
    pi0, pi1 = draw(st.sampled_from([(1, 1), (1, 0.677), (0.93, 0.86), (0.6, 0.55)]))
    mislabelled = draw(st.booleans())
    diseased = rng.random(reference.size) < np.where(reference, pi1, 1 - pi0)
    z = rng.normal(draw(st.sampled_from([0, 1, 3, 30])) * (diseased if mislabelled else reference))
    return Sample(SHAPES[draw(st.sampled_from(list(SHAPES)))](z), reference, pi0, pi1)


@pytest.mark.slow_but("RankEM", "NP")
@ALL
@given(samples())
def test_the_curve_is_finite_and_rises_within_the_unit_square(method, sample):
    fit = method.fit(sample)
    heights = fit.roc(np.linspace(0, 1, 101))
    assert np.isfinite(estimates(fit)).all()
    assert heights[0] >= 0
    assert heights[-1] == 1
    assert np.diff(heights).min() >= -1e-12
    if fit.youden > 0:
        assert fit.cdf0(fit.cutoff) - fit.cdf1(fit.cutoff) == pytest.approx(fit.youden)


@given(samples(smallest=1))
def test_rank_em_has_an_estimate_on_the_smallest_samples(sample):
    fit = RankEM().fit(sample)
    assert ((estimates(fit) >= 0) & (estimates(fit) <= 1)).all()
    assert ((fit.posterior >= 0) & (fit.posterior <= 1)).all()
    assert fit.pauc(0, 1) == pytest.approx(fit.auc)


@pytest.mark.slow_but("NP")
@ALL
@given(samples(), st.integers(0, 99))
def test_row_order_changes_nothing(method, sample, seed):
    order = np.random.default_rng(seed).permutation(sample.marker.size)
    shuffled = Sample(sample.marker[order], sample.reference[order], sample.pi0, sample.pi1)
    first, second = (method.fit(x).bootstrap(resamples=20) for x in (sample, shuffled))
    assert_array_equal(first.estimates, second.estimates)
    assert_array_equal(first.draws, second.draws)


@pytest.mark.slow_but("NP")
@pytest.mark.parametrize("method", [RankEM(), NP()], ids=repr)
@given(samples(), st.sampled_from([np.exp, np.cbrt, lambda x: 1e-10 * x, lambda x: x**3 - 7]))
def test_increasing_transformations_move_only_the_cutoff(method, sample, transform):
    fit, other = method.fit(sample), method.fit(with_marker(sample, transform(sample.marker)))
    assert_array_equal(estimates(fit), estimates(other))
    assert_array_equal(sample.marker > fit.cutoff, transform(sample.marker) > other.cutoff)


@pytest.mark.slow
@given(samples())
def test_rank_em_treats_both_directions_nearly_alike(sample):
    fit, mirrored = RankEM().fit(sample), RankEM().fit(with_marker(sample, -sample.marker))
    se = fit.interval("auc", resamples=100).se  # bins and kept curves are not exactly mirrored
    assert fit.auc == pytest.approx(1 - mirrored.auc, abs=se / 4 + 1e-3)


@given(samples())
def test_np_with_a_gold_standard_is_the_empirical_curve(sample):
    fit = NP().fit(Sample(sample.marker, sample.reference, 1, 1))
    wins = mannwhitneyu(sample.cases, sample.controls).statistic
    assert fit.auc == pytest.approx(wins / (sample.n * sample.m))
    assert fit.pauc(0, 1) == pytest.approx(fit.auc)
    t = sample.marker
    assert_allclose(fit.cdf0(t), (sample.controls <= t[:, None]).mean(axis=1), atol=1e-12)
    assert_allclose(fit.cdf1(t), (sample.cases <= t[:, None]).mean(axis=1), atol=1e-12)
