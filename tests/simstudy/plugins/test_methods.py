from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SMALL, summary_bytes, summary_of, write_plugin

import simstudy
from simstudy.plugins.finding import Finder


@pytest.mark.slow
def test_a_file_and_a_target_load_the_same_class_in_workers():
    write_plugin()
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/Third.yaml").write_text("_target_: mine.Mine\n")
    entries = "[mine.py:Mine,{name:Second,_target_:mine.Mine},Third,Fourth,NP]"
    overrides = [
        *SMALL,
        "se=1",
        f"methods={entries}",
        "+method.Fourth._target_=mine.py:Mine",
        "jobs=2",
    ]
    auc = simstudy.run(overrides, config_dir="conf").summary.query("estimand == 'auc'")
    assert auc["method"].tolist() == ["Mine", "Second", "Third", "Fourth", "NP"]
    assert np.ptp(auc["bias"]) < 1e-12


@pytest.mark.slow
def test_a_plugin_may_be_called_methods_py_and_lie_anywhere(cli):
    Path("my code").mkdir()
    write_plugin("my code/methods.py")
    assert "Mine" in cli("run", *SMALL, "methods=['my code/methods.py:Mine']", "jobs=2").out


def test_the_binormal_example_keeps_the_contract_and_is_unbiased():
    target = f"{ROOT}/scripts/binormal.py:Binormal"
    simstudy.check_method(Finder([Path()]).find("method", target).code.load())
    summary = simstudy.run([f"methods=['{target}']", "replicates=60", "jobs=1"]).summary
    assert (summary["bias"].abs() < 3 * summary["bias_mcse"]).all()


@pytest.mark.slow_but("no luck", "not finite", "shaky")
@pytest.mark.parametrize(
    ("body", "after", "status", "message"),
    [
        ("if bad: raise ValueError('no luck')", "pass", "error", "ValueError: no luck"),
        ("if bad: raise SystemExit(3)", "pass", "error", "SystemExit: 3"),
        ("if bad: return None", "pass", "error", "returned NoneType"),
        ("if bad: sample.marker[0] = 0", "pass", "error", "read-only"),
        ("pass", "fit.auc = np.inf if bad else fit.auc", "nonfinite", "not finite"),
        ("if bad: warnings.warn('shaky')", "pass", "warning", "UserWarning: shaky"),
    ],
)
def test_whatever_goes_wrong_is_stored_and_counted(body, after, status, message):
    plugin = write_plugin(body=f"bad = sample.marker[0] > 0\n        {body}", after=after)
    rows, summary = simstudy.run([*SMALL, "se=0.9", f"methods=[{plugin},NP]", "out=d"])
    bad = [r for r in range(1, 13) if simstudy.replay("d", r).sample.marker[0] > 0]
    marked = rows.query("estimand == 'auc' and status != 'ok'")
    assert 0 < len(bad) < 12
    assert marked["replicate"].tolist() == bad
    assert set(zip(marked["method"], marked["status"], strict=True)) == {("Mine", status)}
    assert marked["message"].str.contains(message).all()
    lost, warned = (0, len(bad)) if status == "warning" else (len(bad), 0)
    counts = summary.query("estimand == 'auc'")[["replicates", "failed", "warned"]]
    assert counts.to_numpy().tolist() == [[12 - lost, lost, warned], [12, 0, 0]]
    for table in ("table.md", "table.tex"):
        assert f"Mine {'lost' if lost else 'warned on'}" in Path("d", table).read_text(
            encoding="utf-8"
        )


def test_one_failed_marker_takes_the_difference_with_it():
    plugin = write_plugin(body="assert sample.cases.mean() < 1.3")
    overrides = [
        "scenario=bivariate_normal",
        "n=200",
        "replicates=3",
        "intervals=true",
        "resamples=20",
    ]
    summary = simstudy.run([*overrides, f"methods=[{plugin}]", "jobs=1"]).summary.query(
        "estimand == 'auc'"
    )
    assert summary[["marker", "failed", "intervals"]].to_numpy().tolist() == [
        ["1", 3, 0],
        ["2", 0, 3],
        ["difference", 3, 0],
    ]


def test_replay_repeats_a_fit_exactly_and_each_markers_penalty_and_steps_are_stored():
    rows, _ = simstudy.run([*SMALL, "scenario=bivariate_gamma", "se=0.95,0.9", "n=80", "out=d"])
    row = rows.query("se == 0.9 and replicate == 5 and method == 'EM' and marker == '2'").iloc[1]
    fit = simstudy.EM().fit(*simstudy.replay("d", 5, marker=2, se=0.9))
    assert fit.auc == row["estimate"]
    assert (row["penalty"], row["steps"]) == (fit.penalty, fit.convergence.steps)
    assert rows.query("method == 'NP' or marker == 'difference'")["steps"].isna().all()
    assert simstudy.replay("d", 5, cell=row["cell"]).sample.n == 80
    with pytest.raises(simstudy.InputError, match="2 cells match"):
        simstudy.replay("d", 5)


@pytest.mark.slow
def test_state_cannot_pass_between_replicates(cli):
    plugin = write_plugin(body="self.shift += 0.1 + rng.spawn(1)[0].random()")
    cli("run", *SMALL, f"methods=[{plugin}]", "out=a")
    cli("run", *SMALL, f"methods=[{plugin}]", "out=b", "jobs=2", "replicates=5")
    cli("run", *SMALL, f"methods=[{plugin}]", "out=b", "jobs=2")
    assert summary_bytes("a") == summary_bytes("b")


@pytest.mark.slow_but("helper.py")
@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
def test_rows_of_changed_source_are_never_reused(cli, edited):
    Path("helper.py").write_text("SHIFT = 0.0\n")
    plugin = write_plugin(body="from helper import SHIFT; self.shift = SHIFT + 0.0")
    words = "run", *SMALL, f"methods=[NP,{plugin}]", "out=d"
    cli(*words)
    before = summary_of("d")
    Path(edited).write_text(Path(edited).read_text().replace("0.0\n", "1.0\n"))
    assert "the source code of Mine differs" in cli(*words, status=2).err
    cli(*words, "replace=true")
    changed = (summary_of("d")["bias"] != before["bias"]).groupby(before["method"]).any()
    assert changed.to_dict() == {"Mine": True, "NP": False}


@pytest.mark.slow_but("Did you mean", "SyntaxError")
@pytest.mark.parametrize(
    ("source", "entry", "message"),
    [
        ("", "mien.py:Mine", "Did you mean 'mine.py'"),
        ("", "mine.py", "name the class too"),
        ("class Mine: pass", "mine.py:Mien", "Did you mean 'Mine'"),
        ("class Mine: pass", "mine.py:Mine", "has no fit"),
        ("class Mine:\n def fit(self, sample): pass", "mine.py:Mine", "must have fit(sample, rng"),
        ("def (", "mine.py:Mine", "SyntaxError"),
        ("import not_installed", "mine.py:Mine", "not_installed"),
        ("raise SystemExit", "mine.py:Mine", "SystemExit"),
        ("", "no.such.Module", "No module named"),
    ],
)
def test_a_plugin_that_cannot_be_used_is_refused(refusal, source, entry, message):
    Path("mine.py").write_text(source)
    assert message in refusal(f"methods=[{entry}]")
