"""Rows of cells, as text files and sheets both give them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from methods import checks
from methods.arrays import Integers
from methods.errors import InputError

from . import LARGEST_FILE_MB
from .cells import level_of, limit_of, looks_numeric, tidy
from .conditions import splits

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


@contextmanager
def readable(name: str, kind: str, advice: str = "Save it as CSV") -> Iterator[None]:
    """Name a damaged file, for which no library has any one error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is not a readable {kind} file ({error}). {advice}") from None


class MergedCells(NamedTuple):
    """The place of a block's first column, and the numbers of its first and last rows."""

    place: int
    first: int
    last: int


class Grid(NamedTuple):
    """A text file split in one way, or a sheet. `rows()` starts from the top, and skips empty rows.

    `numbered_by_r` says that each row starts with its number in quotes, as R writes row names.
    A sheet may have `merged` cells, and the numbers of `hidden` rows.
    """

    name: str
    rows: Callable[[], Iterator[NumberedRow]]
    delimiter: str | None = None
    guessed_code_page: bool = False
    numbered_by_r: bool = False
    merged: Sequence[MergedCells] = ()
    hidden: Collection[int] = ()


class Formula(NamedTuple):
    """A formula's saved value, in a workbook that asks for it to be worked out again."""

    value: Any


class Column(NamedTuple):
    """A column's name and cells, with each cell's row as the user would count it.

    `labels` has the words for some codes, `absent` the codes that the file declares to be missing,
    and `order` the levels of ordered categories.
    """

    name: str
    cells: Sequence[Any]
    rows: Sequence[Any]
    labels: Mapping[Any, str] = {}
    absent: Collection[Any] = ()
    order: Sequence[Any] | None = None

    def take(self, places: Integers) -> "Column":
        """Return some rows, given in their order."""
        if len(places) == len(self.cells):
            return self
        cells, rows = list(self.cells), list(self.rows)
        return self._replace(cells=[cells[k] for k in places], rows=[rows[k] for k in places])

    def shown(self, cell: Any) -> Any:
        """Return a cell's label, or the cell if it has none."""
        return self.labels.get(cell, cell)

    def lacks(self, cell: Any, missing: Collection[str]) -> bool:
        """Return whether a cell is missing: by the file's word, by its code, or by its label."""
        if cell is None or cell in self.absent or level_of(cell, missing) is None:
            return True
        return cell in self.labels and level_of(self.labels[cell], missing) is None

    def has_numeric_labels(self, missing: Collection[str]) -> bool:
        """Return whether the codes only stand for numbers, as Stata's `encode` leaves them."""
        used = [x for x in set(self.cells) if not self.lacks(x, missing)] if self.labels else []
        texts = [tidy(self.labels.get(cell)) for cell in used]
        return any(map(looks_numeric, texts)) and all(
            looks_numeric(x) or limit_of(x) for x in texts
        )

    def by_labels(self, missing: Collection[str]) -> "Column":
        """Return the column with its labels in place of its codes."""
        shown = {x: None if self.lacks(x, missing) else self.shown(x) for x in set(self.cells)}
        return Column(self.name, [shown[cell] for cell in self.cells], self.rows)


class Wanted(NamedTuple):
    """The columns to read, by name or by number from 1. `further` has the other references.

    A reference, the gold standard and each of `where` may be a condition on a column.
    """

    markers: Sequence[Any]
    reference: Any
    gold: Any = None
    weights: Any = None
    cluster: Any = None
    further: Sequence[Any] = ()
    by: Any = None
    where: Sequence[Any] = ()
    population: Any = None

    def split(self) -> tuple["Wanted", list[range]]:
        """Take each reference such as a+b for its parts, and return the places of each one's."""
        references, joined = list[Any](), []
        for given in (self.reference, *self.further):
            parts = [x.strip() for x in given.split("+")] if isinstance(given, str) else []
            if len(parts) > 1 and all(parts):
                joined.append(range(len(references), len(references) + len(parts)))
                references += parts
            else:
                references.append(given)
        return self._replace(reference=references[0], further=references[1:]), joined

    @property
    def roles(self) -> list[tuple[str, Any]]:
        """Each column's role and name: the markers, the references, and any others."""
        single = {
            "gold": self.gold,
            "weights": self.weights,
            "cluster": self.cluster,
            "by": self.by,
            "population": self.population,
        }
        return [
            *(("marker", name) for name in self.markers),
            *(("reference", name) for name in (self.reference, *self.further)),
            *((role, name) for role, name in single.items() if name is not None),
            *(("where", text) for text in self.where),
        ]

    @property
    def names(self) -> list[Any]:
        """What was given for each."""
        return [name for _, name in self.roles]

    @property
    def spellings(self) -> list[list[Any]]:
        """The names that each column may have, of which the first that a table has wins."""
        return [
            [name, *(x.name for x in splits(name) if role in ("reference", "gold", "where"))]
            for role, name in self.roles
        ]

    @property
    def named(self) -> list[set[str]]:
        """The tidy spellings of each column that is not given by its number."""
        return [set(map(tidy, each)) for each in self.spellings if not each[-1].isdecimal()]

    def as_text(self) -> "Wanted":
        """Return the same, with each number as it would be typed."""

        def typed(given: Any) -> Any:
            if isinstance(given, list | tuple):
                return list(map(str, given))
            return given if given is None else str(given)

        return Wanted._make(map(typed, self))

    def require_distinct(self, places: list[int]) -> None:
        """Refuse a column in two roles. Against a gold standard, a reference may be a marker."""
        by_role: dict[str, list[int]] = {}
        tests = []
        for (role, name), place in zip(self.roles, places, strict=True):
            by_role.setdefault(role, []).append(place)
            if role in ("reference", "gold"):  # one column may be cut in two ways
                tests.append((place, tidy(name) if splits(name) else None))
        judged = by_role["reference"] if self.gold is not None else []
        others = [place for place in by_role.get("marker", []) if place not in judged]
        others += [*dict(tests), *by_role.get("weights", []), *by_role.get("cluster", [])]
        others += [x for x in by_role.get("population", []) if x not in by_role.get("cluster", [])]
        if len(set(others)) < len(others) or len(set(tests)) < len(tests):
            raise InputError("The markers, the reference and any others must be different columns")
