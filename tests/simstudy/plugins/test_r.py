import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import column, require_programs, results, summary_bytes, write

import simstudy

HEAD = "f <- function(marker, reference, pi0, pi1"
QUICK = "n=30 replicates=6"


@pytest.fixture(autouse=True)
def _with_r():
    require_programs("Rscript")


def in_r(body, arguments=""):
    write("mine.R", f"{HEAD}{arguments}) {{\n{body}\n}}\n")
    return "methods=[mine.R:f]"


@pytest.mark.parametrize("scenario", ["normal", "rounded"])
def test_proc_equals_np_on_every_replicate(scenario):
    if subprocess.run(["Rscript", "-e", "library(pROC)"], capture_output=True).returncode:
        require_programs("the R package pROC")
    in_r("""
        curve <- pROC::roc(reference, marker, levels = c(0, 1), direction = "<")
        d <- pi0 + pi1 - 1
        auc <- 0.5 + (pROC::auc(curve) - 0.5) / d
        list(auc = c(estimate = auc, se = sqrt(pROC::var(curve)) / d))
    """)
    line = f"scenario={scenario} n=100 replicates=40 intervals=true resamples=20 estimands=[auc]"
    rows = results(f"{line} methods=[NP,mine.R:f]").replicates
    ours, theirs = (part.loc[:, "estimate":"p_value"] for _, part in rows.groupby("method"))
    assert len(theirs.dropna()) == 40
    np.testing.assert_allclose(theirs, ours, atol=1e-12)


def test_one_process_serves_a_worker_and_its_draws_follow_the_replicate():
    methods = in_r("RNGkind(normal.kind = 'Box') ; list(auc = runif(1), pid = Sys.getpid())")
    rows = results(f"{QUICK} se=0.8,0.9 {methods} out=a").replicates
    assert rows["pid"].nunique() == 1
    assert len(set(column(rows, "estimate"))) == 12
    assert results(f"{QUICK} se=0.8,0.9 {methods} out=b jobs=2").replicates["pid"].nunique() <= 2
    assert summary_bytes("a") == summary_bytes("b")


def test_errors_warnings_and_chatter():
    methods = in_r("""
        cat("no newline"); print(1:3); message("hello")
        if (marker[1] > 0.5) stop("no\\tluck é")
        if (marker[1] > 0) warning("shaky")
        list(auc = marker[1], youden = NA)
    """)
    rows = results(f"n=30 replicates=20 {methods} out=d").replicates
    first = np.array([simstudy.replay("d", r).sample.marker[0] for r in range(1, 21)])
    messages = np.select([first > 0.5, first > 0], ["RError: no luck é", "RWarning: shaky"], "")
    assert column(rows, "message") == messages.tolist()
    assert len(set(messages)) == 3
    np.testing.assert_array_equal(column(rows, "estimate"), np.where(first > 0.5, np.nan, first))
    assert set(column(rows, "status", "youden")) == {"error", "nonfinite"}


def test_options_true_statuses_and_a_whole_curve():
    body = """
        stopifnot(identical(label, "it's \\"é\\" \\\\"), identical(grid, c(1, 2.5)), is.null(none))
        t <- sort(unique(marker))
        list(points = t, cdf0 = ecdf(marker[!diseased])(t), cdf1 = ecdf(marker[diseased])(t), k = k)
    """
    in_r(body, ", diseased, label, grid, k = 0, none = 1")
    write(
        "mine.yaml",
        """
        methods: [oracle, {_target_: "mine.R:f", label: 'it''s "é" \\', grid: [1, 2.5], none: null}]
        """,
    )
    rows = results(f"{QUICK} method.f.k=1,2", config_name="mine").replicates
    mine, oracle = (part for _, part in rows.groupby("method"))
    np.testing.assert_allclose(mine["estimate"], oracle["estimate"], atol=1e-12)
    assert mine["k"].tolist() == mine["method.f.k"].tolist()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("quit(status = 3)", "exit status 3"),
        ("tools::pskill(Sys.getpid(), tools::SIGKILL)", "SIGKILL"),
        ("repeat {}", "timeout=1"),
    ],
)
def test_a_crash_or_a_hang_is_one_replicates_failure(fault, reason):
    methods = in_r(f"if (marker[1] > 1) {fault}\nlist(auc = 0.5)")
    rows = results(f"{QUICK} {methods} timeout=1 out=d").replicates
    bad = [simstudy.replay("d", r).sample.marker[0] > 1 for r in range(1, 7)]
    assert any(bad)
    assert [reason in message for message in column(rows, "message")] == bad


def test_a_sourced_file_is_fingerprinted(cli):
    write("mine.R", f"source('helper.R')\n{HEAD}) list(auc = value)")
    write("helper.R", "value <- 0.1")
    assert set(column(results(f"{QUICK} methods=[mine.R:f]").replicates, "estimate")) == {0.1}
    write("helper.R", "value <- 0.2")
    assert "source code of f" in cli("run", *QUICK.split(), "methods=[mine.R:f]", status=2).err


@pytest.mark.parametrize(
    ("source", "more", "cause"),
    [
        ("f <- function(", "", "unexpected end of input"),
        ("library(notThere)", "", "notThere"),
        ("g <- 1", "", "no function f"),
        ("f <- function(x) 1", "", "must take marker, reference, pi0 and pi1"),
        (f"{HEAD}) 0.8", "", "named list"),
        (f"{HEAD}) list(auc = 'a')", "", "must be a number"),
        (f"{HEAD}) list(auc = 1:3)", "", "must be one number"),
        (f"{HEAD}) list(auc = 1)", "method.f.k=1", "no further argument 'k'"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(cli, source, more, cause):
    write("mine.R", source)
    assert cause in cli("run", "methods=[mine.R:f]", *more.split(), "jobs=1", "out=d", status=2).err
    assert not Path("d").exists()


def test_the_absence_of_r_is_a_clear_message(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "Rscript is not on the PATH" in cli("run", in_r("list(auc = 1)"), status=2).err
