"""A marker's cells as numbers, with decimal marks and detection limits."""

import math
import re
from collections.abc import Collection
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.errors import InputError

from .cells import tidy
from .columns import Column

_LIMIT = re.compile(r"(<=|>=|[<>≤≥])?\s*(.*)")
_SIGNS = {"<": -2, "<=": -1, "≤": -1, None: 0, "≥": 1, ">=": 1, ">": 2}
_INFINITE = re.compile(r"([+-]?)(?:inf|infinity|∞)")
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?")


_PLAIN = {mark: _pattern(mark, " '") for mark in _OTHER_MARK}
_GROUPED = {mark: _pattern(mark, f"{other} '") for mark, other in _OTHER_MARK.items()}


class Readings(NamedTuple):
    """A marker with NaN where it is missing, and the side of any limit: see `_SIGNS`."""

    name: str
    values: Floats
    sides: np.ndarray


def _refusal(column: Column, cell: Any, problem: str) -> InputError:
    row = column.rows[next(k for k, other in enumerate(column.cells) if other == cell)]
    return InputError(f"Row {row} of {column.name} holds {str(cell).strip()[:60]!r}, {problem}")


def _decimal_mark(column: Column, texts: dict[str, str], expected: str | None) -> str:
    """Find the mark from the cells that can be read in one way only."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    shows_both = False
    for cell, text in texts.items():
        if marks := [mark for mark in _OTHER_MARK if mark in text]:
            readable = [mark for mark in _OTHER_MARK if _GROUPED[mark].fullmatch(text)]
            if len(readable) == 1:
                proof.setdefault(readable[0], cell)
                shows_both |= _OTHER_MARK[readable[0]] in text
            elif readable:
                doubtful.setdefault(marks[0], cell)
    if len(proof) == 2:
        raise _refusal(
            column, proof[","], f"but it also holds {proof['.']!r}. Use one decimal mark"
        )
    mark = next(iter(proof), expected)
    for used, cell in doubtful.items():
        if used != mark and not shows_both:
            raise _refusal(
                column,
                cell,
                f"where {used!r} could mark decimals or thousands. "
                "Name the decimal mark with --decimal . or --decimal ,",
            )
    return mark or "."


def _number(column: Column, cell: str, text: str, mark: str) -> float:
    if infinite := _INFINITE.fullmatch(text):
        return float(f"{infinite[1]}inf")
    if not _GROUPED[mark].fullmatch(text):
        problem = "which is not a number. If it means a missing value, name it with --missing"
        raise _refusal(column, cell, problem)
    if not _PLAIN[mark].fullmatch(text):
        text = text.replace(_OTHER_MARK[mark], "")
    value = float(text.replace(mark, ".").replace(" ", "").replace("'", ""))
    if math.isinf(value):
        raise _refusal(column, cell, "which is too large for a number")
    return value


def read_marker(
    column: Column, missing: Collection[str], decimal: str | None, expected: str | None
) -> Readings:
    """Parse a column. Unless `decimal` is given, `expected` settles a doubtful "1.234"."""
    coded = {
        float(code.replace(",", ".")) for code in missing if re.fullmatch(r"-?\d+([.,]\d+)?", code)
    }
    meanings: dict[Any, tuple[float, int]] = {}
    texts, sides = {}, {}
    for cell in dict.fromkeys(column.cells):
        if isinstance(cell, Number | np.bool_):
            meanings[cell] = float(cell), 0  # type: ignore[arg-type]
        elif (text := tidy(cell)) in missing:
            meanings[cell] = math.nan, 0
        elif text[0] in "<>≤≥":
            sign, texts[cell] = _LIMIT.fullmatch(text).groups()  # type: ignore[union-attr]
            sides[cell] = _SIGNS[sign]
        else:
            texts[cell] = text
    mark = decimal or _decimal_mark(column, texts, expected)
    for cell, text in texts.items():
        meanings[cell] = _number(column, cell, text, mark), sides.get(cell, 0)
    values, limits = np.array([meanings[cell] for cell in column.cells]).reshape(-1, 2).T
    return Readings(column.name, np.where(np.isin(values, list(coded)), np.nan, values), limits)


def _tie_below(name: str, values: Floats, sides: np.ndarray, policy: str | None, sign: int) -> str:
    """Tie, in place, the values at a lower limit; for an upper one all is negated first."""
    limited = sides < 0
    limit = values[limited].max()
    word = f"{'below' if sign > 0 else 'above'} the detection limit of {sign * limit:g}"
    beyond = (sides == 0) & (values < limit) & np.isfinite(values)
    if beyond.any() and policy is None:
        raise InputError(
            f"{name} has values {word}, but {beyond.sum()} measured values lie there (such as "
            f"{sign * values[beyond][0]:g}), so their order is ambiguous. --limits censor ties "
            "them all; --limits value takes each limit as if it were measured"
        )
    tied = limited | beyond
    others = values[~tied & np.isfinite(values)]
    strict = beyond.any() or (sides[limited & (values == limit)] == -2).any()
    if strict and (others == limit).any():  # they must rank below the values at the limit
        above = others[others > limit]
        gap = (above.min() - limit if above.size else abs(limit) or 1.0) / 2
        limit = min(limit - min(gap, abs(limit) / 2 or gap), np.nextafter(limit, -np.inf))
    values[tied] = limit
    return f"{name}: {tied.sum():,} values {word} are tied, beyond all measured values"


def apply_limits(readings: Readings, policy: str | None) -> tuple[Floats, list[str]]:
    """Return values in which those past a detection limit are tied, and notes that say so."""
    name, values, sides = readings
    if policy == "value" and sides.any():
        return values, [f"{name}: {np.count_nonzero(sides):,} detection limits are taken as values"]
    if (
        (sides < 0).any()
        and (sides > 0).any()
        and values[sides < 0].max() >= values[sides > 0].min()
    ):
        raise InputError(f"{name} has a lower limit at or above an upper one. Try --limits value")
    notes = []
    for sign in (1, -1):
        if (sign * sides < 0).any():
            turned = sign * values
            notes.append(_tie_below(name, turned, sign * sides, policy, sign))
            values = sign * turned
    return values, notes
