"""manifest.json: the plan that a folder's rows belong to."""

import json
import os
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from methods.errors import InputError

from ..plan import CURVE_POINTS, Cell, Experiment, MethodSpec, Precision, Study
from .files import TEMPORARY_SUFFIX, write_whole
from .inventory import list_chunks
from .provenance import provenance

FORMAT = "simstudy"
FORMAT_VERSION = 1
FILE_NAME = "manifest.json"
_CLUTTER = (".DS_Store", "Thumbs.db", ".gitkeep", "lost+found", "slurm")  # that has job logs


@dataclass(frozen=True)
class Command:
    """The arguments of `simstudy run` that define the study.

    If they name a user's files, `folder` is where they were typed, relative to the study.
    """

    arguments: list[str]
    folder: str | None

    def line(self, out: Path, *extra: str) -> str:
        """Return a shell command that runs the study into `out`."""
        home = None if self.folder is None else (out.resolve() / self.folder).resolve()
        moves = home not in (None, Path.cwd().resolve())
        place = f"out={out.resolve() if moves else out}"
        line = shlex.join(["simstudy", "run", *self.arguments, place, *extra])
        return f"cd {shlex.quote(str(home))} && {line}" if moves else line

    def moved(self, source: Path, destination: Path) -> "Command":
        """Return the command as another study folder would hold it."""
        if self.folder is None:
            return self
        home = source.resolve() / self.folder
        return Command(self.arguments, os.path.relpath(home, destination.resolve()))


@dataclass(frozen=True)
class Manifest:
    """A study with the command and the resolved config (its first cell's) that made it."""

    study: Study
    command: Command
    config: dict[str, Any]
    provenance: dict[str, str] = field(default_factory=provenance, compare=False)

    def write(self, folder: Path) -> None:
        """Save in a folder."""
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "title": self.study.title,
            "markers": self.study.markers,
            "paper": self.study.paper,
            "command": asdict(self.command),
            "config": self.config,
            "provenance": self.provenance,
            "curve_points": CURVE_POINTS,
        }
        # A line for each key and each cell keeps the file short, and its diffs readable.
        lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in content.items()]
        cells = ",\n".join(f"  {json.dumps(_cell_record(cell))}" for cell in self.study.cells)
        write_whole(folder / FILE_NAME, "\n".join(["{", *lines, ' "cells": [', cells, " ]", "}\n"]))


def _cell_record(cell: Cell) -> dict[str, Any]:
    return {
        "cell": cell.experiment.key,
        "labels": cell.labels,
        "experiment": asdict(cell.experiment),
        "methods": [{"method_key": method.key} | method.settings for method in cell.methods],
        "replicates": cell.replicates,
        "precision": cell.precision and asdict(cell.precision),
        "quantities": cell.experiment.quantities,
        "truth": cell.truth,
        "true_curves": cell.true_curves,
    }


def _cell(record: dict[str, Any]) -> Cell:
    cell = Cell(
        record["labels"],
        Experiment(**record["experiment"]),
        [MethodSpec(m["name"], m["target"], m["options"], m["source"]) for m in record["methods"]],
        record["replicates"],
        record["precision"] and Precision(**record["precision"]),
        record["truth"],
        record["true_curves"],
    )
    stored = [record["cell"], *(method["method_key"] for method in record["methods"])]
    if stored != [cell.experiment.key, *(method.key for method in cell.methods)]:
        raise ValueError("a cell's settings do not match its key")
    return cell


def read_manifest(folder: Path) -> Manifest:
    """Open a study's folder, or say why that is not one."""
    path = folder / FILE_NAME
    try:
        content = json.loads(path.read_bytes())
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError(f"{path} is not a simstudy manifest, so the folder is left alone")
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {content['format_version']}, which is newer than "
                f"this simstudy's {FORMAT_VERSION}. Upgrade simstudy to open it"
            )
        cells = [_cell(record) for record in content["cells"]]
        study = Study(content["title"], cells, content["markers"], content["paper"])
        command = Command(**content["command"])
        return Manifest(study, command, content["config"], content["provenance"])
    except (FileNotFoundError, NotADirectoryError):
        cause = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a study's folder: {cause}") from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} ({error}). If it is damaged, delete it and repeat the "
            "study's command, which reuses the replicates"
        ) from None


def existing_manifest(folder: Path) -> Manifest | None:
    """Return the manifest of a folder that is about to be written to, or None if it is new.

    A folder without one must be empty, or hold chunks that show it to have been a study's.
    """
    try:
        names = {entry.name for entry in folder.iterdir()}
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a study's folder: {error.strerror}") from None
    if (folder / FILE_NAME).exists():  # asked last, since another shard may just have made it
        return read_manifest(folder)
    foreign = sorted(
        name
        for name in names - set(_CLUTTER)
        if not (name.startswith(".") and name.endswith(TEMPORARY_SUFFIX))
    )
    if foreign and not list_chunks(folder):
        raise InputError(
            f"{folder} holds other files ({', '.join(foreign[:3])}) and no {FILE_NAME}, so it is "
            "left alone. Name a new or empty folder"
        )
    return None
