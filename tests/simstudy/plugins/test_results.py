"""Methods that give only some estimands, their own intervals, or further numbers."""

from pathlib import Path

import numpy as np
import pytest
from helpers import bring_faulty_methods, column, results, write
from scipy import stats

import simstudy
from simstudy.plugins.finding import Finder

METHOD = """
import numpy as np
from simstudy import NP, Estimate, Fit

class M:
    def fit(self, sample, rng=None):
        fit = NP().fit(sample)
        return {}
"""
WITH_INTERVALS = "n=50 replicates=8 intervals=true resamples=40"


def returning(value):
    write("m.py", METHOD.format(value))
    return "methods=[m.py:M,NP]"


def test_what_is_not_estimated_is_no_failure(cli):
    methods = returning("{'auc': fit.auc / int(sample.marker[0] < 1), 'size': sample.n, 'n': 3}")
    rows, summary = results(f"n=30 replicates=20 {methods} out=d")
    lost = column(summary, "failed")[0]
    assert 0 < lost < 20
    mine = summary.query("method == 'M' and estimand != 'auc'")
    assert mine[["replicates", "failed", "not_estimated"]].to_numpy().tolist() == [[0, 0, 20]] * 4
    given = rows.query("method == 'M' and status != 'error'")
    assert set(zip(given["estimand"] == "auc", given["status"], strict=True)) == {
        (True, "ok"),
        (False, "not estimated"),
    }
    assert given[["size", "n", "extra.n"]].drop_duplicates().to_numpy().tolist() == [[30, 30, 3]]
    table = Path("d/table.md").read_text()
    assert f"M lost {lost} of 20." in table
    assert "not estimated" in table
    assert f"{lost} failed" in cli("status", "d").out
    returning("{'auc': fit.auc}")
    simstudy.check_method(Finder([Path()]).find("method", "m.py:M").code.load())


def test_an_estimand_that_is_only_sometimes_given_is_counted():
    methods = returning("{'auc': fit.auc} | ({'youden': 0.5} if sample.marker[0] > 0 else {})")
    summary = results(f"n=30 replicates=20 {methods} out=d").summary
    left = column(summary, "not_estimated", "youden")[0]
    assert 0 < left == 20 - column(summary, "replicates", "youden")[0]
    assert f"M gave no estimate on {left} for Youden" in Path("d/table.md").read_text()


@pytest.mark.slow_but("roc(0.05)")
@pytest.mark.parametrize(
    ("value", "keys"),
    [
        ("{'roc': fit.roc(0.2), 'pauc': fit.pauc()}", ""),
        ("{'roc': fit.roc, 'pauc': fit.pauc}", "s=[0.05,0.4] pauc=[0,0.2]"),
        ("{'roc(0.05)': fit.roc(0.05), 'pauc(0, 0.2)': fit.pauc(0, 0.2)}", "s=0.05 pauc=[0,0.2]"),
    ],
)
def test_values_at_rates_go_where_they_belong(value, keys):
    rows = results(f"n=30 replicates=3 estimands=[roc,pauc] {keys} {returning(value)}").replicates
    mine, theirs = (part["estimate"].tolist() for _, part in rows.groupby("method"))
    assert mine == theirs
    assert np.isfinite(mine).all()


@pytest.mark.slow_but("returned float", "Did you mean")
@pytest.mark.parametrize(
    ("value", "keys", "cause"),
    [
        ("fit.auc", "", "returned float, not a Fit or a dict"),
        ("{'AUC': 0.8, 'youden': 0.5}", "", "write it as 'auc'"),
        ("{'acu': 0.8}", "", "Did you mean 'auc'"),
        ("{'auc': '0.8'}", "", "must be one number, not str"),
        ("{'auc': 0.8, 'note': [1, 2]}", "", "must be one number, not list"),
        ("{'auc': Estimate(0.8, low=0.9, high=0.7)}", "", "low <= high"),
        ("{'auc': Estimate(0.8, low=0.7)}", "", "both low and high"),
        ("{'roc': 0.5}", "s=0.1", "roc(0.1)"),
    ],
)
def test_a_result_that_breaks_the_contract_is_refused_before_the_run(refusal, value, keys, cause):
    assert cause in refusal("n=20", returning(value), *keys.split(), "jobs=1")


def test_a_fits_own_interval_is_never_replaced():
    bring_faulty_methods()
    line = "n=50 replicates=40 intervals=true resamples=50 methods=[plugins.py:Narrow]"
    summary = results(line).summary
    assert column(summary, "coverage") == [0]
    assert column(summary, "width") == pytest.approx([2e-4])
    paired = results(f"{line} scenario=bivariate_normal replicates=2 out=d").summary
    assert column(paired, "intervals") == [2, 2, 0]


