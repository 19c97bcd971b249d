"""Kernels compile once, wherever the package lies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

PROGRAM = """
import numpy as np
from methods.kernels.curves import area
assert area(np.array([0.5, 1.0]), np.array([0.0, 1.0])) == 0.75
print(sum(area.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    """Start a process on a copy of the package where no cache folder can be made."""
    shutil.copytree(ROOT / "methods", "methods", ignore=shutil.ignore_patterns("__pycache__"))
    Path("methods/kernels/__pycache__").touch()  # unlike permissions, this stops root too
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    return lambda: subprocess.Popen(
        [sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE
    )


def cache_hits(process):
    printed = process.communicate()[0]
    assert process.returncode == 0
    return int(printed)


def test_many_processes_start_at_once_on_a_read_only_install(start):
    for process in [start() for _ in range(5)]:
        cache_hits(process)
    assert cache_hits(start()) == 1
    assert list(Path("cache/simstudy").rglob("*.nbc"))


def test_an_edit_to_any_kernel_compiles_afresh(start):
    cache_hits(start())
    with open("methods/kernels/lanes.py", "a") as file:
        file.write("# edited\n")
    assert cache_hits(start()) == 0


def test_kernels_run_with_nowhere_to_cache(start):
    Path("cache").touch()
    assert cache_hits(start()) == 0
