"""The benchmark: python scripts/benchmark [PART ...]

Every figure is a ratio of two things measured in this run. Keep the machine otherwise idle.
"""

import argparse
import os
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import against_r
import fits
import studies

from simstudy.store.provenance import provenance

PARTS = {
    "r": against_r.speed,
    "solvers": fits.solver_agreement,
    "size": fits.sample_size,
    "intervals": fits.interval_cost,
    "profile": fits.profile,
    "workers": studies.workers,
    "memory": studies.memory,
    "files": studies.many_files,
}

parser = argparse.ArgumentParser(prog="benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (all)")
chosen = parser.parse_args().parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
warnings.simplefilter("ignore")
print(", ".join(f"{key} {value}" for key, value in provenance().items()))
for name in chosen:
    print(f"\n## {name}\n", flush=True)
    for line in PARTS[name]():
        print(line, flush=True)
