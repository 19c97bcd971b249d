"""Running a study into a folder: compute what is missing, and save it as it comes."""

import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from joblib import delayed

from methods.errors import InputError
from methods.kernels.compiler import cache_is_cold

from ..errors import Interrupted, RunError
from ..messages import counted, note, progress
from ..report.outputs import write_outputs
from ..store.compatibility import changed_settings, left_out, listed
from ..store.inventory import list_chunks, remove_abandoned, save_chunk
from ..store.manifest import Manifest, existing_manifest
from ..summary.aggregation import Summary, summarise
from .pacing import Pacer
from .replicates import compute
from .work import Work, is_complete, missing_work, shares_of
from .workers import Signals, parallel, worker_pool

if TYPE_CHECKING:
    from ..config.request import Request

_MOST_FRUITLESS_RESTARTS = 3


def check_folder(manifest: Manifest, out: Path, replace: bool) -> Manifest | None:
    """Refuse a folder that this study may not take over, and return its manifest, if any."""
    old = existing_manifest(out)
    if old and not replace and (changes := changed_settings(old.study, manifest.study)):
        raise InputError(
            f"{out} holds rows that were made with other settings than this command's: "
            f"{listed(changes)}. Name another folder with out=, or add replace=true to compute "
            "new rows and leave the old ones out of the study"
        )
    return old


def claim_folder(manifest: Manifest, out: Path, replace: bool) -> None:
    """Make this study the folder's. Rows that it does not use are kept."""
    old = check_folder(manifest, out, replace)
    if old and (dropped := left_out(old.study, manifest.study)) and list_chunks(out):
        note(
            f"This command leaves out what {out} held before: {listed(dropped)}. Those rows stay "
            "there, and count again when a command asks for them"
        )
    if old is None or (old.study, old.command) != (manifest.study, manifest.command):
        manifest.write(out)


def compile_kernels(works: Sequence[Work]) -> None:
    """Compile here, once, what every worker would otherwise compile for itself."""
    if works and cache_is_cold():
        note("Compiling the kernels. This happens once, and takes about a minute")
        built_in = tuple(spec for spec in works[0].methods if spec.code and spec.code.built_in)
        if built_in:
            compute(Work(works[0].experiment, built_in, works[0].replicates[:1]))


def _execute(works: Sequence[Work], request: "Request", workers: int, signals: Signals) -> None:
    pacer = Pacer(workers)
    label = counted(sum(len(work.replicates) for work in works), "replicate")
    results = parallel(workers)(delayed(compute)(chunk) for chunk in pacer.chunks(works))
    try:
        with progress(label, sum(work.cost for work in works)) as advance:
            for finished in results:
                signals.check()
                save_chunk(request.out, finished.cell, finished.replicates, finished.content)
                pacer.record(finished.cost, finished.seconds)
                advance(finished.cost)
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib's remark that tasks were cancelled
            results.close()


def _fill(request: "Request", signals: Signals) -> int:
    shares = shares_of(request.study, request.shard)

    def missing() -> list[Work]:
        return missing_work(shares, list_chunks(request.out), repair=True)

    if not (works := missing()):
        return 0
    compile_kernels(works)
    computed = fruitless = 0
    with worker_pool(request.backend, request.jobs, request.scheduler) as workers:
        while works:  # again after a lost worker, and for each stage of a target precision
            before = sum(len(work.replicates) for work in works)
            try:
                _execute(works, request, workers, signals)
                computed += before
                left = missing()
            except BrokenExecutor:
                signals.check()
                note("A worker was killed. Its replicates are computed again")
                left = missing()
                computed += max(before - sum(len(work.replicates) for work in left), 0)
            fruitless = fruitless + 1 if left == works else 0
            if fruitless >= _MOST_FRUITLESS_RESTARTS:
                raise RunError(
                    f"Workers keep dying, at or soon after replicate {left[0].replicates.start} of "
                    f"cell {left[0].experiment.key}. Memory may be short, or a method may crash"
                )
            works = left
    return computed


def fill_folder(request: "Request") -> int:
    """Compute what the folder lacks of this shard, and return how many replicates that was."""
    claim_folder(request.manifest, request.out, request.replace)
    remove_abandoned(request.out)
    shard = [f"shard={request.shard}"] if request.shard else []
    resume = f"To resume:\n  {request.manifest.command.line(request.out, *shard)}"
    try:
        with Signals() as signals:
            return _fill(request, signals)
    except Interrupted as stop:
        message = f"Stopped. Finished replicates are saved in {request.out}. {resume}"
        raise Interrupted(stop.signal_number, message) from None
    except RunError as error:
        raise RunError(f"{error}. {resume}") from error
    except MemoryError as error:
        raise RunError(f"Out of memory; try fewer jobs. {resume}") from error


def run_request(request: "Request") -> Summary | None:
    """Run a study or a shard of it. Once the study is whole, write and return its summary."""
    part = f"Shard {request.shard}" if request.shard else "The study"
    computed = counted(fill_folder(request), "replicate")
    note(f"{part} is finished in {request.out}; this run computed {computed}")
    if request.shard and not is_complete(request.study, request.out):
        return None
    summary = summarise(request.study, request.out)
    write_outputs(summary, request.out)
    return summary
