"""Values past a detection limit, which are tied and never dropped."""

from typing import NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.errors import InputError

AT_MOST, BELOW, UNSTATED = -1, -2, -3
"""A value's side of a lower limit: ≤, <, or below one that is not given. Upper ones are negated."""


class Limit(NamedTuple):
    """What is known of the values beyond a detection limit. `sign` is 1 for an upper one."""

    value: float
    sign: int
    strict: bool

    def decides(self, cutoff: float, lower: bool) -> bool:
        """Return whether they all lie on one side of a cutoff, which is itself negative."""
        is_negative_end = (self.sign < 0) != lower
        at_limit = cutoff == self.value and (self.strict or is_negative_end)
        return at_limit or self.sign * cutoff < self.sign * self.value

    def __str__(self) -> str:
        return f"{'>' if self.sign > 0 else '<'}{'' if self.strict else '='}{self.value:g}"


def stated_limits(values: Floats, sides: np.ndarray, policy: str | None) -> list[Limit]:
    """Return the limits at which `apply_limits` ties values."""
    limits = []
    for sign in (-1, 1) if policy != "value" else ():
        stated = np.isin(-sign * sides, (AT_MOST, BELOW))
        if stated.any():
            value = sign * (sign * values[stated]).min()
            strict = (-sign * sides[stated & (values == value)] == BELOW).all()
            limits.append(Limit(float(value), sign, bool(strict)))
    return limits


def possible_range(values: Floats, sides: np.ndarray) -> tuple[Floats, Floats]:
    """Return the least and the most that each value can be.

    A word such as <LOD lies beyond the stated limits, or if there are none beyond all values but 0,
    which is itself a way to write such a result.
    """
    ends = []
    for sign in (-1, 1):
        turned, side = sign * values, sign * sides
        stated, measured = (
            turned[(side == AT_MOST) | (side == BELOW)],
            turned[(side == 0) & (turned != 0)],
        )
        limit = stated.max() if stated.size else np.fmin.reduce(measured, initial=np.inf)
        most = np.where(side == UNSTATED, limit, turned)
        most = np.where(side <= BELOW, np.nextafter(most, -np.inf), most)
        ends.append(sign * np.where(side > 0, np.inf, most))
    return ends[0], ends[1]


def _beneath(limit: float, others: Floats) -> float:
    """Return a value just below a limit, which is positive if the limit is."""
    above = others[others > limit]
    gap = (above.min() - limit if above.size else abs(limit) or 1.0) / 2
    return float(min(limit - min(gap, abs(limit) / 2 or gap), np.nextafter(limit, -np.inf)))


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
    strict = beyond.any() or (sides[limited & (values == limit)] == BELOW).any()
    if strict and (others == limit).any():  # they must rank below the values at the limit
        limit = _beneath(limit, others)
    values[tied] = limit
    return f"{name}: {tied.sum():,} values {word} are tied, beyond all measured values"


def _place_words(values: Floats, sides: np.ndarray, policy: str | None) -> None:
    """Put, in place, the words for a lower limit at the stated one, or else below all values."""
    words, stated = sides == UNSTATED, (sides == AT_MOST) | (sides == BELOW)
    if stated.any() and policy != "value":
        values[words], sides[words] = values[stated].max(), BELOW
    else:
        numbers = values[(np.abs(sides) != -UNSTATED) & np.isfinite(values)]
        values[words], sides[words] = _beneath(numbers.min() if numbers.size else 1.0, numbers), 0


def apply_limits(
    name: str, values: Floats, sides: np.ndarray, policy: str | None
) -> tuple[Floats, list[str]]:
    """Return values in which those past a detection limit are tied, and notes that say so."""
    notes = []
    for sign, end in ((1, "below"), (-1, "above")):
        if count := np.count_nonzero(sign * sides == UNSTATED):
            values, sides = sign * values, sign * sides
            _place_words(values, sides, policy)
            values, sides = sign * values, sign * sides
            notes.append(
                f"{name}: {count:,} words for a value {end} the detection limit are tied there"
            )
    if policy == "value" and sides.any():
        count = np.count_nonzero(sides)
        return values, [*notes, f"{name}: {count:,} detection limits are taken as values"]
    if (
        (sides < 0).any()
        and (sides > 0).any()
        and values[sides < 0].max() >= values[sides > 0].min()
    ):
        raise InputError(f"{name} has a lower limit at or above an upper one. Try --limits value")
    for sign in (1, -1):
        if (sign * sides < 0).any():
            turned = sign * values
            notes.append(_tie_below(name, turned, sign * sides, policy, sign))
            values = sign * turned
    return values, notes
