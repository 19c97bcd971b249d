"""Hydra's override grammar, read into axes of values."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString, RangeSweep
from hydra.errors import HydraException

from methods.errors import InputError


class Axis(NamedTuple):
    """Keys that move together through rows of values. One row is a plain setting."""

    keys: tuple[str, ...]
    rows: list[list[Any]]


def refuse_size(count: float, limit: int) -> None:
    """Refuse a sweep past the limit."""
    if count > limit:
        raise InputError(
            f"The sweep has {count:,.0f} cells or more, past the limit of {limit:,}. "
            f"If that is meant, add max_cells={count:.0f}"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value


def _parse(text: str) -> Override:
    if "=" not in text:
        raise InputError(f"Cannot read {text!r}: an override is key=value, with no spaces")
    try:
        return OverridesParser.create().parse_override(text)
    except HydraException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read {text!r}: {reason}. Put quotes around a value with unusual "
            "characters, as in \"title='My study (A)'\""
        ) from None


def _values(override: Override, limit: int) -> list[Any]:
    if not override.is_sweep_override():
        return [_plain(override.value())]
    if override.is_interval_sweep() or not override.is_discrete_sweep():
        raise InputError(f"{override.input_line} has no list of values; use commas or range()")
    sweep = override.value()
    if isinstance(sweep, RangeSweep):
        if not sweep.step or sweep.start is None or sweep.stop is None:
            raise InputError(f"{override.input_line} needs a step that is not 0")
        count = (sweep.stop - sweep.start) / sweep.step
        refuse_size(math.ceil(count - 1e-9) if math.isfinite(count) else math.inf, limit)
        # Rounded, so that range(0.8, 0.95, 0.05) names the same cells as 0.8,0.85,0.9 does.
        values = [sweep.start + k * sweep.step for k in range(math.ceil(count - 1e-9))]
        return [float(f"{v:.12g}") if isinstance(v, float) else v for v in values]
    return [_plain(value) for value in override.sweep_iterator()]


def key_of(text: str) -> str:
    """Return an override's key. Hydra's + and ++ are accepted, and never needed."""
    return text.partition("=")[0].lstrip("+").strip()


def parse_override(text: str, limit: int, groups: dict[str, list[str]]) -> Axis:
    """Read one key=value. `groups` has the names that glob() can match."""
    key = key_of(text)
    if key.startswith("~"):
        raise InputError(f"{text}: keys cannot be deleted; set {key[1:]}=null instead")
    if key == "out":  # a path is taken as typed, with any spaces, commas or brackets
        path = text.partition("=")[2]
        quoted = len(path) > 1 and path[0] == path[-1] and path[0] in "'\""
        return Axis((key,), [[path[1:-1] if quoted else path]])
    override = _parse(text)
    if glob := getattr(override.value(), "filter", None):
        values = glob(groups.get(key, []))
    else:
        values = _values(override, limit)
    if not values:
        raise InputError(f"{text} has no values")
    return Axis((key,), [[value] for value in values])


def study_axes(sweep: Any, limit: int, groups: dict[str, list[str]]) -> list[Axis]:
    """Read a study's `sweep`: lists, strings in the override grammar, and "a+b" pairs."""
    if not isinstance(sweep, dict):
        raise InputError(f"sweep must map keys to lists of values, not {sweep!r}")
    axes = []
    for name, values in sweep.items():
        keys = tuple(str(name).split("+"))
        if not isinstance(values, list):
            axes.append(parse_override(f"{name}={values}", limit, groups))
            continue
        rows: Sequence[Any] = values if len(keys) > 1 else [[value] for value in values]
        if not rows or any(not isinstance(row, list) or len(row) != len(keys) for row in rows):
            raise InputError(f"sweep.{name} must list values, {len(keys)} for each of its cells")
        axes.append(Axis(keys, list(rows)))
    return axes
