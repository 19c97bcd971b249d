"""The test of a useless marker."""

import warnings

import numpy as np
import pytest
from helpers import simulate, with_marker
from scipy import stats

from methods.uncertainty.useless import rank_test
from simstudy import EM, NP, Naive, RankEM


@pytest.mark.parametrize(
    ("n", "m", "method"), [(40, 5, "exact"), (6, 7, "exact"), (200, 90, "asymptotic")]
)
def test_it_is_wilcoxons(n, m, method):
    for seed in range(5):
        sample = simulate(seed, n=n, m=m, shift=0.4)
        expected = stats.mannwhitneyu(sample.cases, sample.controls, method=method).pvalue
        assert rank_test(sample) == pytest.approx(expected, abs=0.02, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "m"), [(5, 5), (200, 5), (5, 200), (100, 25), (400, 60)])
@pytest.mark.parametrize("ties", [lambda x: x, lambda x: x > 1.5], ids=["none", "rare"])
def test_it_keeps_its_size(n, m, ties):
    samples = (simulate(seed, n=n, m=m, shift=0) for seed in range(3000))
    tables = [with_marker(s, ties(s.marker)) for s in samples]
    for rate in (None, 0.2, 0.02):
        size = np.mean([rank_test(counts, rate) < 0.05 for counts in tables])
        assert size <= 0.065


@pytest.mark.slow_but("NP")
@pytest.mark.parametrize("method", [RankEM(), EM(), NP(), Naive()], ids=lambda m: type(m).__name__)
def test_every_method_keeps_it_with_five_cases_and_still_finds_a_good_marker(method):
    warnings.simplefilter("ignore")

    def rejected(shift, count):
        fits = (method.fit(simulate(seed, n=100, m=5, shift=shift)) for seed in range(count))
        draws = [fit.bootstrap(resamples=40) for fit in fits]
        return [
            np.mean([d.interval(name).p_value < 0.05 for d in draws]) for name in ("auc", "roc")
        ]

    assert max(rejected(0, 200)) <= 0.065
    assert min(rejected(3, 20)) >= 0.4
