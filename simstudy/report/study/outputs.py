"""The files and the text that every finished study gets."""

import shutil
from pathlib import Path

from ...store.derived import COMMON, remove_file
from ...store.manifest import Command
from ...summary.aggregation import Summary
from ...summary.records import curves_sheet, differences_sheet, summary_sheet, timing_sheet
from ...support.files import write_whole
from ..latex import to_latex
from ..plain_text import sections_to_markdown, to_markdown, to_terminal, wrapped
from ..spreadsheets import to_csv
from .design import design_sections, regenerating
from .paper import agreement, beside_paper
from .tables import study_tables


def write_sheets(summary: Summary, folder: Path) -> None:
    """Write the CSV files, which no view changes."""
    write_whole(folder / "summary.csv", to_csv(*summary_sheet(summary)))
    write_whole(folder / "differences.csv", to_csv(*differences_sheet(summary)))
    write_whole(folder / "curves.csv", to_csv(*curves_sheet(summary)))
    write_whole(folder / "timing.csv", to_csv(*timing_sheet(summary)))


def write_texts(summary: Summary, command: Command, folder: Path) -> None:
    """Write the tables and the design, with the numbers behind them if summary.csv lacks those."""
    tables = study_tables(summary)
    write_whole(folder / "table.md", "\n".join(map(to_markdown, tables)))
    write_whole(folder / "table.tex", to_latex(tables))
    design = summary.study.title, design_sections(summary), regenerating(summary, command)
    write_whole(folder / "design.md", sections_to_markdown(*design))
    if summary.view.common:
        write_whole(folder / COMMON, to_csv(*summary_sheet(summary)))
    else:
        remove_file(folder / COMMON)


def terminal_text(summary: Summary) -> str:
    """Return the tables, and their agreement with the paper where it has them."""
    width = max(shutil.get_terminal_size().columns, 60)
    parts = [to_terminal(table, width) for table in study_tables(summary)]
    if pairs := beside_paper(summary):
        parts.append(wrapped(agreement(summary, pairs), width))
    return "\n\n".join(parts)
