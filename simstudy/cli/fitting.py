"""`simstudy fit`."""

import sys
import warnings
from argparse import Namespace

from methods.errors import DataWarning

from ..analysis.groups import GroupedEvaluation
from ..analysis.options import RECOMMENDED
from ..report.analysis.dependence import explanation
from ..report.analysis.groups import printed
from ..report.analysis.summary import as_summary
from ..report.analysis.text import as_csv, as_json, as_text, cautions, preamble
from ..support.messages import note
from ..workflows.analyse import analyse, evaluation_of
from .warming import compiling_beside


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
    with warnings.catch_warnings(), compiling_beside(not settings.keys() & {"method", "methods"}):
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
