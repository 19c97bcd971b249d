"""Print a table of docs/methods.md, from the study `held_out`, `assays` or `large_samples`.

Usage: python scripts/rank_em_targets.py results/held_out
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

STRONG = 0.97
HELD_OUT = (
    *("truncated", "trapezoids", "islands", "half_normal"),
    *("three_grades", "zero_inflated", "triangular", "laplace"),
)


def report(summary: pd.DataFrame) -> str:
    """Return a row for each scenario, over its designs and estimands, and one for all."""
    rows = summary.fillna({"s": 0.2}).query("estimand != 'cutoff'")
    aucs = rows[rows["estimand"] == "auc"].groupby("scenario", sort=False)["truth"].first()
    keys = ["scenario", "n", "estimand", "s"]
    ours, ems = (rows[rows["method"] == name].set_index(keys) for name in ("RankEM", "EM"))
    cells = ours.assign(ratio=ours["mse"] / ems["mse"]).reset_index()
    parts = {f"`{name}`": cells[cells["scenario"] == name] for name in aucs.sort_values().index}
    lines = [
        "| Scenario | AUC | MSE over EM's (worst) | Coverage (lowest) | Lowest in the tail |",
        "|---|--:|--:|--:|--:|",
    ]
    for name, part in (parts | {"**All**": cells}).items():
        auc, main = aucs.get(name.strip("`")), part[part["s"] == 0.2]
        ratios = main["ratio"] if auc else main["ratio"][main["scenario"].map(aucs) < STRONG]
        coverage, tail = 100 * main["coverage"], 100 * part["coverage"][part["s"] < 0.2]
        lines.append(
            f"| {name} | {f'{auc:.3f}' if auc else ''} "
            f"| {np.exp(np.log(ratios).mean()):.2f} ({ratios.max():.2f}) "
            f"| {coverage.mean():.1f} ({coverage.min():.1f}) | {tail.min():.1f} |"
        )
    return "\n".join(lines)


def coverage_report(summary: pd.DataFrame) -> str:
    """Return each scenario's lowest coverage over the sizes, and its bias at the largest."""
    lines = [
        "| Scenario | Held out | AUC | ROC(s) | Youden | Cutoff | Bias of AUC, in sd |",
        "|---|---|--:|--:|--:|--:|--:|",
    ]
    for name, part in summary.groupby("scenario", sort=False):
        lowest = 100 * part.groupby("estimand")["coverage"].min()
        shown = lowest[["auc", "roc", "youden", "cutoff"]].map("{:.1f}".format).replace("nan", "")
        largest = part[part["estimand"] == "auc"].sort_values("n").iloc[-1]
        lines.append(
            f"| `{name}` | {'yes' if name in HELD_OUT else ''} | {' | '.join(shown)} "
            f"| {largest['bias'] / largest['sd']:z.1f} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    found = pd.read_csv(Path(sys.argv[1], "summary.csv"))
    print(report(found) if "EM" in set(found["method"]) else coverage_report(found))
