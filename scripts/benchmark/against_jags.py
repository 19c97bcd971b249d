"""CPU time for 1,000 effective draws: `Latent`, beside two normals in JAGS on the same samples."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from simstudy import Latent, Subjects

_SAMPLES = 3


def _subjects(size: int, seed: int) -> Subjects:
    rng = np.random.default_rng(seed)
    diseased = rng.random(size) < 0.4
    references = {
        name: rng.random(size) < np.where(diseased, se, 1 - sp)
        for name, se, sp in (("a", 0.85, 0.92), ("b", 0.8, 0.9))
    }
    return Subjects(rng.normal(1.2 * diseased), references)


def _by_latent(subjects: Subjects) -> float:
    """Return the seconds for a whole fit, with its warm-up and its checks, over five seeds."""
    start = time.process_time()
    fits = [Latent().fit(subjects, np.random.default_rng(seed)) for seed in range(5)]
    return 1000 * (time.process_time() - start) / sum(fit.convergence.effective for fit in fits)


def _by_jags(subjects: Subjects) -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sample.csv")
        rows = np.column_stack([subjects.marker, *subjects.references.values()])
        np.savetxt(file, rows, "%.17g", ",", header="x,a,b", comments="")
        command = ["Rscript", str(Path(__file__).with_name("two_normals.R")), str(file)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, effective = map(float, printed.split())
    return 1000 * seconds / effective


def speed() -> Iterator[str]:
    """Yield a row for each sample of 600 subjects, and then the cost of larger ones."""
    if not (shutil.which("jags") and shutil.which("Rscript")):
        yield "Skipped: this needs JAGS and rjags, as from Debian's jags and r-cran-rjags."
        return
    Latent().fit(_subjects(600, 0))  # which compiles
    yield "| Sample | JAGS, s | Latent, ms | Times faster |\n|---|--:|--:|--:|"
    ratios, own = [], []
    for seed in range(_SAMPLES):
        subjects = _subjects(600, seed)
        jags, latent = _by_jags(subjects), _by_latent(subjects)
        ratios.append(jags / latent)
        own.append(latent)
        yield f"| {seed + 1} | {jags:.1f} | {1000 * latent:.1f} | {ratios[-1]:.0f} |"
    yield f"| Geometric mean | | | {geometric_mean(ratios):.0f} |\n"
    for size in (6000, 60_000, 600_000):
        ratio = _by_latent(_subjects(size, 0)) / geometric_mean(own)
        yield f"At {size:,} subjects, with the sort, it takes {ratio:.2f} times as long."
