"""The files that are made from a folder's manifest and rows, and that must not outlive them."""

import re
from collections.abc import Collection
from pathlib import Path

from ..support.errors import RunError
from ..support.files import write_whole

COMMON = "summary_common.csv"
SHEETS = ("summary.csv", "differences.csv", "curves.csv", "timing.csv", COMMON)
TEXTS = ("table.md", "table.tex", "design.md", "measures.json")
PAGE, FIGURES = "report.html", "figures"

_OUR_FIGURE = re.compile(
    r"(bias|mse|nested_loop|roc|zip|coverage|power|estimates)(_marker\d|_difference)?(_part\d+)?"
)
_PENDING = (
    '<!DOCTYPE html><meta charset="utf-8"><title>No report yet</title>'
    "<p>This folder's study has changed. Its report is written here when it is finished.</p>"
)


def remove_file(path: Path) -> None:
    """Delete one of them, if it is there."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}") from error


def remove_figures(folder: Path, keep: Collection[str] = ()) -> None:
    """Delete a report's figures, and none of the user's own."""
    for path in (folder / FIGURES).glob("*.p[nd][gf]"):
        if _OUR_FIGURE.fullmatch(path.stem) and path.stem not in keep:
            remove_file(path)


def remove_derived(folder: Path) -> None:
    """Delete them all. A page gives way to a notice, which asks for a new page at the end."""
    for name in (*SHEETS, *TEXTS):
        remove_file(folder / name)
    remove_figures(folder)
    if (folder / PAGE).exists():
        write_whole(folder / PAGE, _PENDING)
