"""A file's rows of cells, whatever its encoding, delimiter or format."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from methods import checks
from methods.errors import InputError

from ..support.decoding import decode, detect_encoding
from .cells import looks_numeric, tidy

Row = tuple[int, Sequence[Any]]
"""A row's number in the file, from 1, and its cells."""

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES}
_SAMPLED_ROWS = 200
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


class Grid(NamedTuple):
    """A text file or a sheet. `rows()` starts from the top, and skips empty rows."""

    name: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    guessed_code_page: bool = False


class UnsavedFormula(str):
    """A formula whose value the workbook does not hold. It must not pass for missing."""


def _split(text: str, delimiter: str, first: int = 1, strict: bool = True) -> Iterator[Row]:
    lines = io.StringIO(text)
    if delimiter == SPACES:
        for number, line in enumerate(lines, first):
            if words := _WORD.findall(line.strip()):
                yield number, [quoted or bare for quoted, bare in words]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            end = first + reader.line_num
            if strict and end - number > 1:
                _refuse_swallowed_rows(cells, delimiter, number)
            if "".join(cells).strip():
                yield number, cells
            number = end
    except csv.Error as error:
        if strict:
            raise InputError(
                f"Cannot read row {number}; a quote may be unclosed ({error})"
            ) from None


def _refuse_swallowed_rows(cells: list[str], delimiter: str, number: int) -> None:
    """A quoted cell may span lines, but not lines that are whole rows of the table."""
    for cell in cells:
        if any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in cell.split("\n")[1:]):
            raise InputError(f"A quote opens in row {number} and takes in the next rows; close it")


def _merit(sample: str, delimiter: str, wanted: Sequence[str]) -> tuple[bool, bool, float]:
    """Rank a delimiter: by finding the columns' names, by even rows, and by finding numbers."""
    rows = [
        row for _, row in itertools.islice(_split(sample, delimiter, strict=False), _SAMPLED_ROWS)
    ]
    if not rows:
        return False, False, 0.0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    names = {tidy(name) for name in wanted if not name.isdecimal()}
    named = bool(names) and any(names <= set(map(tidy, row)) for row in rows)
    # Splitting in the wrong place leaves another delimiter between a cell's digits.
    cells = [cell for row in rows for cell in row]
    clean = sum(looks_numeric(cell) and not re.search(r"\d\s+\d", cell) for cell in cells)
    return named and width > 1, width > 1 and count > len(rows) / 2, round(clean / len(cells), 1)


def _text_grid(path: Path, content: bytes, wanted: Sequence[str], options: "Format") -> Grid:
    try:
        text = decode(content, options.encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {options.encoding!r}; try cp1250 or utf-8") from None
    except UnicodeError as error:
        raise InputError(
            f"Cannot decode {path}: {error}. Name its encoding with --encoding"
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not text. Save it as CSV or xlsx, or give --encoding")
    delimiter, first = options.delimiter, 1
    if stated := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name it
        delimiter, text, first = delimiter or stated[1], text[stated.end() :], 2
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=partial(_merit, text[:500_000], wanted=wanted))
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    guessed = (
        options.encoding is None and not content.isascii() and detect_encoding(content) is None
    )
    return Grid(str(path), partial(_split, text, delimiter, first), delimiter, guessed)


def _open_workbook(content: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)


def _sheet_rows(content: bytes, name: str, has_formulas: bool) -> Iterator[Row]:
    def cells(values: bool) -> Iterator[Any]:
        sheet = _open_workbook(content, values)[name]
        sheet.reset_dimensions()  # some programs state too few rows
        return iter(sheet.iter_rows())

    formulas = cells(False) if has_formulas else itertools.repeat(())
    for number, (results, sources) in enumerate(zip(cells(True), formulas, strict=False), 1):
        row = [result.value for result in results]
        for place, (source, result) in enumerate(zip(sources, results, strict=False)):
            if source.data_type == "f" and result.value is None and result.data_type == "n":
                row[place] = UnsavedFormula(source.value)
        if any(map(tidy, row)):
            yield number, row


def _sheet_grids(path: Path, content: bytes, options: "Format") -> list[Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _refuse_size(
                path, sum(part.file_size for part in archive.infolist()), options, " unpacked"
            )
            sheets = [part for part in archive.namelist() if part.startswith("xl/worksheets/")]
            has_formulas = any(re.search(rb"[<:]f[ >]", archive.read(part)) for part in sheets)
        names = [sheet.title for sheet in _open_workbook(content, True).worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it as CSV") from None
    if options.sheet is not None:
        spelt = next((name for name in names if tidy(name) == tidy(options.sheet)), options.sheet)
        names = [checks.choice("sheet", spelt, names)]
    return [
        Grid(f"sheet {name!r}", partial(_sheet_rows, content, name, has_formulas)) for name in names
    ]


class Format(NamedTuple):
    """What the user says of a file. Whatever is None is detected."""

    delimiter: str | None
    encoding: str | None
    sheet: str | None
    max_mb: float


def _refuse_size(path: Path, size: int, options: Format, state: str = "") -> None:
    if size > checks.positive("--max-mb", options.max_mb) * 1e6:
        raise InputError(
            f"{path} is {size / 1e6:,.1f} MB{state}, past the size limit of {options.max_mb:g} MB. "
            "Save only the columns that you need, or raise --max-mb"
        )


def read_grids(path: Path, wanted: Sequence[str], options: Format) -> list[Grid]:
    """Return a text file's grid, or one for each sheet. `wanted` helps to find the delimiter."""
    try:
        _refuse_size(path, path.stat().st_size, options)
        with path.open("rb") as file:  # a pipe has no size until it is read
            content = file.read() if path.is_file() else file.read(int(options.max_mb * 1e6) + 1)
        _refuse_size(path, len(content), options)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None
    if content.startswith(b"PK\x03\x04"):
        return _sheet_grids(path, content, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old or password-protected Excel file. Save it as xlsx or CSV"
        )
    return [_text_grid(path, content, wanted, options)]
