"""Spoil a gold standard at a known rate, many times, and see which methods recover its AUC.

Usage: python scripts/flipped_labels.py wdbc.csv

The file is the Wisconsin breast cancer data, with the gold standard in `malignant`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from simstudy import EM, NP, ConvergenceWarning, Method, Naive, RankEM, Sample, predictive_values

METHODS: dict[str, Method] = {"RankEM": RankEM(), "EM": EM(), "NP": NP(), "naive": Naive()}


def flipped_aucs(marker: np.ndarray, truth: np.ndarray, rate: float, repeats: int) -> pd.DataFrame:
    """Return each method's AUC, with a row for each random flipping of the labels."""
    pi0, pi1 = predictive_values(1 - rate, 1 - rate, truth.mean())
    rng = np.random.default_rng(1)
    rows = []
    for _ in range(repeats):
        sample = Sample(marker, truth ^ (rng.random(truth.size) < rate), pi0, pi1)
        rows.append({name: method.fit(sample).auc for name, method in METHODS.items()})
    return pd.DataFrame(rows)


def main() -> None:
    """Print the mean AUC, with its sd over the flips, for three markers."""
    parser = argparse.ArgumentParser(description="Flip labels at a known rate, and correct for it.")
    parser.add_argument("file")
    parser.add_argument("--rate", type=float, default=0.15)
    parser.add_argument("--repeats", type=int, default=500)
    arguments = parser.parse_args()
    data = pd.read_csv(arguments.file)
    truth = data["malignant"].to_numpy() == 1
    warnings.simplefilter("once", ConvergenceWarning)
    print("| Marker | Gold standard |", " | ".join(METHODS), "|")
    print("|---|" + "--:|" * (1 + len(METHODS)))
    for name in ("smoothness_mean", "texture_mean", "radius_mean"):
        marker = data[name].to_numpy()
        gold = NP().fit(Sample(marker, truth, 1, 1)).auc
        aucs = flipped_aucs(marker, truth, arguments.rate, arguments.repeats)
        cells = [f"{aucs[method].mean():.3f} ({aucs[method].std():.3f})" for method in METHODS]
        print(f"| {name} | {gold:.3f} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
