"""Intervals and tests on clustered data: python scripts/cluster_coverage.py [SAMPLES]

Each sample has 40 clusters of 15, within which the marker has a correlation of 0.5.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from simstudy import analyse

CLUSTERS, SIZE, CORRELATION = 40, 15, 0.5
SE, SP, PREVALENCE = 0.9, 0.9, 0.4
STATUSES = {"independent": 0.0, "correlated": 0.5, "shared": 1.0}
"""The correlation, within a cluster, of the normal variable that decides the disease."""
METHODS = ["RankEM", "EM", "NP"]


def _normal(correlation: float, rng: np.random.Generator) -> np.ndarray:
    shared = rng.normal(size=CLUSTERS).repeat(SIZE)
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shared.size)


def clustered(seed: int, statuses: str = "correlated") -> pd.DataFrame:
    """Return a sample with a marker `x`, which is shifted by 1 in disease, and a `useless` one."""
    rng = np.random.default_rng(seed)
    diseased = _normal(STATUSES[statuses], rng) < ndtri(PREVALENCE)
    columns = {
        "x": _normal(CORRELATION, rng) + diseased,
        "useless": _normal(CORRELATION, rng),
        "ref": rng.random(diseased.size) < np.where(diseased, SE, 1 - SP),
        "gold": np.where(rng.random(diseased.size) < 0.3, diseased, np.nan),
        "herd": np.arange(CLUSTERS).repeat(SIZE),
    }
    return pd.DataFrame(columns)


def rates(statuses: str, samples: int, methods: list[str]) -> pd.DataFrame:
    """Return how often each method's intervals cover, and its tests of `useless` reject."""
    truths = {
        "auc": ndtr(0.5**0.5),
        "roc": ndtr(1 + ndtri(0.2)),
        "sensitivity@cutoff=0.5": ndtr(0.5),
    }
    rows = pd.concat(
        analyse(
            clustered(seed, statuses),
            marker=["x", "useless"],
            reference="ref",
            cluster="herd",
            se=SE,
            sp=SP,
            prevalence=PREVALENCE,
            at_cutoff=0.5,
            methods=methods,
            resamples=200,
            seed=seed,
        ).estimates
        for seed in range(samples)
    )
    truth = rows["estimand"].map(truths)
    covers = (rows["lower"] <= truth) & (truth <= rows["upper"])
    rows["rate"] = np.where(rows["marker"] == "x", covers, rows["p_value"] < 0.05)
    tested = (rows["marker"] == "useless") & rows["p_value"].notna()
    shown = rows[truth.notna() & ((rows["marker"] == "x") | tested)]
    return shown.pivot_table("rate", "method", ["marker", "estimand"], sort=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    for name in STATUSES:
        print(f"Statuses {name}:\n{(100 * rates(name, count, METHODS)).round(1)}", flush=True)
