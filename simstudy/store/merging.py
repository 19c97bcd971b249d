"""Joining folders of one study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from methods.errors import InputError

from .compatibility import changed_settings, left_out, listed, nearest_difference
from .files import write_whole
from .inventory import CHUNKS, list_chunks
from .manifest import Manifest, existing_manifest, read_manifest
from .reading import Findings, read_rows


def _widest(manifests: dict[Path, Manifest]) -> Path:
    """Return the folder whose study takes in all the others'."""

    def lacks(folder: Path) -> list[Path]:
        whole = manifests[folder].study
        return [other for other, part in manifests.items() if left_out(part.study, whole)]

    widest = min(manifests, key=lambda folder: len(lacks(folder)))
    for other in lacks(widest):
        pair = manifests[other].study, manifests[widest].study
        lines = changed_settings(*pair) or nearest_difference(*pair)
        cause = listed(lines) if lines else f"only the first has {listed(left_out(*pair))}"
        raise InputError(f"{other} and {widest} hold different studies: {cause}")
    return widest


def merge(sources: Sequence[Path], out: Path) -> Findings:
    """Copy every whole chunk into `out`. Nothing is written unless all rows agree."""
    manifests = {folder.resolve(): read_manifest(folder) for folder in sources}
    if present := existing_manifest(out):
        manifests[out.resolve()] = present
    widest = _widest(manifests)
    manifest = manifests[widest]
    chunks, findings = list_chunks(*manifests), Findings()
    for cells in manifest.study.by_experiment():
        read_rows(cells, chunks.get(cells[0].experiment.key, []), findings)
    replace(manifest, command=manifest.command.moved(widest, out)).write(out)
    for chunk in (chunk for group in chunks.values() for chunk in group):
        copy = chunk._replace(path=out / CHUNKS / chunk.path.name)
        if copy.read() is None and (content := chunk.read()) is not None:
            write_whole(copy.path, content)
    return findings
