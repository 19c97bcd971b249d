"""Whether a study may take over a folder that holds another."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from ..keys import differences, digest
from ..plan import Cell, MethodSpec, Study

_DESIGN = ("n", "m", "pi0", "pi1", "assumed_pi0", "assumed_pi1", "scenario")
"""What tells one cell from another. The rest of an experiment is its settings."""


def _results(study: Study) -> dict[tuple[str, str], tuple[Cell, MethodSpec]]:
    return {(c.experiment.key, m.key): (c, m) for c in study.cells for m in c.methods}


def _settings(cell: Cell) -> dict[str, Any]:
    return {key: value for key, value in asdict(cell.experiment).items() if key not in _DESIGN}


def _nearest(old: dict[str, Any], candidates: Iterable[dict[str, Any]]) -> list[str]:
    return min((differences(old, new) for new in candidates), key=len, default=[])


def _method_change(old: MethodSpec, candidates: list[MethodSpec]) -> list[str]:
    lines = _nearest(old.settings, (m.settings for m in candidates if m.name == old.name))
    return [
        f"the source code of {old.name} differs"
        if line.startswith("source ")
        else f"{old.name}'s {line.replace('options.', 'option ', 1)}"
        for line in lines
    ]


def changed_settings(old: Study, new: Study) -> list[str]:
    """Name the settings under which old rows were made, and which the new study lacks."""
    kept = _results(new)
    settings = {digest(found): found for found in map(_settings, new.cells)}
    methods: dict[str, list[MethodSpec]] = {}
    for cell, method in kept.values():
        methods.setdefault(cell.experiment.key, []).append(method)
    lines = []
    for key, (cell, method) in _results(old).items():
        if key not in kept:
            lines += _nearest(_settings(cell), settings.values())
            lines += _method_change(method, methods.get(cell.experiment.key, []))
    return list(dict.fromkeys(lines))


def left_out(old: Study, new: Study) -> list[str]:
    """Describe what the old study has and the new one lacks."""
    kept = _results(new)
    experiments = {key for key, _ in kept}
    reach: dict[str, int] = {}
    for cell in new.cells:
        asked = cell.precision.cap if cell.precision else cell.replicates
        reach[cell.experiment.key] = max(reach.get(cell.experiment.key, 0), asked)
    lines = []
    for key, (cell, method) in _results(old).items():
        if key[0] not in experiments:
            shown = (f"{k}={v}" for k, v in cell.labels.items() if k in ("scenario", "se", "n"))
            lines.append(f"the cell {' '.join(shown)}")
        elif key not in kept:
            lines.append(f"the method {method.name}")
        elif cell.replicates > reach[key[0]]:
            lines.append(f"replicates past {reach[key[0]]:,}")
        elif cell.precision and not kept[key][0].precision:
            lines.append("the replicates that target_mcse added")
    return list(dict.fromkeys(lines))


def nearest_difference(old: Study, new: Study) -> list[str]:
    """Name how the first old cell that the new study lacks differs from its nearest there."""
    experiments = {cell.experiment.key for cell in new.cells}
    for cell in old.cells:
        if cell.experiment.key not in experiments:
            return _nearest(cell.labels, (other.labels for other in new.cells)) or _nearest(
                asdict(cell.experiment), (asdict(other.experiment) for other in new.cells)
            )
    return []


def listed(lines: list[str], most: int = 3) -> str:
    """Join the first few of some descriptions."""
    more = f"; and {len(lines) - most} more" if len(lines) > most else ""
    return "; ".join(lines[:most]) + more
