"""The commands that take a study's overrides."""

import shlex
from argparse import Namespace

from omegaconf import OmegaConf

from methods.errors import InputError

from ..config.composition import resolve
from ..config.request import Request, load_request
from ..execution import slurm as scheduler
from ..execution.estimate import estimate_seconds
from ..execution.runner import check_folder, claim_folder, run_request
from ..execution.work import divide, missing_work, shares_of
from ..messages import counted, duration, note
from ..report.labels import Labels
from ..report.outputs import terminal_text
from ..report.plain_text import aligned
from ..store.files import write_whole
from ..store.inventory import list_chunks


def read_request(options: Namespace) -> Request | None:
    """Return what to run, or None if the config was only to be shown."""
    request = load_request(options.overrides, options.config_dir, options.config_name)
    if not options.cfg:
        return request
    print(OmegaConf.to_yaml(resolve(request.shown) if options.resolve else request.shown), end="")
    return None


def dry_run(request: Request) -> None:
    """List the cells, and estimate the cost of what is missing."""
    check_folder(request.manifest, request.out, request.replace)
    study, labels = request.study, Labels(request.study)
    rows = [
        [*labels.values(place), ",".join(m.name for m in cell.methods), f"{cell.replicates:,}"]
        for place, cell in enumerate(study.cells)
    ]
    print(aligned([[*labels.columns, "methods", "replicates"], *rows], len(labels.columns) + 1))
    works = missing_work(shares_of(study, request.shard), list_chunks(request.out))
    seconds, replicates = estimate_seconds(works), sum(len(work.replicates) for work in works)
    print(
        f"\n{counted(len(study.cells), 'cell')}; {counted(replicates, 'replicate')} to compute in "
        f"{request.out}.\nEstimated cost: {duration(seconds)} of CPU, or "
        f"{duration(seconds / request.jobs)} with {counted(request.jobs, 'job')}."
    )
    if any(cell.precision for cell in study.cells):
        print("target_mcse may add replicates, up to max_replicates in each cell.")


def run(request: Request) -> None:
    """Run a study, and print its tables once it is whole."""
    if summary := run_request(request):
        print(terminal_text(summary))
        note(f"For the page and figures: {shlex.join(['simstudy', 'report', str(request.out)])}")


def slurm(options: Namespace) -> None:
    """Submit the unfinished shards of a study, and its report."""
    if (request := read_request(options)) is None:
        return
    if request.shards is None or request.shard:
        raise InputError("simstudy slurm takes shards=N, the size of the array, and no shard=")
    out = request.out
    check_folder(request.manifest, out, request.replace)
    chunks = list_chunks(out)
    shares = divide(request.study, request.shards)
    unfinished = [number for number, share in enumerate(shares) if missing_work(share, chunks)]
    arguments = request.manifest.command.arguments + ["replace=true"] * (
        request.replace and options.print
    )
    script = scheduler.array_script(request.slurm, arguments, out, unfinished, request.shards)
    if options.print:
        if unfinished:
            print(script, end="")
            logs = shlex.quote(str(out / scheduler.FOLDER))
            note(f"Slurm needs the folder for its logs before the job starts: mkdir -p {logs}")
        else:
            note(f"Nothing to submit: the study in {out} is finished")
        return
    claim_folder(request.manifest, out, request.replace)
    if not unfinished:
        print(f"Nothing to submit: the study in {out} is finished")
        return
    array, report = (out / scheduler.FOLDER / name for name in ("array.sbatch", "report.sbatch"))
    write_whole(array, script)
    write_whole(report, scheduler.report_script(request.slurm, out))
    job = scheduler.submit(array)
    print(
        f"Submitted job {job}: {len(unfinished)} of {counted(request.shards, 'shard')}", flush=True
    )
    print(f"Submitted job {scheduler.submit(report, after=job)}: the report, when those have ended")
    note(f"To follow it: {shlex.join(['simstudy', 'status', str(out)])}")
