"""Running a study into a folder."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..config.request import Request
from ..execution import redoing
from ..execution.estimate import estimate_seconds
from ..execution.isolation.assignments import Conditions
from ..execution.pools import Pool, open_pool
from ..execution.runner import Runner
from ..execution.signals import Signals
from ..execution.work import Share, Work, is_complete, missing_work, shares_of
from ..plan.placement import Workers
from ..store.compatibility import check_folder, claim_folder
from ..store.derived import remove_derived
from ..store.inventory import remove_abandoned, take_stock
from ..store.withdrawals import Selection, Withdrawal, read_withdrawals, withdraw
from ..summary.aggregation import Summary
from ..support.errors import Interrupted, RunError
from ..support.messages import counted, note
from .publish import Visit, publish


class Forecast(NamedTuple):
    """What a run would compute, and its CPU time."""

    replicates: int
    seconds: float


def _set_aside(out: Path, rows: Selection, earlier: Sequence[Withdrawal] = ()) -> None:
    if rows:
        remove_derived(out)
        withdraw(out, rows, earlier)


def take_folder(request: Request, shares: Sequence[Share]) -> None:
    """Make the folder this study's, and set aside the rows that are to be computed again."""
    out = request.out
    if old := check_folder(request.manifest, out, request.replace):
        _set_aside(out, redoing.mislabelled(old.study))
    claim_folder(request.manifest, out, request.replace)
    if request.redo:
        rows = redoing.requested(shares, take_stock(out), request.redo)
        _set_aside(out, rows, read_withdrawals(out))


def _has_plugins(request: Request) -> bool:
    return any(not method.built_in for cell in request.study.cells for method in cell.methods)


def _fill(request: Request, runner: Runner) -> None:
    out, shares = request.out, shares_of(request.study, request.shard)
    check_folder(request.manifest, out, request.replace)
    untried = _has_plugins(request) and not request.redo
    trials = runner.try_out(missing_work(shares, take_stock(out))) if untried else []
    take_folder(request, shares)
    remove_abandoned(out)
    if wrong := redoing.corrected(shares, take_stock(out), runner.gather):
        note("This release gives other results than some stored rows, so those are computed again")
        _set_aside(out, wrong)
    for finished in trials:
        runner.save(finished)
    runner.fill(shares)


def fill_folder(request: Request) -> int:
    """Compute what the folder lacks of this shard, and return how many replicates that was."""
    shard = [f"shard={request.shard}"] if request.shard else []
    resume = f"To resume:\n  {request.manifest.command.line(request.out, *shard)}"
    try:
        with Signals() as signals, ExitStack() as stack:

            @cache
            def pool() -> Pool:
                return stack.enter_context(open_pool(request.workers))

            runner = Runner(request.out, pool, signals)
            _fill(request, runner)
            return runner.computed
    except Interrupted as stop:
        message = f"Stopped. Finished replicates are saved in {request.out}. {resume}"
        raise Interrupted(stop.signal_number, message) from None
    except RunError as error:
        raise RunError(f"{error}. {resume}") from error
    except MemoryError as error:
        raise RunError(f"Out of memory; try fewer jobs. {resume}") from error


def run_study(request: Request, visit: Visit | None = None) -> tuple[Summary | None, bool]:
    """Run a study or a shard of it.

    Returns its summary once it is whole, and whether the folder now holds its tables.
    """
    out, computed = request.out, counted(fill_folder(request), "replicate")
    summary = other = None
    if not request.shard or is_complete(request.study, out):
        summary, other = publish(request.manifest, out, visit=visit)
    if other:
        note(
            f"This run computed {computed}, but {out} now holds the tables of another study:\n  "
            f"{other.command.line(out)}\nThis one's rows are kept there. To keep its tables too, "
            "run it with a folder of its own, as out=FOLDER"
        )
    else:
        part = f"Shard {request.shard}" if request.shard else "The study"
        note(f"{part} is finished in {out}; this run computed {computed}")
    return summary, summary is not None and not other


def forecast(request: Request) -> Forecast:
    """Check the folder and the plug-ins, and time a few replicates here. Nothing is written."""
    check_folder(request.manifest, request.out, request.replace)
    shares, stock = shares_of(request.study, request.shard), take_stock(request.out)
    if request.redo:
        rows = redoing.requested(shares, stock, request.redo)
        for cell in rows:
            proposed = Withdrawal("proposed", rows, request.out)
            stock[cell] = stock[cell]._replace(withdrawals=[*stock[cell].withdrawals, proposed])
    works: list[Work] = missing_work(shares, stock)
    with Signals() as signals, open_pool(Workers(1, timeout=request.workers.timeout)) as pool:
        Runner(request.out, lambda: pool, signals).try_out(works)
        seconds = estimate_seconds(works, Conditions(request.workers.timeout))
    return Forecast(sum(len(work.replicates) for work in works), seconds)
