"""Tables as plain text, apart from any one output format."""

from dataclasses import dataclass
from typing import NamedTuple


class Grid(NamedTuple):
    """A plain table, whose first `left` columns hold words."""

    headings: list[str]
    rows: list[list[str]]
    left: int


class Block(NamedTuple):
    """One cell's rows. Each starts with the method's name."""

    labels: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Table:
    """Plain text in blocks of rows. Each of `groups` has a column for each of `measures`."""

    title: str
    headings: list[str]
    groups: list[str]
    measures: list[str]
    blocks: list[Block]
    warnings: list[str]
    notes: list[str]
