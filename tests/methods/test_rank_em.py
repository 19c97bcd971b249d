import numpy as np
import pytest
from helpers import estimates, simulate, with_marker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from simstudy import EM, NP, RankEM, Sample, compare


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


def test_a_strong_markers_bias_is_below_its_sd():
    aucs = [RankEM().fit(simulate(seed, n=300, se=0.95, shift=3)).auc for seed in range(200)]
    assert np.mean(aucs) == pytest.approx(norm.cdf(3 / np.sqrt(2)), abs=np.std(aucs))


def test_it_beats_em_on_a_log_normal_marker():
    samples = [with_marker(s, np.exp(s.marker)) for s in (simulate(k, n=300) for k in range(300))]
    ours, ems = (
        np.mean([(m.fit(s).auc - 0.76025) ** 2 for s in samples]) for m in (RankEM(), EM())
    )
    assert ours < 0.9 * ems


def covered(samples, estimand, truth, **options):
    found = [RankEM().fit(s).interval(estimand, resamples=200, **options) for s in samples]
    return np.mean([interval.low <= truth <= interval.high for interval in found])


def test_intervals_cover_for_a_nearly_perfect_marker():
    samples = [simulate(seed, n=220, m=160, shift=4) for seed in range(80)]
    assert covered(samples, "auc", norm.cdf(4 / np.sqrt(2))) >= 0.88
    assert covered(samples, "youden", 2 * norm.cdf(2) - 1) >= 0.88
    assert covered(samples, "roc", norm.cdf(4 + norm.ppf(0.02)), s=0.02) >= 0.85


def test_it_is_consistent_far_from_every_family():
    rng, reference = np.random.default_rng(0), np.repeat([0, 1], 100_000)
    ill = rng.random(reference.size) < np.where(reference, 0.85, 0.08)
    marker = rng.normal(3 * (2 * rng.integers(2, size=ill.size) + ill), 0.8)  # interleaved modes
    fit, t = RankEM().fit(Sample(marker, reference, 0.92, 0.85)), np.linspace(-1, 10, 23)
    assert_allclose(fit.cdf1(t), (norm.cdf(t, 3, 0.8) + norm.cdf(t, 9, 0.8)) / 2, atol=0.01)


def test_paired_draws_vary_together_as_the_markers_do():
    rng = np.random.default_rng(0)

    def pair(seed):
        first = simulate(seed, n=200)
        second = with_marker(first, first.marker + rng.normal(0, 0.4, 400))
        return RankEM().fit(first), RankEM().fit(second)

    pairs = [pair(seed) for seed in range(120)]
    stated = np.mean([compare(*fits).interval("auc").se for fits in pairs[:15]])
    assert stated == pytest.approx(np.std([a.auc - b.auc for a, b in pairs]), rel=0.2)
    assert not compare(pairs[0][0], pairs[0][0]).draws.any()


def test_an_uncertain_accuracy_widens_its_interval_as_it_does_nps():
    known = simulate(n=2000)
    estimated = Sample(known.marker, known.reference, (93, 100), (43, 50))
    ours, nps = (method.fit(estimated).interval("auc").se for method in (RankEM(), NP()))
    assert ours == pytest.approx(nps, rel=0.2)
    assert ours > 1.5 * RankEM().fit(known).interval("auc").se
