"""The sheets of an xlsx file."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from methods import checks
from methods.errors import InputError

from .cells import tidy
from .grids import Format, Formula, Grid, NumberedRow


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise InputError(f"{name} is not a readable xlsx file ({error}). Save it as CSV") from None


def _open_workbook(content: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)


def _rows(
    name: str, content: bytes, title: str, formulas: bool, stale: bool
) -> Iterator[NumberedRow]:
    def cells(values: bool) -> Iterator[Any]:
        sheet = _open_workbook(content, values)[title]
        sheet.reset_dimensions()  # some programs state too few rows
        return iter(sheet.iter_rows())

    with _readable(name):
        pairs = zip(cells(True), cells(False) if formulas else itertools.repeat(()), strict=False)
        for number, (results, sources) in enumerate(pairs, 1):
            row = [result.value for result in results]
            for place, (source, result) in enumerate(zip(sources, results, strict=False)):
                unsaved = result.value is None and result.data_type == "n"
                if source.data_type == "f" and (unsaved or (stale and result.value is not None)):
                    row[place] = Formula(result.value)
            if any(map(tidy, row)):
                yield number, row


def sheet_grids(name: str, content: bytes, form: Format) -> list[Grid]:
    """Return a grid for each sheet, or for the one that is named."""
    with _readable(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        form.refuse_size(name, sum(part.file_size for part in archive.infolist()), " unpacked")
        sheets = [part for part in archive.namelist() if part.startswith("xl/worksheets/")]
        formulas = any(re.search(rb"[<:]f[ >]", archive.read(part)) for part in sheets)
        titles = [sheet.title for sheet in _open_workbook(content, True).worksheets]
        books = (archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml"))
        stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", book) for book in books)
    if form.sheet is not None:
        spelt = next((title for title in titles if tidy(title) == tidy(form.sheet)), form.sheet)
        titles = [checks.choice("sheet", spelt, titles)]
    return [
        Grid(f"sheet {title!r}", partial(_rows, name, content, title, formulas, stale))
        for title in titles
    ]
