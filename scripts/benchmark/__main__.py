"""The benchmark: python scripts/benchmark [PART ...]

Every figure is a ratio of two things measured in this run. Keep the machine otherwise idle.
"""

import argparse
import os
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import against_commit
import against_jags
import against_r
import against_simdesign
import fits
import plugins
import studies

from simstudy.support.provenance import provenance

options = argparse.Namespace()
PARTS = {
    "r": against_r.speed,
    "simdesign": against_simdesign.speed,
    "commit": lambda: against_commit.compare(options.against, options.only),
    "plugins": plugins.overhead,
    "solvers": fits.solver_agreement,
    "size": fits.sample_size,
    "intervals": fits.interval_cost,
    "profile": fits.profile,
    "workers": studies.workers,
    "memory": studies.memory,
    "files": studies.many_files,
    "jags": against_jags.speed,
}

parser = argparse.ArgumentParser(prog="benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (all)")
parser.add_argument("--against", default="3a68053", metavar="COMMIT", help="for the part `commit`")
parser.add_argument("--only", default="", metavar="TEXT", help="the measures of `commit` to take")
parser.parse_args(namespace=options)
chosen = options.parts or list(PARTS)
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
warnings.simplefilter("ignore")
print(", ".join(f"{key} {value}" for key, value in provenance().items()))
for name in chosen:
    print(f"\n## {name}\n", flush=True)
    for line in PARTS[name]():
        print(line, flush=True)
