"""`simstudy status`, `report` and `merge`."""

from argparse import Namespace
from pathlib import Path

from ..messages import note, printable
from ..report.labels import Labels
from ..report.outputs import PAGE, terminal_text, write_outputs
from ..report.plain_text import aligned, wrapped
from ..store import merging
from ..store.manifest import read_manifest
from ..summary.aggregation import Summary, summarise


def _summarise(folder: Path) -> Summary:
    return summarise(read_manifest(folder).study, folder)


def _completion(folder: Path) -> str:
    return f"To complete the study:\n  {read_manifest(folder).command.line(folder)}"


def status(options: Namespace) -> None:
    """Count each cell's replicates. Nothing is written."""
    summary = _summarise(options.folder)
    for line in summary.findings.notes():
        note(line)
    labels = Labels(summary.study)
    counts = [(cell.asked - cell.missing, cell.failed, cell.missing) for cell in summary.cells]
    rows = [[*labels.values(k), *(f"{x:,}" for x in row)] for k, row in enumerate(counts)]
    print(printable(summary.study.title))
    print(aligned([[*labels.columns, "finished", "failed", "missing"], *rows], len(labels.columns)))
    finished, failed, missing = map(sum, zip(*counts, strict=True))
    print(
        f"\nOf {summary.asked:,} replicates: {finished:,} finished, {failed:,} failed, "
        f"{missing:,} missing."
    )
    if failed:
        print(
            wrapped("A failed replicate is finished, but lacks an estimate; the report says why.")
        )
    for line in summary.caveats()[bool(missing) :]:
        print(wrapped(f"{line}."))
    print(_completion(options.folder) if missing else "The study is complete.")


def report(options: Namespace) -> None:
    """Write the page, the figures and the tables."""
    summary = _summarise(options.folder)
    write_outputs(summary, options.folder, page=True)
    print(terminal_text(summary))
    note(f"Wrote {options.folder / PAGE}")
    if summary.missing:
        note(_completion(options.folder))


def merge(options: Namespace) -> None:
    """Join folders, and write the tables."""
    findings = merging.merge(options.folders, options.out)
    for path in findings.damaged:
        note(f"{path} is damaged, and was not copied")
    summary = _summarise(options.out)
    write_outputs(summary, options.out)
    print(terminal_text(summary))
    twice = f"; {findings.duplicates:,} duplicate results count once" if findings.duplicates else ""
    note(f"Merged {summary.asked - summary.missing:,} replicates into {options.out}{twice}")
    if summary.missing:
        note(_completion(options.out))
