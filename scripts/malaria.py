"""Table 3 and Figure 1 of the paper, from the malaria data.

Usage: python scripts/malaria.py FILE [OUT]

FILE has a line for each child: the reference (1 = wet season) and parasites per microlitre.
docs/paper.md says where to get it. The results go to OUT, by default results/malaria.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simstudy import EM, NP, Fit, Naive, Sample, published_folds

HEADER = ["method", "ROC(0.2)", "AUC", "Youden", "pAUC"]
ORANGE, GREEN, BLUE = "#D55E00", "#009E73", "#0072B2"


def read_sample(file: Path) -> Sample:
    """Keep the children with parasites, and lay the authors' folds on them in file order."""
    reference, parasites = np.loadtxt(file, unpack=True, encoding="utf-8-sig")
    infected = parasites != 0
    reference, parasites = reference[infected], parasites[infected]
    folds = published_folds(int((reference == 0).sum()), int((reference == 1).sum()))
    return Sample(np.log(parasites), reference, pi0=1.0, pi1=0.677, folds=folds)


def draw_figure(sample: Sample, fits: dict[str, Fit]) -> Figure:
    """Draw the ROC curves, and the fitted against the observed distribution functions."""
    figure = Figure((9.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    s = np.linspace(0, 1, 1001)
    for (name, fit), colour, dashes in zip(
        fits.items(), (ORANGE, GREEN, BLUE), ("-", ":", "--"), strict=True
    ):
        left.plot([0, *s], [0, *fit.roc(s)], dashes, color=colour, label=name)
    left.set(xlabel="1 − specificity", ylabel="Sensitivity")

    t = np.unique(sample.marker)
    healthy, diseased = fits["EM"].cdf0(t), fits["EM"].cdf1(t)
    wet = (1 - sample.pi1) * healthy + sample.pi1 * diseased
    right.step(t, healthy, where="post", color=ORANGE, label="Dry season, fitted")
    right.step(t, wet, "--", where="post", color="black", label="Wet season, fitted")
    right.ecdf(sample.controls, linestyle=":", color=BLUE, label="Dry season, observed")
    right.ecdf(sample.cases, linestyle="-.", color=GREEN, label="Wet season, observed")
    right.set(xlabel="Log parasites per µl", ylabel="Distribution function")
    for panel, corner in ((left, "lower right"), (right, "upper left")):
        panel.legend(loc=corner, frameon=False)
        panel.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    """Fit the three methods, print the table, and save it with the figure."""
    parser = argparse.ArgumentParser(description="Table 3 and Figure 1, from the malaria data.")
    parser.add_argument("file", type=Path)
    parser.add_argument("out", type=Path, nargs="?", default=Path("results/malaria"))
    arguments = parser.parse_args()
    try:
        sample = read_sample(arguments.file)
    except (OSError, ValueError) as error:
        parser.error(f"cannot use {arguments.file}: {error}")

    grid = list(0.5 * np.logspace(-3, 2, 11))
    em = EM(protocol="published", grid=grid, max_steps=1000).fit(sample)
    naive = Naive(protocol="published", nu=em.penalty).fit(sample)
    fits = {"EM": em, "NP": NP(scale="minmax").fit(sample), "naive": naive}

    rows = [
        [name, *(f"{x:.3f}" for x in (fit.roc(0.2), fit.auc, fit.youden, fit.pauc(0.1, 0.3)))]
        for name, fit in fits.items()
    ]
    lines = [
        f"| {' | '.join(f'{text:>8}' for text in row)} |" for row in (HEADER, ["--:"] * 5, *rows)
    ]
    about = f"n = {sample.n}, m = {sample.m}. Cross-validation selected nu = {em.penalty:g}."
    table = "\n".join([*lines, "", about, ""])
    print(table, end="")

    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "table3.md").write_text(table)
    figure = draw_figure(sample, fits)
    figure.savefig(arguments.out / "figure1.png", dpi=130)
    figure.savefig(arguments.out / "figure1.pdf", metadata={"CreationDate": None})


if __name__ == "__main__":
    main()
