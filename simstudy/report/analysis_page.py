"""The folder that `simstudy fit --out` writes."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from methods.errors import InputError

from ..data.sensitivity import sensitivity
from ..store.files import write_whole
from ..store.provenance import provenance
from .analysis_figures import analysis_drawings, fits_of
from .analysis_text import as_csv, legend, preamble, sections
from .drawing import FIGURES, save_drawings
from .outputs import PAGE
from .pages import render
from .spreadsheets import to_csv

if TYPE_CHECKING:
    from ..data.analysis import Analysis

_FILES = (PAGE, "estimates.csv", "posterior.csv", "sensitivity.csv", FIGURES)
_OWN_PAGE = b'<h2 id="analysis">'
_REACH, _STEPS = 0.15, 13


def check_analysis_folder(folder: Path) -> None:
    """Refuse a folder where the output would replace anything but an earlier analysis."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out names a folder")
    taken = [name for name in (*_FILES, "manifest.json") if (folder / name).exists()]
    if taken and not ((folder / PAGE).is_file() and _OWN_PAGE in (folder / PAGE).read_bytes()):
        raise InputError(
            f"{folder} holds a {taken[0]} that is not from `simstudy fit`; name another folder"
        )


def _sensitivity_curves(analysis: "Analysis") -> pd.DataFrame:
    frames = []
    for data in analysis._markers:
        for name, (method, fit, orientation) in list(fits_of(analysis, data).items())[:1]:
            sample = fit._sample
            assert sample is not None
            for varied, stated, other in (
                ("pi0", sample.pi0, sample.pi1),
                ("pi1", sample.pi1, sample.pi0),
            ):
                lowest = min(max(stated - _REACH, 1.05 - other), stated)
                grid = {varied: np.linspace(lowest, min(stated + _REACH, 1), _STEPS)}
                s, pauc = float(analysis._targets.points[0]), analysis._targets.pauc
                frame = sensitivity(
                    method, sample, pi0=grid.get("pi0"), pi1=grid.get("pi1"), s=s, pauc=pauc
                )
                frame["cutoff"] = orientation.backwards(frame["cutoff"])
                frames.append(
                    pd.DataFrame({"marker": data.name, "method": name, "varied": varied, **frame})
                )
    return pd.concat(frames, ignore_index=True)


def _frame_csv(frame: pd.DataFrame) -> str:
    columns = list(frame.columns)
    return to_csv(
        columns, (dict(zip(columns, row, strict=True)) for row in frame.itertuples(False, None))
    )


def write_analysis(analysis: "Analysis", folder: Path) -> Path:
    """Write the page, the figures and the CSV files."""
    check_analysis_folder(folder)
    curves, posterior = _sensitivity_curves(analysis), analysis.posterior
    posterior.insert(0, "row", posterior.index)
    pictures = save_drawings(analysis_drawings(analysis, curves), folder / FIGURES)
    html = render(
        "analysis.html",
        title=f"ROC analysis of {' and '.join(analysis._dataset.markers)}",
        warnings=analysis.warnings,
        preamble=preamble(analysis),
        sections=sections(analysis),
        legend=legend(analysis),
        pictures=pictures,
        provenance=provenance(),
    )
    write_whole(folder / PAGE, html)
    write_whole(folder / "estimates.csv", as_csv(analysis))
    write_whole(folder / "posterior.csv", _frame_csv(posterior))
    write_whole(folder / "sensitivity.csv", _frame_csv(curves))
    return folder / PAGE
