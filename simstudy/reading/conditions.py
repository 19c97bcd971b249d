"""The text of a condition, such as `epg>0`. It is only ever split, and never run."""

import re
from typing import Any, NamedTuple

from .cells import tidy

_SIGN = re.compile(r"(?=(>=|<=|==|!=|<>|[<>=≥≤≠]))")
_PLAIN_SIGNS = {"==": "=", "<>": "!=", "≠": "!=", "≥": ">=", "≤": "<="}
_QUOTES = ('""', "''", "``", "“”", "‘’")


class Condition(NamedTuple):
    """A column's name, one of > >= < <= = !=, and a value as it was typed."""

    name: str
    sign: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def unquoted(text: str) -> str:
    """Return text without the quotes that enclose it, if any do."""
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def splits(text: Any) -> list[Condition]:
    """Return every condition that a text could be, with the longest name first.

    Names and values may hold signs themselves, so only a table's names can tell which is meant.
    """
    found = []
    for match in _SIGN.finditer(text) if isinstance(text, str) else ():
        name, value = text[: match.start()].strip(), text[match.end(1) :].strip()
        sign = _PLAIN_SIGNS.get(match[1], match[1])
        found += [Condition(x, sign, value) for x in dict.fromkeys([unquoted(name), name]) if x]
    return found[::-1]


def condition_on(name: str, text: Any) -> Condition | None:
    """Return what a text asks of the column that it led to, or None if it only names that."""
    possible = [] if tidy(text) == tidy(name) else splits(text)
    named = [x for x in possible if tidy(x.name) == tidy(name)]
    numbered = [x for x in possible if x.name.isdecimal()]
    return next((x._replace(name=name) for x in named + numbered), None)
