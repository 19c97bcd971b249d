"""`simstudy fit`."""

import re
import warnings
from argparse import Namespace

from methods.errors import DataWarning, InputError

from ..report.analysis.text import as_csv, as_json, as_text, cautions, preamble
from ..support.messages import note
from ..workflows.analyse import analyse, evaluation_of


def _rate(name: str, text: str | None) -> float | tuple[int, int] | None:
    if text is None:
        return None
    if counts := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text):
        return int(counts[1]), int(counts[2])
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--{name} must be a probability such as 0.97, or counts such as 97/100, not {text!r}"
        ) from None


def fit(options: Namespace) -> None:
    """Analyse a file, and print the results."""
    settings = {key: value for key, value in vars(options).items() if value is not None}
    file, form, out = settings.pop("file"), settings.pop("format"), settings.pop("out", None)
    if "method" in settings:
        settings["methods"] = settings.pop("method")
    if "row_names" in settings:
        settings["row_names"] = settings["row_names"] == "yes"
    for name in ("pi0", "pi1", "se", "sp"):
        settings[name] = _rate(name, settings.get(name))
    if out:
        from ..report.analysis.page import check_analysis_folder

        check_analysis_folder(out)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they follow the results, where they are seen
        analysis = analyse(file, **settings)
    found = evaluation_of(analysis)
    if form == "csv":
        print(as_csv(found), end="", flush=True)
        note("\n".join([*preamble(found), *(f"Note: {text}." for text in cautions(found))]))
    else:
        print(as_json(found) if form == "json" else as_text(found), flush=True)
    for text in analysis.warnings:
        note(f"Warning: {text}.")
    if out:
        note(f"Wrote {analysis.report(out)}")
