"""The methods on real references, beside a gold standard.

Usage: python scripts/real_data.py FOLDER [SUBSETS]

The folder holds chexpert.csv and wilms.csv; docs/real-data.md describes them.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy import NP, FitError, InputError, Latent, RankEM, Sample, Subjects, Verified

ALLOWANCES = (0, 0.15, 0.5, 1)
VERIFIED = 120


class RealSet(NamedTuple):
    """A marker, its references and the true status."""

    name: str
    marker: np.ndarray
    references: pd.DataFrame
    gold: np.ndarray


def real_sets(folder: Path) -> Iterator[RealSet]:
    """Yield each finding of the chest X-rays, and the stage of Wilms's tumours."""
    for finding, rows in pd.read_csv(folder / "chexpert.csv").groupby("finding"):
        readers = rows[["reader1", "reader2", "reader3"]]
        yield RealSet(finding, rows["score"].to_numpy(), readers, rows["panel"].to_numpy())
    rows = pd.read_csv(folder / "wilms.csv")
    yield RealSet("Wilms", rows["stage"].to_numpy(), rows[["instit"]], rows["histol"].to_numpy())


def _auc(marker: np.ndarray, labels: np.ndarray, weights: np.ndarray | int = 1) -> float:
    blocks = np.unique(marker, return_inverse=True)[1]
    controls, cases = (np.bincount(blocks, weights * (labels == label)) for label in (0, 1))
    return float(cases @ (controls.cumsum() - controls / 2) / controls.sum() / cases.sum())


def dependence_table(folder: Path) -> pd.DataFrame:
    """Give RankEM each reference's true accuracy, and see which allowance its interval needs."""
    rows = {}
    for name, marker, references, gold in real_sets(folder):
        for column in references:
            labels, truth = references[column].to_numpy(), _auc(marker, gold)
            sample = Sample(marker, labels, 1 - gold[labels == 0].mean(), gold[labels == 1].mean())
            fit = RankEM().fit(sample)
            intervals = [fit.with_dependence(rho).interval("auc") for rho in ALLOWANCES]
            rows[name, column] = {
                "gold": truth,
                "uncorrected": _auc(marker, labels),
                "NP": NP().fit(sample).auc,
                "RankEM": fit.auc,
                "dependence": (fit.auc - truth) / (fit.auc - intervals[-1].estimate),
                **{
                    f"holds up to {rho}": interval.low <= truth <= intervals[0].high
                    for rho, interval in zip(ALLOWANCES, intervals, strict=True)
                },
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def latent_table(folder: Path) -> pd.DataFrame:
    """Set what `Latent` makes of three readers beside the gold standard."""
    rows: dict[str, dict[str, object]] = {}
    for name, marker, references, gold in real_sets(folder):
        if references.shape[1] > 1:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fit = Latent().fit(Subjects(marker, references))
            rows[name] = {"warnings": len(caught)}
            for estimand, truth in (("auc", _auc(marker, gold)), ("prevalence", gold.mean())):
                found = fit.interval(estimand)
                shown = f"{found.estimate:.3f} ({found.low:.3f} to {found.high:.3f})"
                rows[name] |= {f"gold {estimand}": f"{truth:.3f}", estimand: shown}
    return pd.DataFrame.from_dict(rows, orient="index")


def _one_subset(data: RealSet, rng: np.random.Generator) -> dict[str, float]:
    """Draw a cohort from the set, and verify about 120 of it at random."""
    rows = rng.integers(data.gold.size, size=data.gold.size)
    marker, references, status = data.marker[rows], data.references.iloc[rows], data.gold[rows]
    verified, first = rng.random(rows.size) < VERIFIED / rows.size, references.iloc[:, 0].to_numpy()
    weights = verified * (np.bincount(first) / np.bincount(first, verified))[first]
    gold, truth = np.where(verified, status, np.nan), _auc(data.marker, data.gold)
    found = {"weighting": (_auc(marker, status, weights) - truth) ** 2}
    for name, given in (("one", first), ("all", references)):
        fit = Verified().fit(Subjects(marker, given, gold=gold))
        interval = fit.interval("auc", resamples=200, rng=rng)
        found |= {
            name: (fit.auc - truth) ** 2,
            f"covers, {name}": interval.low <= truth <= interval.high,
        }
    return found


def verified_table(folder: Path, subsets: int) -> pd.DataFrame:
    """Return the MSE of `verified`'s AUC over that of weighting alone, and its coverage."""
    table = {}
    for data in real_sets(folder):
        rng, found = np.random.default_rng(2027), []
        for _ in range(subsets):
            with contextlib.suppress(FitError, InputError):
                found.append(_one_subset(data, rng))
        means = pd.DataFrame(found).astype(float).mean()
        means[["one", "all"]] /= means["weighting"]
        table[data.name] = {**means.drop("weighting"), "refused": subsets - len(found)}
    return pd.DataFrame.from_dict(table, orient="index")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = dependence_table(Path(sys.argv[1]))
    print(
        cases.round(3).to_string(),
        cases.filter(like="holds").sum().to_string(),
        latent_table(Path(sys.argv[1])).to_string(),
        sep="\n",
        flush=True,
    )
    if count := int(sys.argv[2]) if sys.argv[2:] else 500:
        errors = verified_table(Path(sys.argv[1]), count)
        print(errors.round(3).to_string())
        print("Geometric means:", np.exp(np.log(errors[["one", "all"]]).mean()).round(3).to_dict())
