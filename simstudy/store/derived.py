"""The files that are made from a folder's manifest and rows, and that must not outlive them."""

import re
from collections.abc import Mapping
from pathlib import Path

from .ownership import is_ours, replace_files

COMMON, MEASURE_VALUES = "summary_common.csv", "measures.json"
SHEETS = ("summary.csv", "differences.csv", "curves.csv", "timing.csv", COMMON)
TEXTS = ("table.md", "table.tex", "design.md", MEASURE_VALUES)
PAGE, FIGURES = "report.html", "figures"

_ON_A_PAGE = re.compile(rb"Files: figures/(\w+)\.pdf and \.png")
_PENDING = (
    '<!DOCTYPE html><meta charset="utf-8"><title>No report yet</title>'
    "<p>This folder's study has changed. Its report is written here when it is finished.</p>"
)


def _figures(folder: Path) -> list[str]:
    """Return a report's figures: those that simstudy wrote, and any others that its page shows."""
    try:
        shown = {name.decode() for name in _ON_A_PAGE.findall((folder / PAGE).read_bytes())}
    except OSError:
        shown = set()
    found = {f"{FIGURES}/{path.name}": path.stem for path in (folder / FIGURES).glob("*.p[nd][gf]")}
    return sorted(name for name, stem in found.items() if stem in shown or is_ours(folder, name))


def replace_report(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Write a page with the files that go with it, and delete the last page's other figures."""
    replace_files(folder, files, _figures(folder))


def remove_derived(folder: Path) -> None:
    """Delete them all. A page gives way to a notice, which asks for a new page at the end."""
    notice = {PAGE: _PENDING} if (folder / PAGE).exists() else {}
    replace_files(folder, notice, [*SHEETS, *TEXTS, *_figures(folder)])
