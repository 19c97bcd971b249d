"""Finding the header, and taking the chosen columns out of a grid or a data frame."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from methods.checks import suggestion
from methods.errors import InputError

from .cells import MISSING, level_of, looks_numeric, tidy
from .files import SPACES, Grid, Row, UnsavedFormula

_ROWS_SEARCHED = 200


class Column(NamedTuple):
    """A column's name and cells, with each cell's row as the user would count it."""

    name: str
    cells: Sequence[Any]
    rows: Sequence[Any]


class NoSuchColumn(InputError):
    """A grid lacks a column, though another sheet may have it."""


def _place(wanted: str, header: Sequence[Any], width: int, source: str) -> int:
    names = ["" if cell is None else str(cell).strip() for cell in header]
    places = [k for k, name in enumerate(names) if name == wanted.strip()]
    places = places or [k for k, name in enumerate(names) if tidy(name) == tidy(wanted)]
    if len(places) > 1:
        numbers = " and ".join(str(k + 1) for k in places)
        raise InputError(f"Columns {numbers} are all named {wanted!r}; give one by its number")
    if places and wanted.isdecimal() and int(wanted) != places[0] + 1 and 0 < int(wanted) <= width:
        raise InputError(
            f"{wanted} is a column's number, and the name of column {places[0] + 1}; rename that"
        )
    if places:
        return places[0]
    if wanted.isdecimal() and 0 < int(wanted) <= width:
        return int(wanted) - 1
    if wanted.isdecimal() or not header:
        lack = "" if header else ", and no header"
        raise NoSuchColumn(
            f"There is no column {wanted!r}: {source} has {width} columns{lack}. Give columns by "
            "number, from 1. If they were not told apart, give --delimiter"
        )
    raise NoSuchColumn(
        f"{source} has no column {wanted!r}. {suggestion(wanted, filter(None, names))}"
    )


def _filled(cells: Sequence[Any]) -> int:
    """Return the number of cells up to the last that is not empty."""
    return max((place + 1 for place, cell in enumerate(cells) if tidy(cell)), default=0)


def _cell(cells: Sequence[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else None


def _preamble(top: list[Row], wanted: Sequence[str]) -> int:
    """Return how many rows come before the data: any titles, and then the header."""
    names = {tidy(name) for name in wanted if not name.isdecimal()}
    if names:
        found = [len(names & set(map(tidy, cells))) for _, cells in top]
        if max(found):
            return found.index(max(found)) + 1
        # The names are wrong. The last row of words at the top has the ones to suggest.
        return next((k for k, (_, cells) in enumerate(top) if any(map(looks_numeric, cells))), 1)
    *markers, reference = (int(name) - 1 for name in wanted)
    for k, (_, cells) in enumerate(top):
        label = level_of(_cell(cells, reference))
        recurs = label is not None and any(
            level_of(_cell(row, reference)) == label for _, row in top[k + 1 :]
        )
        values = [_cell(cells, marker) for marker in markers]
        alone = sum(bool(tidy(cell)) for cell in cells) == 1 and not looks_numeric(cells[0])
        words = any(tidy(value) not in MISSING and not looks_numeric(value) for value in values)
        title = len(cells) != len(top[-1][1]) and not looks_numeric(cells[0]) and k + 1 < len(top)
        if recurs or not (words or alone or title):
            return k
    return 0


def _check_width(grid: Grid, row: Row, width: int) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    number, cells = row
    short = len(cells) < width and (grid.delimiter == SPACES or len(cells) > 1)
    if _filled(cells) > width or short:
        raise InputError(
            f"Row {number} has {len(cells)} cells where the table has {width}. Mend that row: a "
            "missing cell needs NA, and a comma within a cell needs quotes. Or give --delimiter"
        )


def _data_rows(grid: Grid, rows: Iterator[Row], width: int) -> Iterator[Row]:
    for row in rows:
        if grid.delimiter and len(row[1]) != width:
            _check_width(grid, row, width)
        yield row


def _grid_columns(grid: Grid, wanted: Sequence[str]) -> tuple[list[Column], list[str]]:
    rows = grid.rows()
    top = list(itertools.islice(rows, _ROWS_SEARCHED))
    if not top:
        raise NoSuchColumn(f"{grid.name} is empty")
    skipped = _preamble(top, wanted)
    header, body = list(top[skipped - 1][1]) if skipped else [], top[skipped:]
    if not body:
        raise NoSuchColumn(f"{grid.name} has no rows of data")
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    by_number = all(name.isdecimal() for name in wanted)
    one_short = grid.delimiter in (SPACES, "\t") and len(header) == width - 1 > 1
    if one_short and any(_filled(cells) == width for _, cells in body):
        header.insert(0, "")  # R's write.table gives row names no heading
    if by_number and grid.delimiter and len(header) != width:
        header = []  # a title, then
    width = max(width, len(header)) if not grid.delimiter else (_filled(header) or width)
    places = [_place(name, header, width, grid.name) for name in wanted]
    numbers: list[int] = []
    cells: list[list[Any]] = [[] for _ in places]
    for number, row in _data_rows(grid, itertools.chain(body, rows), width):
        numbers.append(number)
        for place, taken in zip(places, cells, strict=True):
            taken.append(row[place] if place < len(row) else None)
    names = [str(_cell(header, place) or "").strip() or f"column {place + 1}" for place in places]
    columns = [Column(name, column, numbers) for name, column in zip(names, cells, strict=True)]
    for column in columns if not grid.delimiter else ():
        for number, cell in zip(numbers, column.cells, strict=True):
            if isinstance(cell, UnsavedFormula):
                raise InputError(
                    f"Row {number} of {column.name} is a formula with no saved value. "
                    "Open the file in a spreadsheet, and save it"
                )
    _require_distinct(places)
    titles = skipped - bool(header)
    return columns, [f"The data start in row {body[0][0]}, below a title"] if titles else []


def _require_distinct(places: list[int]) -> None:
    if len(set(places)) < len(places):
        raise InputError("The markers and the reference must be different columns")


def file_columns(grids: Sequence[Grid], wanted: Sequence[str]) -> tuple[list[Column], list[str]]:
    """Return the wanted columns, the reference last, from the one grid that has them."""
    found, errors = {}, []
    for grid in grids:
        try:
            found[grid.name] = _grid_columns(grid, wanted)
        except NoSuchColumn as error:
            hint = " The file is not UTF-8, so it may need --encoding." * grid.guessed_code_page
            errors.append(f"{error}{hint}")
    if len(found) > 1:
        raise InputError(f"The columns are in {' and '.join(found)}; choose one with --sheet")
    if not found:
        raise InputError("\n".join(errors) or "The workbook has no sheets")
    return next(iter(found.values()))


def frame_columns(frame: Any, wanted: Sequence[Any]) -> list[Column]:
    """Return the wanted columns of a data frame, by label or else by number from 1."""
    labels = list(frame.columns)
    places = [
        labels.index(name)
        if labels.count(name) == 1
        else _place(str(name), labels, len(labels), "The data frame")
        for name in wanted
    ]
    _require_distinct(places)
    series = (frame.iloc[:, place] for place in places)
    return [
        Column(str(part.name), part.astype(object).where(part.notna(), None).tolist(), frame.index)
        for part in series
    ]
