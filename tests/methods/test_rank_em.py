import numpy as np
import pytest
from helpers import estimates, simulate, with_marker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from simstudy import EM, RankEM, Sample


def test_a_large_sample_gives_the_truth():
    fit = RankEM().fit(simulate(n=200_000))
    assert_allclose(estimates(fit), [0.562921, 0.760250, 0.382925, 0.554196], atol=0.004)
    assert_allclose(fit.log_density_ratio([-1, 0.5, 2]), [-1.5, 0, 1.5], atol=0.05)
    assert fit.cutoff == pytest.approx(0.5, abs=0.03)


def test_a_large_sample_recovers_an_irregular_ordinal_marker():
    healthy, diseased = np.array([0.4, 0.1, 0.3, 0.15, 0.05]), np.array([0.1, 0.3, 0.1, 0.2, 0.3])
    rng, reference = np.random.default_rng(0), np.repeat([0, 1], 50_000)
    ill = rng.random(reference.size) < np.where(reference, 0.8, 0.1)
    marker = np.where(ill, *(rng.choice(5, ill.size, p=p) for p in (diseased, healthy)))
    fit = RankEM().fit(Sample(marker, reference, 0.9, 0.8))
    assert_allclose(fit.cdf1(range(5)), diseased.cumsum(), atol=0.01)
    corners = 1 - fit.cdf0([1, 0])
    assert fit.roc(corners.mean()) == pytest.approx(fit.roc(corners).mean())


def test_no_random_numbers_are_used():
    rng = np.random.default_rng(1)
    before = rng.bit_generator.state
    assert_array_equal(
        estimates(RankEM().fit(simulate(), rng)), estimates(RankEM().fit(simulate()))
    )
    assert rng.bit_generator.state == before


def test_the_ridge_spares_a_strong_marker():
    aucs = [RankEM().fit(simulate(seed, n=300, se=0.95, shift=3)).auc for seed in range(200)]
    assert np.mean(aucs) == pytest.approx(norm.cdf(3 / np.sqrt(2)), abs=0.003)


def test_it_beats_em_on_a_log_normal_marker():
    samples = [with_marker(s, np.exp(s.marker)) for s in (simulate(k, n=300) for k in range(300))]
    ours, ems = (
        np.mean([(m.fit(s).auc - 0.76025) ** 2 for s in samples]) for m in (RankEM(), EM())
    )
    assert ours < 0.9 * ems
