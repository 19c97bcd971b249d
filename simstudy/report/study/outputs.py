"""The files and the text that every finished study gets."""

import shutil
from pathlib import Path

from ...summary.aggregation import Summary
from ...summary.records import curves_sheet, differences_sheet, summary_sheet
from ...support.files import write_whole
from ..latex import to_latex
from ..plain_text import to_markdown, to_terminal, wrapped
from ..spreadsheets import to_csv
from .paper import agreement, beside_paper
from .tables import study_tables


def write_tables(summary: Summary, folder: Path) -> None:
    """Write the summaries and the tables."""
    tables = study_tables(summary)
    write_whole(folder / "summary.csv", to_csv(*summary_sheet(summary)))
    write_whole(folder / "differences.csv", to_csv(*differences_sheet(summary)))
    write_whole(folder / "curves.csv", to_csv(*curves_sheet(summary)))
    write_whole(folder / "table.md", "\n".join(map(to_markdown, tables)))
    write_whole(folder / "table.tex", to_latex(tables))


def terminal_text(summary: Summary) -> str:
    """Return the tables, and their agreement with the paper where it has them."""
    width = max(shutil.get_terminal_size().columns, 60)
    parts = [to_terminal(table, width) for table in study_tables(summary)]
    if pairs := beside_paper(summary):
        parts.append(wrapped(agreement(summary, pairs), width))
    return "\n\n".join(parts)
