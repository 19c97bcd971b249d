"""This checkout against an earlier commit, in turns, through the command line alone."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

_ROOT = Path(__file__).parents[2]
_FIT = "fit example --marker antigen --reference culture --pi0 0.93 --pi1 0.86"
_TABLE = "run study=table1 jobs=1"
_INTERVALS = "run intervals=true methods=[EM,NP] jobs=1"
_ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an install has its bytecode


class _Tree:
    """Runs one version's commands in a scratch folder, with a kernel cache of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source, self.scratch = source, scratch
        scratch.mkdir()
        self.environment = _ENVIRONMENT | {
            "PYTHONPATH": str(source),
            "NUMBA_CACHE_DIR": str(scratch / "kernels"),
        }

    def start(self, line: str) -> subprocess.Popen[bytes]:
        shutil.rmtree(self.scratch / "results", ignore_errors=True)
        with (self.scratch / "log").open("wb") as log:
            command = [sys.executable, "-P", "-m", "simstudy", *line.split()]
            return subprocess.Popen(
                command, cwd=self.scratch, env=self.environment, stdout=log, stderr=log
            )

    def finish(self, process: subprocess.Popen[bytes]) -> float:
        """Wait for a command, and return its CPU seconds."""
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            raise SystemExit((self.scratch / "log").read_text())
        return usage.ru_utime + usage.ru_stime

    def seconds(self, line: str) -> float:
        start = time.perf_counter()
        self.finish(self.start(line))
        return time.perf_counter() - start


def _first(trees: Sequence[_Tree], line: str) -> list[float]:
    for tree in trees:
        shutil.rmtree(tree.scratch / "kernels", ignore_errors=True)
    return [tree.seconds(line) for tree in trees]


def _on_one_core(trees: Sequence[_Tree], line: str) -> list[float]:
    """Return CPU seconds. Turns of milliseconds make a machine's drift the same for both."""
    processes = [tree.start(line) for tree in trees]
    for process in processes:
        os.sched_setaffinity(process.pid, {max(os.sched_getaffinity(0))})
    return [tree.finish(process) for tree, process in zip(trees, processes, strict=True)]


def _replicate(trees: Sequence[_Tree], line: str, cells: int, count: int) -> list[float]:
    """Return the CPU milliseconds that each further replicate adds."""
    for tree in trees:
        tree.seconds(f"{line} replicates=2")  # which compiles
    few, many = (_on_one_core(trees, f"{line} replicates={k}") for k in (2, 2 + count))
    return [1000 * (b - a) / (cells * count) for a, b in zip(few, many, strict=True)]


def _report(trees: Sequence[_Tree]) -> list[float]:
    for tree in trees:
        if not (tree.scratch / "table").exists():
            tree.seconds("run study=table1 out=table")
    return [tree.seconds("report table") for tree in trees]


def _tests(trees: Sequence[_Tree]) -> list[float]:
    """Time `scripts/test` on copies with their own environments, installed but not compiled."""
    times = []
    for tree in trees:
        copy = tree.scratch / "copy"
        shutil.copytree(tree.source, copy, ignore=shutil.ignore_patterns(".venv", "__pycache__"))
        run = partial(subprocess.run, env=_ENVIRONMENT, stdout=subprocess.DEVNULL, check=True)
        run([copy / "scripts/test", "--collect-only"], stderr=subprocess.DEVNULL)
        start = time.perf_counter()
        run([copy / "scripts/test"])
        times.append(time.perf_counter() - start)
    return times


_MEASURES: dict[str, tuple[Callable[[Sequence[_Tree]], list[float]], int]] = {
    "First `fit example`, s": (partial(_first, line=_FIT), 3),
    "First `run`, s": (partial(_first, line="run replicates=20"), 3),
    "A replicate of Table 1, ms": (partial(_replicate, line=_TABLE, cells=9, count=400), 1),
    "The same, default solver, ms": (
        partial(_replicate, line=f"{_TABLE} protocol=default", cells=9, count=800),
        1,
    ),
    "A replicate with intervals, EM and NP, ms": (
        partial(_replicate, line=_INTERVALS, cells=1, count=300),
        1,
    ),
    "`report` on Table 1, s": (_report, 5),
    "`scripts/test`, s": (_tests, 1),
}
"""Each with its number of turns."""


def compare(commit: str, only: str = "") -> Iterator[str]:
    """Yield a row for each measure whose name holds `only`, as medians over its turns."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        subprocess.run(["git", "clone", "--quiet", _ROOT, source], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=source, check=True)
        trees = _Tree(source, Path(folder, "then")), _Tree(_ROOT, Path(folder, "now"))
        yield f"| Measure | {commit} | This checkout | Times faster |"
        yield "|---|--:|--:|--:|"
        for name, (measure, turns) in _MEASURES.items():
            if only in name:
                then, now = map(median, zip(*(measure(trees) for _ in range(turns)), strict=True))
                yield f"| {name} | {then:.3g} | {now:.3g} | {then / now:.2f} |"
