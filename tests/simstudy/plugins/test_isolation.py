"""What runs is what was fingerprinted, and no plug-in affects anything else."""

import importlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import bring_faulty_methods, column, results, summary_bytes, write, write_plugin

CONSTANT = """
class M:
    def fit(self, sample, rng=None):
        {}
        return {{"auc": value}}
"""
QUICK = "n=20 replicates=2"


def aucs(line):
    rows = results(f"{QUICK} {line}").replicates
    return column(rows[rows["replicate"] == 2], "estimate")


def test_a_method_that_changes_its_sample_spoils_no_other():
    bring_faulty_methods()
    summary = results("n=100 se=0.75 replicates=50 methods=[plugins.py:Blind,NP]").summary
    assert column(summary, "bias") == pytest.approx([-0.143, -0.018], abs=5e-4)


@pytest.mark.slow_but("sample.marker")
@pytest.mark.parametrize(
    "body",
    [
        "sample.marker.flags.writeable = True; sample.marker[:] = 0; sample.ranking.counts[:] = 1",
        "import simstudy; simstudy.NP.fit = simstudy.EM.fit = None; rng.random(99)",
        "warnings.simplefilter('error'); np.seterr(all='raise'); os.chdir('/')",
    ],
)
def test_nothing_that_a_method_does_reaches_another(body):
    write_plugin(body=body)
    write_plugin(
        "other.py", body="np.log(0.0); self.shift = rng.random() + os.path.exists('mine.py')"
    )
    others = "NP,EM,{name:Other,_target_:other.py:Mine}"
    both = results(f"{QUICK} methods=[mine.py:Mine,{others}] out=a").replicates
    alone = results(f"{QUICK} methods=[{others}] out=b").replicates
    assert both.query("method != 'Mine'").reset_index(drop=True).equals(alone)


def test_each_file_gets_its_own_helper():
    for version in (1, 2):
        write(f"v{version}/m.py", CONSTANT.format("from helper import value"))
        write(f"v{version}/helper.py", f"value = 0.{version}")
    write("e.py", "def own(fit):\n    import helper\n    return helper.value")
    write("helper.py", "value = 0.3")
    methods = "methods=[{name:A,_target_:v1/m.py:M},{name:B,_target_:v2/m.py:M},NP]"
    rows = results(f"{QUICK} {methods} estimands=[auc,e.py:own]").replicates
    assert column(rows, "estimate")[:4] == [0.1, 0.1, 0.2, 0.2]
    assert column(rows, "estimate", "own")[4:] == [0.3, 0.3]


def test_a_run_leaves_the_users_imports_and_settings_as_they_were(monkeypatch):
    opening = "import sys, warnings, numpy\nsys.path.insert(0, 'lib')\nimport vendored\n"
    opening += "warnings.simplefilter('error')\nnumpy.seterr(all='raise')\n"
    write("lib/vendored.py", "")
    write("usermod.py", "VERSION = 1\n")
    write("m.py", opening + CONSTANT.format("import usermod; value = usermod.VERSION"))
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("usermod")
    aucs("methods=[NP] out=first")  # the libraries may add filters and finders when imported
    before = sys.meta_path[:], sys.path[:], warnings.filters[:], np.geterr()
    assert aucs("methods=[m.M]") == [1]
    assert (sys.meta_path, sys.path, warnings.filters, np.geterr()) == before
    assert sys.modules["usermod"] is module
    assert not {"m", "vendored"} & sys.modules.keys()
    write("usermod.py", "VERSION = 22\n")
    assert importlib.reload(module).VERSION == 22
    del sys.modules["usermod"]


@pytest.mark.slow_but("1")
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edited_package_on_the_path_runs_anew(monkeypatch, jobs):
    write("site/kit/__init__.py", CONSTANT.format("from .part import value"))
    monkeypatch.syspath_prepend(Path("site").resolve())
    for value in (0.1, 0.2):
        write("site/kit/part.py", f"value = {value}")
        assert aucs(f"methods=[kit.M] replace=true jobs={jobs}") == [value]


def test_an_edited_package_with_compiled_code_asks_for_a_restart(cli, monkeypatch):
    write("site/compiled_kit/fast.so", "")
    write("site/compiled_kit/__init__.py", CONSTANT.format("value = 0.1"))
    monkeypatch.syspath_prepend(Path("site").resolve())
    assert aucs("methods=[compiled_kit.M]") == [0.1]
    write("site/compiled_kit/__init__.py", CONSTANT.format("value = 0.2"))
    assert "Restart Python" in cli("run", "methods=[compiled_kit.M]", "replace=true", status=2).err


@pytest.mark.slow
def test_an_edit_during_a_run_does_not_reach_it():
    edit = "open('helper.py', 'w').write('value = 0.9'); from helper import value"
    write("m.py", CONSTANT.format(edit))
    write("helper.py", "value = 0.1")
    assert aucs("methods=[m.py:M] jobs=2") == [0.1]


def test_listed_files_are_fingerprinted(cli):
    source = CONSTANT.format("value = float(open('w.csv').read())") + "    files = ['w.csv']"
    write("m.py", source)
    assert "no such file" in cli("run", "methods=[m.py:M]", status=2).err
    write("w.csv", "0.1")
    assert aucs("methods=[m.py:M]") == [0.1]
    write("w.csv", "0.2")
    assert (
        "source code of M differs" in cli("run", *QUICK.split(), "methods=[m.py:M]", status=2).err
    )
    assert aucs("methods=[m.py:M] replace=true") == [0.2]


def test_a_listed_file_that_changes_during_a_run_stops_it(cli):
    write(
        "m.py",
        CONSTANT.format("open('w.csv', 'a').write('x'); value = 0") + "    files = ['w.csv']",
    )
    write("w.csv", "")
    assert "has changed since" in cli("run", *QUICK.split(), "methods=[m.py:M]", status=1).err


@pytest.mark.slow
def test_a_plugin_can_use_dataclasses_pickle_and_processes(cli):
    write(
        "m.py",
        """
        from __future__ import annotations
        import dataclasses, multiprocessing, pickle

        def half(x):
            return x / 2

        @dataclasses.dataclass
        class M:
            value: float = 1.0

            def fit(self, sample, rng=None):
                print("chatter")
                with multiprocessing.get_context("fork").Pool(1) as pool:
                    return {"auc": pool.apply(half, [pickle.loads(pickle.dumps(self)).value])}
        """,
    )
    assert aucs("methods=[m.py:M] out=a") == [0.5]
    assert "chatter" not in cli("run", *QUICK.split(), "methods=[m.py:M]", "jobs=2", "out=b").out
    assert summary_bytes("a") == summary_bytes("b")
