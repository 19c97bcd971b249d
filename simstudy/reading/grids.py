"""Rows of cells, as text files and sheets both give them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from methods import checks
from methods.errors import InputError

from . import LARGEST_FILE_MB

NumberedRow = tuple[int, Sequence[Any]]
"""A row's number in the file, from 1, and its cells."""

SPACES = " "


class Format(NamedTuple):
    """What the user says of a file. Whatever is None is detected."""

    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_mb: float = LARGEST_FILE_MB
    row_names: bool | None = None

    @property
    def most_bytes(self) -> int:
        """The size limit."""
        return int(checks.positive("--max-mb", self.max_mb) * 1e6)

    def refuse_size(self, name: str, size: int, state: str = "") -> None:
        """Refuse a file past the limit."""
        if size > self.most_bytes:
            raise InputError(
                f"{name} is {size / 1e6:,.1f} MB or more{state}, past the size limit of "
                f"{self.max_mb:g} MB. Save only the columns that you need, or raise --max-mb"
            )


class Grid(NamedTuple):
    """A text file split in one way, or a sheet. `rows()` starts from the top, and skips empty rows.

    `numbered_by_r` says that each row starts with its number in quotes, as R writes row names.
    """

    name: str
    rows: Callable[[], Iterator[NumberedRow]]
    delimiter: str | None = None
    guessed_code_page: bool = False
    numbered_by_r: bool = False


class Formula(NamedTuple):
    """A formula's saved value, in a workbook that asks for it to be worked out again."""

    value: Any


class Column(NamedTuple):
    """A column's name and cells, with each cell's row as the user would count it.

    `codes` are the numbers behind labelled cells, and `order` the levels of ordered ones.
    """

    name: str
    cells: Sequence[Any]
    rows: Sequence[Any]
    codes: Sequence[Any] | None = None
    order: Sequence[Any] | None = None


class Wanted(NamedTuple):
    """The columns to read, by name or by number from 1. `further` has the other references."""

    markers: Sequence[Any]
    reference: Any
    gold: Any = None
    weights: Any = None
    cluster: Any = None
    further: Sequence[Any] = ()

    @property
    def names(self) -> list[Any]:
        """The markers, the references, and those of the others that are given."""
        others = (x for x in (self.gold, self.weights, self.cluster) if x is not None)
        return [*self.markers, self.reference, *self.further, *others]

    def as_text(self) -> "Wanted":
        """Return the same, with each number as it would be typed."""
        single = (x if x is None else str(x) for x in self[1:-1])
        return Wanted._make([list(map(str, self.markers)), *single, list(map(str, self.further))])

    def require_distinct(self, places: list[int]) -> None:
        """Refuse a column in two roles. Against a gold standard, a reference may be a marker."""
        count, references = len(self.markers), 1 + len(self.further)
        judged = places[count : count + references] if self.gold is not None else []
        others = [place for place in places[:count] if place not in judged] + places[count:]
        if len(set(others)) < len(others):
            raise InputError("The markers, the reference and any others must be different columns")
