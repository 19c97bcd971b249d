"""The shell's tilde, a full disk behind standard output, and the CPU's name."""

import os
import subprocess
from pathlib import Path

import pytest
from helpers import SIMSTUDY, write

import simstudy
from simstudy.reading.dataset import EXAMPLE
from simstudy.support import provenance

RUN = "run", "n=20", "replicates=2", "methods=[NP]", "jobs=1"


@pytest.mark.usefixtures("figures_if_slow")
def test_a_tilde_is_the_home_folder_wherever_a_path_is_given(cli, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").resolve()))
    write("home/conf/study/mine.yaml", "se: 0.8")
    write("home/data.csv", EXAMPLE.read_bytes())
    cli(*RUN, "study=mine", "--config-dir=~/conf", "out=~/study")
    cli("merge", "~/study", "--out=~/merged")
    assert "2 finished" in cli("status", "~/merged").out
    assert set(simstudy.load("~/merged").summary["se"]) == {0.8}
    data = "~/data.csv", "--marker=antigen", "--reference=culture", "--pi0=1", "--pi1=1"
    cli("fit", *data, "--method=NP", "--resamples=20", "--out=~/analysis")
    assert Path("home/analysis/report.html").exists()
    assert os.listdir() == ["home"]


@pytest.mark.slow_but("words1")
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [("status", "d"), ("fit", "--help")])
def test_a_full_disk_behind_standard_output_gets_one_line(finished, words):
    finished("d", *RUN[1:])
    environment = {k: x for k, x in os.environ.items() if k != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*SIMSTUDY, *words], stdout=full, stderr=subprocess.PIPE, env=environment
        )
    assert done.returncode == 1
    assert done.stderr == b"simstudy: Cannot write the output: No space left on device\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "cpu family\t: 25\nmodel\t\t: 1\nmodel name\t: AMD EPYC\nstepping\t: 1\n\nmodel\t: 9\n",
            "AMD EPYC (family 25, model 1, stepping 1)",
        ),
        ("CPU implementer\t: 0x41\nCPU part\t: 0xd0c\n", " (implementer 0x41, part 0xd0c)"),
    ],
)
def test_the_cpu_has_its_models_numbers(monkeypatch, text, expected):
    write("cpuinfo", text)
    monkeypatch.setattr(provenance, "_CPU_INFO", Path("cpuinfo"))
    assert provenance.cpu_name().endswith(expected)
