"""A user's cheap method, here and in R's SimDesign, as whole commands on one core."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

_HERE = Path(__file__).resolve().parent
_FEW, _FURTHER, _ROUNDS = 100, 20_000, 5
_METHODS = {
    "The same R function": f"{_HERE / 'wilcoxon.R'}:wilcoxon",
    "The same in Python": f"{_HERE / 'wilcoxon.py'}:wilcoxon",
    "Built-in NP": "NP",
}
_ABSENT = (
    "This part needs R's SimDesign: `micromamba create -p DIR -c conda-forge r-simdesign`, or "
    '`install.packages("SimDesign")`. Put its Rscript on the PATH, or name it in SIMDESIGN_RSCRIPT.'
)


def _in_simdesign(rscript: str, replicates: int) -> list[str]:
    return [rscript, str(_HERE / "simdesign.R"), str(_HERE / "wilcoxon.R"), str(replicates)]


def _in_simstudy(method: str, replicates: int) -> list[str]:
    overrides = f"methods=['{method}']", f"replicates={replicates}", "jobs=1"
    return [sys.executable, "-P", "-m", "simstudy", "run", *overrides]


def _clocks() -> np.ndarray:
    """Return the wall time, and the CPU time of the processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])


def _seconds(command: list[str], rscript: str) -> np.ndarray:
    """Run a command on one core, with this R."""
    path = os.pathsep.join([os.path.dirname(rscript), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        start = _clocks()
        subprocess.run(
            command,
            cwd=folder,
            env=os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": ""},
            preexec_fn=partial(os.sched_setaffinity, 0, {max(os.sched_getaffinity(0))}),
            capture_output=True,
            check=True,
        )
        return _clocks() - start


def _find_rscript() -> str | None:
    rscript = shutil.which(os.environ.get("SIMDESIGN_RSCRIPT", "Rscript"))
    if not rscript:
        return None
    loading = subprocess.run([rscript, "-e", "library(SimDesign)"], capture_output=True)
    return None if loading.returncode else os.path.abspath(rscript)


def speed() -> Iterator[str]:
    """Time what a further replicate adds at n = m = 300: drawing, fitting, keeping, summarising."""
    if not (rscript := _find_rscript()):
        yield _ABSENT
        return
    commands: dict[str, Callable[[int], list[str]]] = {"SimDesign": partial(_in_simdesign, rscript)}
    commands |= {name: partial(_in_simstudy, method) for name, method in _METHODS.items()}
    for command in commands.values():
        _seconds(command(_FEW), rscript)  # which compiles
    rounds = [
        [
            [_seconds(x(count), rscript) for count in (_FEW, _FEW + _FURTHER)]
            for x in commands.values()
        ]
        for _ in range(_ROUNDS)
    ]
    short, long = np.median(rounds, axis=0).transpose(1, 0, 2)
    added = 1000 * (long - short) / _FURTHER
    yield f"| Study | {_FEW} replicates, s | Each further, ms | Times faster | By CPU time |"
    yield "|---|--:|--:|--:|--:|"
    for name, (start, _), each in zip(commands, short, added, strict=True):
        wall, cpu = added[0] / each
        yield f"| {name} | {start:.1f} | {each[0]:.3f} | {wall:.2f} | {cpu:.2f} |"
