"""This checkout against an earlier commit, in turns, through the command line alone."""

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
from statistics import median

_ROOT = Path(__file__).parents[2]
_ROUNDS = 3
_FIT = "fit example --marker antigen --reference culture --pi0 0.93 --pi1 0.86"
_TABLE = "run study=table1 jobs=1"
_INTERVALS = "run intervals=true methods=[EM,NP] jobs=1"


class _Tree:
    """Runs one version's commands in a scratch folder, with a kernel cache of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self._scratch = scratch
        scratch.mkdir()
        self._environment = os.environ | {
            "PYTHONPATH": str(source),
            "NUMBA_CACHE_DIR": str(scratch / "kernels"),
        }

    def _run(self, line: str) -> tuple[float, float]:
        """Return a command's wall and CPU seconds."""
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        command = [sys.executable, "-P", "-m", "simstudy", *line.split()]
        subprocess.run(
            command, cwd=self._scratch, env=self._environment, capture_output=True, check=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        return time.perf_counter() - start, cpu

    def _clear(self, name: str) -> None:
        shutil.rmtree(self._scratch / name, ignore_errors=True)

    def first(self, line: str) -> float:
        self._clear("kernels")
        self._clear("results")
        return self._run(line)[0]

    def replicate(self, line: str, cells: int, count: int) -> float:
        """Return the CPU milliseconds that each further replicate adds."""
        seconds = []
        for replicates in (2, 2, 2 + count):  # the first compiles
            self._clear("results")
            seconds.append(self._run(f"{line} replicates={replicates}")[1])
        return 1000 * (seconds[2] - seconds[1]) / (cells * count)

    def report(self) -> float:
        if not (self._scratch / "table").exists():
            self._run("run study=table1 out=table")
        return self._run("report table")[0]


_MEASURES: dict[str, Callable[[_Tree], float]] = {
    "First `fit example`, s": partial(_Tree.first, line=_FIT),
    "First `run`, s": partial(_Tree.first, line="run replicates=20"),
    "A replicate of Table 1, ms": partial(_Tree.replicate, line=_TABLE, cells=9, count=300),
    "The same, default solver, ms": partial(
        _Tree.replicate, line=f"{_TABLE} protocol=default", cells=9, count=500
    ),
    "A replicate with intervals, EM and NP, ms": partial(
        _Tree.replicate, line=_INTERVALS, cells=1, count=200
    ),
    "`report` on Table 1, s": _Tree.report,
}


def compare(commit: str, only: str = "") -> Iterator[str]:
    """Yield a row for each measure whose name holds `only`, as medians over a few turns."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        source.mkdir()
        archive = subprocess.run(
            ["git", "archive", commit], cwd=_ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x"], cwd=source, input=archive.stdout, check=True)
        trees = _Tree(source, Path(folder, "then")), _Tree(_ROOT, Path(folder, "now"))
        yield f"| Measure | {commit} | This checkout | Times faster |"
        yield "|---|--:|--:|--:|"
        for name, measure in _MEASURES.items():
            if only in name:
                turns = [[measure(tree) for tree in trees] for _ in range(_ROUNDS)]
                then, now = map(median, zip(*turns, strict=True))
                yield f"| {name} | {then:.3g} | {now:.3g} | {then / now:.2f} |"