def test_an_own_interval_may_leave_some_estimands_to_the_bootstrap():
    write("e.py", "def twice(fit):\n    return 2 * fit.youden")
    write(
        "m.py",
        METHOD.format("Own.from_cdfs(t := np.unique(sample.marker), fit.cdf0(t), fit.cdf1(t))")
        + """
class Own(Fit):
    def interval(self, estimand, level=0.95, **options):
        if estimand == "auc":
            return Estimate(self.auc, low=0, high=level)
        return super().interval(estimand, level, **options)
""",
    )
    line = f"{WITH_INTERVALS} level=0.9 methods=[m.py:M] estimands=[auc,youden,e.py:twice]"
    summary = results(line).summary
    width = dict(zip(summary["estimand"], summary["width"], strict=True))
    assert width["auc"] == pytest.approx(0.9)
    assert 0.2 < width["youden"] == pytest.approx(width["twice"] / 2)


def test_own_figures_are_stored_and_only_the_rest_is_resampled():
    value = """{
        "auc": Estimate(fit.auc, se=0.05),
        "roc": Estimate(0.5, low=0.4, high=0.7, p_value=0.3),
        "pauc": Estimate(fit.pauc(), p_value=0.01),
        "youden": fit.youden,
    }"""
    rows = results(f"{WITH_INTERVALS} level=0.9 {returning(value)}").replicates
    mine, theirs = (part.set_index("estimand") for _, part in rows.groupby("method"))
    auc = mine.loc["auc"]
    np.testing.assert_allclose(
        [auc["lower"], auc["upper"]], stats.norm.interval(0.9, auc["estimate"], 0.05)
    )
    np.testing.assert_allclose(auc["p_value"], 2 * stats.norm.sf(abs(auc["estimate"] - 0.5) / 0.05))
    assert (
        mine.loc["roc", ["lower", "upper", "p_value"]].to_numpy().tolist() == [[0.4, 0.7, 0.3]] * 8
    )
    assert set(mine.loc["pauc", "p_value"]) == {0.01}
    resampled = ["pauc", "youden"], ["std_error", "lower", "upper"]
    np.testing.assert_allclose(mine.loc[resampled], theirs.loc[resampled], atol=1e-12)
    assert mine.loc["cutoff", "lower"].isna().all()


def test_the_oracle_is_the_empirical_curve_on_the_true_statuses():
    value = "{'auc': NP().fit(type(sample)(sample.marker, sample.diseased, 1, 1)).auc}"
    returning(value)
    line = "se=0.75 n=60 replicates=6 intervals=true resamples=200 methods=[oracle,m.py:M] out=d"
    rows = results(line).replicates.query("estimand == 'auc'")
    expected = []
    for replicate in range(1, 7):
        sample = simstudy.replay("d", replicate).sample
        ill, well = sample.marker[sample.diseased], sample.marker[~sample.diseased]
        expected.append(stats.mannwhitneyu(ill, well).statistic / (ill.size * well.size))
    assert rows["estimate"].tolist() == pytest.approx(expected * 2)
    delong, resampled = rows.groupby("method", sort=False)["std_error"].mean()
    assert resampled == pytest.approx(delong, rel=0.1)
    with pytest.raises(simstudy.InputError, match="true statuses"):
        simstudy.Oracle().fit(simstudy.Sample([1, 2], [0, 1], 1, 1))


def test_a_method_that_always_fails_is_reported_early_with_its_reason(cli):
    out, err = cli("run", "n=20", "replicates=400", returning("1 / 0"), "jobs=1")
    assert "The commonest reason: ZeroDivisionError" in err
    assert "so far (400)" not in err
    assert "M lost 400 of 400 (ZeroDivisionError" in " ".join(out.split())


@pytest.mark.slow_but("True-MemoryError", "< 40-OSError")
@pytest.mark.parametrize("error", ["MemoryError", "OSError(28, 'No space left')"])
@pytest.mark.parametrize("when", ["True", "len(set(sample.marker)) < 40"])
def test_the_machines_fault_is_never_stored_in_a_fit_or_a_resample(cli, error, when):
    write("m.py", METHOD.replace("return {}", f"if {when}: raise {error}\n        return fit"))
    words = "n=20", "intervals=true", "resamples=20", "methods=[m.py:M]", "jobs=1", "out=d"
    cli("run", *words, status=1)
    assert not list(Path().rglob("*.parquet"))
