"""The allowance for dependence, on the construction that has it exactly."""

import numpy as np
import pandas as pd
import pytest
from helpers import Empirical, real_data, simulate, with_marker
from real_data import dependence_table
from scipy.stats import norm

from simstudy import (
    EM,
    NP,
    Fit,
    InputError,
    Naive,
    RankEM,
    Sample,
    analyse,
    compare,
    predictive_values,
)

SE, SP, PREVALENCE, SHIFT = 0.8, 0.9, 0.3, 1.5
PI0, PI1 = predictive_values(SE, SP, PREVALENCE)
EXPLAINED = (SE + SP - 1) * (PI0 + PI1 - 1)
pytestmark = pytest.mark.filterwarnings("ignore::simstudy.DataWarning")


def dependent(rho, size, seed=0):
    """The marker follows the disease, or with probability rho the reference's group."""
    rng = np.random.default_rng(seed)
    diseased = rng.random(size) < PREVALENCE
    reference = rng.random(size) < np.where(diseased, SE, 1 - SP)
    of_the_group = rng.random(size) < np.where(reference, PI1, 1 - PI0)
    marker = rng.normal(SHIFT * np.where(rng.random(size) < rho, of_the_group, diseased))
    return pd.DataFrame({"x": marker, "ref": reference, "gold": diseased})


def true_auc(rho):
    return 0.5 + (norm.cdf(SHIFT / 2**0.5) - 0.5) * (1 - rho * (1 - EXPLAINED))


@pytest.fixture(scope="module", params=[0.5, 1])
def large(request):
    """A dependence, a large cohort that has it, and the curve of their true statuses."""
    data = dependent(request.param, 40_000)
    return request.param, data, NP().fit(Sample(data["x"], data["gold"], 1, 1))


@pytest.mark.parametrize("method", [RankEM(), EM(), NP()], ids=repr)
def test_it_gives_the_curve_of_the_true_statuses(method, large):
    rho, data, truth = large
    independent = method.fit(Sample(data["x"], data["ref"], PI0, PI1))
    fit, t = independent.with_dependence(rho), [0, 0.75, 2]
    assert (fit.auc, truth.auc) == pytest.approx([true_auc(rho)] * 2, abs=0.008)
    for name, at in (("cdf0", t), ("cdf1", t), ("roc", [0.05, 0.3])):
        assert getattr(fit, name)(at) == pytest.approx(getattr(truth, name)(at), abs=0.015)
    assert fit.cutoff == independent.cutoff
    assert fit.youden / independent.youden == pytest.approx(1 - rho * (1 - EXPLAINED), abs=0.005)


def test_a_case_control_sample_needs_the_prevalence():
    data = dependent(0.5, 3000).groupby("ref").head(500)
    fit = NP().fit(Sample(data["x"], data["ref"], PI0, PI1))
    expected = 0.5 + (fit.auc - 0.5) * (1 - 0.5 * (1 - EXPLAINED))
    assert fit.with_dependence(0.5, PREVALENCE).auc == pytest.approx(expected)
    assert fit.with_dependence(0.5).auc != pytest.approx(expected)
    with pytest.raises(InputError, match="the prevalence must be"):
        fit.with_dependence(0.5, 0.01)


@pytest.mark.parametrize(
    "method", [RankEM(), EM(), NP(), NP(scale="logistic"), Empirical("linear")], ids=type
)
def test_one_map_serves_every_method_and_draw(method):
    fit = method.fit(simulate())
    moved = fit.with_dependence(0.3)
    factor = (moved.auc - 0.5) / (fit.auc - 0.5)
    for name, null in (("auc", 0.5), ("youden", 0)):
        before, after = (x.interval(name, resamples=40) for x in (fit, moved))
        expected = [null + factor * (x - null) for x in (before.low, before.high)]
        assert [after.low, after.high] == pytest.approx(expected)
    assert moved.with_dependence(0) is fit
    other = method.fit(with_marker(simulate(), simulate(1).marker))
    before, after = (
        compare(*x, resamples=40) for x in ((fit, other), (moved, other.with_dependence(0.3)))
    )
    assert after.interval("auc").se == pytest.approx(factor * before.interval("auc").se)


def test_what_it_cannot_change_or_take():
    naive = Naive().fit(simulate())
    assert naive.with_dependence(1) is naive
    with pytest.raises(InputError, match=r"dependence must be a number in \[0, 1\]"):
        NP().fit(simulate()).with_dependence(1.5)
    with pytest.raises(InputError, match="method=self"):
        Fit.from_cdfs([0], [0.6], [0.2]).with_dependence(0.5)


@pytest.mark.slow_but("counted")
@pytest.mark.parametrize("rates", [(SE, SP), ((40, 50), (90, 100))], ids=["known", "counted"])
def test_the_option_gives_the_rows_own_figures(rates):
    options = {"marker": "x", "reference": "ref", "se": rates[0], "sp": rates[1], "resamples": 50}
    plain, allowing = (
        analyse(dependent(0.5, 400), prevalence=PREVALENCE, dependence=rho, **options)
        for rho in (0, 0.5)
    )

    def figures(analysis, estimand):
        rows = analysis.estimates.query("estimand == @estimand and method != 'naive'")
        assert rows["method"].tolist() == ["RankEM", "EM", "NP"]
        return rows[["estimate", "lower", "upper"]].to_numpy()

    assert figures(allowing, "auc") == pytest.approx(figures(plain, "auc@dependence=0.5"), abs=0.01)
    assert figures(allowing, "auc") == pytest.approx(figures(allowing, "auc@dependence=0.5"))
    assert figures(allowing, "auc@dependence=1") == pytest.approx(
        figures(plain, "auc@dependence=1"), abs=0.01
    )
    assert (figures(allowing, "sensitivity")[:, 0] < figures(plain, "sensitivity")[:, 0]).all()
    assert allowing.posterior.std().lt(plain.posterior.std()).all()
    assert "dependence of 0.5" in " ".join(repr(allowing).split())


@pytest.mark.slow_but("0.6")
@pytest.mark.parametrize("rho", [0, 0.6])
def test_a_gold_standard_shows_it(rho):
    options = {"gold": "gold", "cohort": True, "method": "RankEM", "resamples": 100}
    rows = analyse(dependent(rho, 6000), marker="x", reference="ref", **options).estimates
    ((low, high),) = rows.query("estimand == 'dependence'")[["lower", "upper"]].to_numpy()
    assert rho - 0.3 < low < rho < high < rho + 0.3


@pytest.mark.filterwarnings("ignore")
def test_the_allowance_holds_the_gold_standards_auc_in_real_data():
    holds = dependence_table(real_data("chexpert.csv").parent).filter(like="holds")
    without, *allowing = holds.sum()
    assert (len(holds), allowing) == (16, [15, 15, 16])
    assert without in (12, 13)  # two limits lie within their Monte Carlo error of the truth
