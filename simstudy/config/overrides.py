"""Hydra's override grammar, read into axes of values."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Override, QuotedString, RangeSweep
from hydra.errors import HydraException

from methods.errors import InputError

from ..support.keys import leaves
from .yaml_text import DEEPEST, takes_text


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


def _in_range(sweep: RangeSweep, limit: int) -> list[Any]:
    if not sweep.step or sweep.start is None or sweep.stop is None:
        raise InputError("range() needs a step that is not 0")
    count = (sweep.stop - sweep.start) / sweep.step
    refuse_size(math.ceil(count - 1e-9) if math.isfinite(count) else math.inf, limit)
    # Rounded, so that range(0.8, 0.95, 0.05) names the same cells as 0.8,0.85,0.9 does.
    values = [sweep.start + k * sweep.step for k in range(math.ceil(count - 1e-9))]
    return [float(f"{v:.12g}") if isinstance(v, float) else v for v in values]


def _parser(limit: int) -> OverridesParser:
    """Return Hydra's parser, with two functions mended.

    Its sort() moves the values of a range whose step does not divide it. Its shuffle() would
    give each task of an array another order, and so another share.
    """
    functions = create_functions()
    sort = functions.functions["sort"]

    def listed(value: Any) -> Any:
        return ChoiceSweep(list=_in_range(value, limit)) if isinstance(value, RangeSweep) else value

    def sort_values(*values: Any, **named: Any) -> Any:
        return sort(*map(listed, values), **{key: listed(x) for key, x in named.items()})

    def keep_order(*values: Any, **named: Any) -> Any:
        given = [*values, *named.values()]
        return given[0] if len(given) == 1 else ChoiceSweep(list=given)

    functions.functions |= {"sort": sort_values, "shuffle": keep_order}
    return OverridesParser(functions)


def _parse(text: str, limit: int) -> Override:
    depths = itertools.accumulate((c in "[{(") - (c in "]})") for c in text)
    if max(depths) > DEEPEST:
        raise InputError(f"{key_of(text)} is nested more than {DEEPEST} deep")
    try:
        return _parser(limit).parse_override(text)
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
    if isinstance(sweep := override.value(), RangeSweep):
        return _in_range(sweep, limit)
    return [_plain(value) for value in override.sweep_iterator()]


def _as_typed(key: str, text: str) -> Any:
    """Read a path or one of Slurm's values, with any spaces, commas, brackets or digits."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    words = {} if key == "out" else {"null": None, "true": True, "false": False}
    return words.get(text.lower(), text)


def _require_as_typed(text: str, value: Any) -> None:
    for path, leaf in leaves(value).items():
        if type(leaf) in (int, float) and not re.search(
            rf":\s*{re.escape(str(leaf))}\s*[,}}]", text
        ):
            raise InputError(f"Hydra would read {path} in {text} as the number {leaf}; quote it")


def key_of(text: str) -> str:
    """Return an override's key. Hydra's + and ++ are accepted, and never needed."""
    return text.partition("=")[0].lstrip("+").strip()


def parse_override(text: str, limit: int, groups: dict[str, list[str]]) -> Axis:
    """Read one key=value. `groups` has the names that glob() can match."""
    key = key_of(text)
    if key.startswith("~"):
        raise InputError(f"{text}: keys cannot be deleted; set {key[1:]}=null instead")
    if "=" not in text:
        raise InputError(f"Cannot read {text!r}: an override is key=value, with no spaces")
    if takes_text(key):
        return Axis((key,), [[_as_typed(key, text.partition("=")[2])]])
    if key == "pinned":
        try:
            return Axis((key,), [[json.loads(text.partition("=")[2])]])
        except ValueError as error:
            raise InputError(f"pinned must be JSON: {error}") from None
    override = _parse(text, limit)
    if key.partition(".")[0] == "slurm" and isinstance(override.value(), dict):
        _require_as_typed(text, override.value())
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
