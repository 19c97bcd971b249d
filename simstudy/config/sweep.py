"""From overrides to one resolved config for each cell of a sweep."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from methods import checks
from methods.errors import InputError

from .catalogue import GROUPS
from .composition import Composer, Config, resolve
from .overrides import Axis, key_of, parse_override, refuse_size, study_axes

RUN_KEYS = ("out", "jobs", "backend", "shard", "shards", "replace", "max_cells", "dask", "slurm")
"""The keys that say how a study runs, and never change a result."""
STUDY_KEYS = ("title", "markers", "paper", "sweep")
_OPEN_KEYS = ("scenario", "method", "sweep")  # whose own keys are checked where they are used
_RIVALS = {"se": ("pi0", "pi1"), "sp": ("pi0", "pi1"), "pi0": ("se", "sp"), "pi1": ("se", "sp")}


class Point(NamedTuple):
    """A cell's resolved config, with the values of the keys that the sweep varies."""

    config: Config
    varied: dict[str, Any]


class Expansion(NamedTuple):
    """A whole sweep. `shared` has the run's and the study's keys; `shown` is for --cfg."""

    points: list[Point]
    shared: Config
    shown: Config
    study: str | None


def _dotted(config: Config, prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")


def _check_key(key: str, known: list[str]) -> None:
    if key in known or (key.partition(".")[0] in _OPEN_KEYS and "." in key):
        return
    by_last_part = [name for name in known if name.endswith(f".{key}")]
    hint = checks.suggestion(by_last_part[0] if by_last_part else key, known)
    raise InputError(f"Unknown key {key!r}. {hint}")


def _assign(config: Config, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    node: Any = config
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        place = int(last) if isinstance(node, list) else last
        old = node.get(place) if isinstance(node, dict) else None
        # A dict is merged, as Hydra does, unless it names a distribution of its own.
        merges = isinstance(old, dict) and isinstance(value, dict)
        whole = merges and bool({"distribution", "mixture"} & value.keys())
        node[place] = {**(old or {}), **value} if merges and not whole else copy.deepcopy(value)
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(f"Cannot set {key}: {'.'.join(parents)} has no such part") from None


def _without(axis: Axis, keys: set[str]) -> Axis:
    """Take keys out of a study's axis."""
    kept = [place for place, key in enumerate(axis.keys) if key not in keys]
    rows = [[row[place] for place in kept] for row in axis.rows]
    unique = [row for place, row in enumerate(rows) if row not in rows[:place]]
    return Axis(tuple(axis.keys[place] for place in kept), unique)


def _combine(own: list[Axis], given: list[Axis]) -> list[Axis]:
    """Let the command line's axes replace the study's, in the study's order."""
    replaced = {key for axis in given for key in (*axis.keys, *_RIVALS.get(axis.keys[0], ()))}
    by_key = {axis.keys[0]: axis for axis in given}
    axes = []
    for axis in own:
        axes += [by_key.pop(key) for key in axis.keys if key in by_key]
        axes.append(_without(axis, replaced) if replaced & set(axis.keys) else axis)
    return axes + list(by_key.values())


def _configure(base: Config, settings: dict[str, Any], composer: Composer) -> Config:
    """Apply one cell's settings, the scenario's name first."""
    config = copy.deepcopy(base)
    scenario = settings.get("scenario", config["scenario"])
    if not isinstance(scenario, dict):
        config["scenario"] = composer.scenario("normal" if scenario is None else scenario)
    elif {"healthy", "diseased"} <= scenario.keys():
        config["scenario"] = copy.deepcopy(scenario)
    else:  # changes to the default scenario
        config["scenario"] = composer.scenario("normal")
        for key, value in scenario.items():
            _assign(config, f"scenario.{key}", value)
    for key, value in settings.items():
        if key != "scenario":
            _assign(config, key, value)
    return config


def _study_parts(
    composer: Composer, study: str | None, config_name: str | None, overrides: Sequence[str]
) -> tuple[Config, Config, list[Axis]]:
    """Return one study's design, its other keys, and its axes."""
    defaults = composer.base(None, None)
    known = ["study", *_dotted(defaults)]
    base = composer.base(study, config_name)
    for key in _dotted(base):
        _check_key(key, known)
    groups = {group: composer.catalogue.names(group) for group in GROUPS}
    shared = {key: base.pop(key) for key in (*RUN_KEYS, *STUDY_KEYS)}
    if "${" in str(shared):
        resolved = resolve(_configure(base, {}, composer) | shared)
        shared = {key: resolved[key] for key in shared}
    design = []
    for text in overrides:
        key = key_of(text)
        if key.partition(".")[0] not in shared:
            design.append(text)
            continue
        _check_key(key, known)
        rows = parse_override(text, 2, groups).rows
        if len(rows) > 1:
            raise InputError(f"{key} holds for the whole study, so it cannot be swept")
        _assign(shared, key, rows[0][0])
    limit = checks.whole("max_cells", shared["max_cells"], 1)
    given = [parse_override(text, limit, groups) for text in design]
    own = study_axes(shared["sweep"], limit, groups)
    for key in (key for axis in own + given for key in axis.keys):
        if key == "method":
            raise InputError("Choose methods with methods=[...]; method.NAME.OPTION sets options")
        if key.partition(".")[0] in (*shared, "study"):
            raise InputError(f"{key} holds for the whole study, so it cannot be swept")
        _check_key(key, known)
    for rival in (rival for axis in given for rival in _RIVALS.get(axis.keys[0], ())):
        base[rival] = defaults[rival]
    return base, shared, _combine(own, given)


def expand(composer: Composer, overrides: Sequence[str], config_name: str | None) -> Expansion:
    """Resolve every cell. The size limit is checked before any is."""
    studies: list[Any] = [None]
    for text in overrides:
        if key_of(text) == "study":
            axis = parse_override(text, 100, {"study": composer.catalogue.names("study")})
            studies = [row[0] for row in axis.rows]
    rest = [text for text in overrides if key_of(text) != "study"]
    parts = [_study_parts(composer, study, config_name, rest) for study in studies]
    shared = parts[0][1]
    if len(studies) > 1:
        shared |= {"title": None, "markers": None, "paper": None}
    size = sum(math.prod(len(axis.rows) for axis in axes) for _, _, axes in parts)
    refuse_size(size, shared["max_cells"])
    points = []
    for study, (base, _, axes) in zip(studies, parts, strict=True):
        keys = [key for axis in axes for key in axis.keys]
        varying = [key for axis in axes if len(axis.rows) > 1 for key in axis.keys]
        for rows in itertools.product(*(axis.rows for axis in axes)):
            settings = dict(zip(keys, itertools.chain(*rows), strict=True))
            varied = {"study": study} if len(studies) > 1 else {}
            varied |= {key: settings[key] for key in varying}
            points.append(Point(resolve(_configure(base, settings, composer)), varied))
    base, _, axes = parts[0]
    fixed = {k: v for a in axes if len(a.rows) == 1 for k, v in zip(a.keys, a.rows[0], strict=True)}
    shown = _configure(base, fixed, composer) | shared
    shown["sweep"] = {
        "+".join(axis.keys): axis.rows if len(axis.keys) > 1 else [row[0] for row in axis.rows]
        for axis in axes
        if len(axis.rows) > 1
    }
    return Expansion(points, shared, shown, "+".join(map(str, studies)) if studies[0] else None)
