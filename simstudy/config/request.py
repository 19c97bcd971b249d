"""What a command asks for: a study, and how to run it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from methods import checks
from methods.errors import InputError

from ..execution.allocation import Shard, default_jobs, read_shard
from ..execution.slurm import SlurmOptions
from ..plan import DIFFERENCE, Cell, Study
from ..store.manifest import Command, Manifest
from .catalogue import Catalogue
from .cells import build_cell
from .composition import Config, composer, mapping
from .method_specs import MethodFinder
from .overrides import key_of
from .sweep import RUN_KEYS, STUDY_KEYS, Expansion, expand

_PAPER_ALLOWS = ("study", "se", "n", "replicates", "methods", *RUN_KEYS, *STUDY_KEYS)
"""The overrides after which a cell can still be set beside the paper's."""


@dataclass(frozen=True)
class Request:
    """A checked command. `shown` is its config, for --cfg."""

    manifest: Manifest
    out: Path
    jobs: int
    backend: str
    scheduler: str | None
    shard: Shard | None
    shards: int | None
    replace: bool
    slurm: SlurmOptions
    shown: Config

    @property
    def study(self) -> Study:
        """The plan."""
        return self.manifest.study


def _markers(value: Any, cells: list[Cell]) -> list[str] | None:
    if value is None:
        return None
    names = value if isinstance(value, list) else [value]
    markers = [checks.choice("marker", str(name), ("1", "2", DIFFERENCE)) for name in names]
    fits_all = all({q.marker for q in cell.experiment.quantities} & set(markers) for cell in cells)
    return markers if fits_all else None


def _study(expansion: Expansion, finder: MethodFinder, overrides: Sequence[str]) -> Study:
    unique: dict[str, Cell] = {}
    for point in expansion.points:
        cell = build_cell(point, finder)
        unique.setdefault(repr((cell.labels, cell.experiment.key)), cell)
    cells, shared = list(unique.values()), expansion.shared
    title, paper = shared["title"] or "Simulation study", shared["paper"]
    if paper and any(key_of(text).partition(".")[0] not in _PAPER_ALLOWS for text in overrides):
        paper, retitled = None, any(key_of(text) == "title" for text in overrides)
        title = title if retitled else f"{title} (with other settings)"
    return Study(str(title), cells, _markers(shared["markers"], cells), paper)


def _out(value: Any, study: str | None) -> Path:
    if value == "":
        raise InputError("out is empty; name a folder")
    return Path("results", study or "custom") if value is None else Path(str(value)).expanduser()


def load_request(
    overrides: Sequence[str],
    config_dir: str | os.PathLike[str] | None = None,
    config_name: str | None = None,
) -> Request:
    """Compose, expand and check everything. Nothing is written."""
    folder = None if config_dir is None else Path(config_dir)
    catalogue = Catalogue(folder or (Path() if config_name else None))
    with composer(catalogue) as active:
        expansion = expand(active, overrides, config_name)
    shared = expansion.shared
    finder = MethodFinder([Path(), *filter(None, [folder])])
    study = _study(expansion, finder, overrides)
    out = _out(shared["out"], expansion.study)
    arguments = [text for text in overrides if key_of(text).partition(".")[0] not in RUN_KEYS]
    arguments += ["--config-dir", str(folder)] if folder else []
    arguments += ["--config-name", config_name] if config_name else []
    if len(study.cells) > 1000:
        arguments.append(f"max_cells={len(expansion.points)}")
    own_files = bool(folder or config_name) or any(
        method.code and method.code.modules for cell in study.cells for method in cell.methods
    )
    command = Command(arguments, os.path.relpath(Path.cwd(), out.resolve()) if own_files else None)
    resolved = expansion.points[0].config | {"sweep": expansion.shown["sweep"]}
    shards = None if shared["shards"] is None else checks.whole("shards", shared["shards"], 1)
    every_core = shared["jobs"] in (None, -1)
    return Request(
        Manifest(study, command, resolved),
        out,
        default_jobs() if every_core else checks.whole("jobs", shared["jobs"], 1),
        checks.choice("backend", shared["backend"], ("local", "dask")),
        mapping("dask", shared["dask"])["scheduler"],
        read_shard(shared["shard"], shards),
        shards,
        checks.flag("replace", shared["replace"]),
        SlurmOptions.checked(**mapping("slurm", shared["slurm"])),
        expansion.shown,
    )
