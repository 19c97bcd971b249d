"""A reference's cells as 0 and 1."""

import contextlib
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from methods.errors import InputError

from .cells import level_of
from .grids import Column

MISSING_LABEL, OTHER_LEVEL = -1, -2
_UNDERSTOOD = (
    ("0", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("negative", "positive"),
    ("-", "+"),
    ("-ve", "+ve"),
    ("neg", "pos"),
    ("n", "y"),
)
_MOST_LISTED = 12


def _listing(counts: Counter[str]) -> str:
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    shown = ", ".join(f"{level[:40]!r} ({count:,})" for level, count in ordered[:_MOST_LISTED])
    return shown + (
        f" and {len(counts) - _MOST_LISTED:,} more" if len(counts) > _MOST_LISTED else ""
    )


def _codes(name: str, counts: Counter[str], cases: set[str], controls: set[str]) -> dict[str, int]:
    levels = f"Its levels, with their counts: {_listing(counts) or 'none'}"
    for level in sorted((cases | controls) - counts.keys()):
        raise InputError(f"{name} has no level {level!r}. {levels}")
    if cases & controls:
        raise InputError(f"{min(cases & controls)!r} cannot be both --positive and --negative")
    rest = counts.keys() - cases - controls
    if not (cases and controls) and len(rest) > (1 if cases or controls else 2):
        raise InputError(
            f"{name} has {len(counts):,} levels, where a reference has two. {levels}. Give both "
            "--positive and --negative to leave the others out, or give a code for missing "
            f"in this column alone, as --missing {name}=CODE"
        )
    if not cases and not controls:
        pair = next((pair for pair in _UNDERSTOOD if rest <= set(pair)), None)
        if pair is None:
            raise InputError(
                f"Say which level of {name} is the case group, with --positive. {levels}"
            )
        controls, cases = {pair[0]}, {pair[1]}
    return dict.fromkeys(controls or rest, 0) | dict.fromkeys(cases or rest, 1)


def _read_levels(
    column: Column, missing: Collection[str], positive: Sequence[object], negative: Sequence[object]
) -> np.ndarray:
    cases, controls = ({level_of(x, ()) or "" for x in named} for named in (positive, negative))
    tally = Counter(column.cells)
    levels = {cell: level_of(cell, set(missing) - cases - controls) for cell in tally}
    counts: Counter[str] = Counter()
    for cell, level in levels.items():
        if level is not None:
            counts[level] += tally[cell]
    codes = _codes(column.name, counts, cases, controls)
    by_cell = {
        cell: MISSING_LABEL if level is None else codes.get(level, OTHER_LEVEL)
        for cell, level in levels.items()
    }
    return np.array([by_cell[cell] for cell in column.cells], np.int8)


def read_reference(
    column: Column, missing: Collection[str], positive: Sequence[object], negative: Sequence[object]
) -> np.ndarray:
    """Return 0 or 1 for each row, or `MISSING_LABEL` or `OTHER_LEVEL`.

    Labelled values go by their labels, and by their codes only if those settle nothing.
    """
    try:
        return _read_levels(column, missing, positive, negative)
    except InputError:
        with contextlib.suppress(InputError):
            if column.codes is not None:
                return _read_levels(
                    column._replace(cells=column.codes), missing, positive, negative
                )
        raise


def read_gold(
    column: Column, missing: Collection[str], positive: Sequence[object], negative: Sequence[object]
) -> np.ndarray:
    """Return each row's true status, or NaN. It is coded as the reference is, or in plain words."""
    present = {level_of(cell, ()) for cell in set(column.cells)}
    named = ([x for x in levels if level_of(x, ()) in present] for levels in (positive, negative))
    statuses = read_reference(column, missing, *named)
    return np.where(statuses < 0, np.nan, statuses)
