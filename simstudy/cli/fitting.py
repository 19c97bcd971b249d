"""`simstudy fit`."""

import contextlib
import subprocess
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from methods.errors import DataWarning
from methods.kernels.caching import cache_folder

from ..analysis.groups import GroupedEvaluation
from ..analysis.options import RECOMMENDED
from ..config.allocation import default_jobs
from ..report.analysis.dependence import explanation
from ..report.analysis.groups import printed
from ..report.analysis.summary import as_summary
from ..report.analysis.text import as_csv, as_json, as_text, cautions, preamble
from ..support.messages import note
from ..workflows.analyse import analyse, evaluation_of

_WARM_UP = """
import simstudy
options = {"marker": "antigen", "reference": "culture", "pi0": 0.9, "pi1": 0.9, "resamples": 20}
simstudy.analyse("example", methods=["RankEM", "NP"], **options)
"""


@contextlib.contextmanager
def _compiling_beside(settings: dict[str, Any]) -> Iterator[None]:
    """While the first fit compiles the spline's kernels, let another core compile the rest."""
    folder, is_default = cache_folder(), not settings.keys() & {"method", "methods"}
    if not (is_default and folder) or any(folder.glob("**/*.nbi")) or default_jobs() < 2:
        yield
        return
    command, quiet = [sys.executable, "-P", "-c", _WARM_UP], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as other:
        try:
            yield
        finally:
            other.terminate()


def fit(options: Namespace) -> None:
    """Analyse a file, and print the results."""
    settings = {key: value for key, value in vars(options).items() if value is not None}
    file, out = settings.pop("file"), settings.pop("out", None)
    form = settings.pop("format", "summary" if sys.stdout.isatty() else "text")
    if out:
        from ..report.analysis.page import check_analysis_folder

        check_analysis_folder(out)
    elif form == "summary":
        settings["methods"] = RECOMMENDED
    with warnings.catch_warnings(), _compiling_beside(settings):
        warnings.simplefilter("ignore", DataWarning)  # they follow the results, where they are seen
        analysis = analyse(file, **settings)
    found = evaluation_of(analysis)
    is_told = False
    if isinstance(found, GroupedEvaluation):
        results, remarks, is_told = printed(found, form)
        print(results, end="", flush=True)
        for text in remarks:
            note(text)
    elif form == "csv":
        print(as_csv(found), end="", flush=True)
        notes = [*explanation(found), *(f"Note: {text}." for text in cautions(found))]
        note("\n".join([*preamble(found), *notes]))
    elif form == "summary":
        summary, is_told = as_summary(found)
        print(summary, flush=True)
    else:
        print(as_json(found) if form == "json" else as_text(found), flush=True)
    for text in () if is_told else analysis.warnings:
        note(f"Warning: {text}.")
    if out:
        note(f"Wrote {analysis.report(out)}")
