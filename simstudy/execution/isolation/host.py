"""The program that watches a worker's plug-ins, and tells a method's crash from the machine's."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from methods.errors import InputError
from methods.kernels.curves import area

from ...plugins.code import Code
from ...support.errors import Interrupted, RunError
from ...support.messages import duration
from ..recording import Outcome
from .assignments import BETWEEN_STEPS, PAUSED, ROW, STEP, Assignment
from .child import Crash, Doomed, Timeout, serve

_TICK = 0.05  # seconds between looks at a child
_LONGEST_TICK = 1.0  # any more is time for which the machine suspended this assignment
_STUCK = 10.0  # seconds, and also this many times a method's longest fit so far
_MOST_IDLE_DEATHS = 3
_context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class _Child:
    def __init__(self, assignment: Assignment, inherited: list[Any]) -> None:
        self.shared = _context.RawArray("q", [0, BETWEEN_STEPS, 0])
        self.connection, theirs = _context.Pipe()
        to_close = [*inherited, self.connection] if sys.platform == "linux" else []
        arguments = theirs, self.shared, to_close, assignment._replace(replicates=[])
        self.process = _context.Process(target=serve, args=arguments)
        self.process.start()
        theirs.close()

    @property
    def place(self) -> tuple[int, int]:
        return self.shared[ROW], self.shared[STEP]

    def end(self) -> int:
        """Kill it, with all that it started, and return its exit code."""
        with contextlib.suppress(OSError, AttributeError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.connection.close()
        return int(self.process.exitcode)


def _cause(exit_code: int) -> str:
    if exit_code >= 0:
        return f"the fit ended its process, with exit status {exit_code}"
    names = {int(number): number.name for number in signal.Signals}
    hint = ", perhaps for want of memory" if names.get(-exit_code) == "SIGKILL" else ""
    return f"the fit was killed by {names.get(-exit_code, f'signal {-exit_code}')}{hint}"


class Host:
    """Keeps a child for each plug-in. `pipes` are the worker's, and `tell` writes to it."""

    def __init__(self, pipes: list[Any], tell: Callable[[str], None]) -> None:
        self._pipes, self._tell, self._worker = pipes, tell, os.getppid()
        self._children: dict[Code, _Child] = {}
        self._longest: dict[Code, float] = {}

    def leave(self, *_: Any) -> NoReturn:
        """End the children, and this process."""
        for child in self._children.values():
            child.end()
        os._exit(0)

    def _child(self, code: Code, assignment: Assignment) -> _Child:
        for other, child in list(self._children.items()):
            outdated = other.attribute == code.attribute and other.command != code.command
            if outdated or not child.process.is_alive():
                self._children.pop(other).end()
        if code not in self._children:
            inherited = [*self._pipes, *(child.connection for child in self._children.values())]
            self._children[code] = _Child(assignment, inherited)
        return self._children[code]

    def _report(self, assignment: Assignment, row: int, seconds: float) -> None:
        advice = "" if assignment.conditions.timeout else " To set a limit, add timeout=SECONDS"
        self._tell(
            f"{assignment.spec.name} has been on replicate {assignment.replicates[row][0]} of "
            f"{assignment.cell} for {duration(seconds)}.{advice}"
        )

    def _watch(
        self, code: Code, assignment: Assignment, outcomes: list[Outcome]
    ) -> tuple[int, int] | None:
        """Gather outcomes until all are in or the child dies; or return an overdue step."""
        child, timeout = self._children[code], assignment.conditions.timeout or float("inf")
        place, seconds, told, then = child.place, 0.0, 0.0, time.monotonic()
        while len(outcomes) < len(assignment.replicates):
            if child.connection.poll(min(_TICK, timeout / 5)):
                if isinstance(reply := child.connection.recv(), BaseException):
                    self._children.pop(code).end()
                    raise reply
                outcomes.append(reply)
            elif not child.process.is_alive():
                return None
            elif os.getppid() != self._worker:
                self.leave()
            now = time.monotonic()
            if (current := child.place) != place:
                self._longest[code] = max(self._longest.get(code, 0), seconds)
                place, seconds, told = current, 0.0, 0.0
            elif place[1] != BETWEEN_STEPS and not child.shared[PAUSED]:
                seconds += min(now - then, _LONGEST_TICK)
            then = now
            if seconds > timeout:
                return place
            if seconds > max(_STUCK, _STUCK * self._longest.get(code, 0), 4 * told):
                self._report(assignment, place[0], seconds)
                told = seconds
        return None

    def run(self, assignment: Assignment) -> list[Outcome]:
        """Return each replicate's outcome. After a death, that replicate is a new child's first."""
        code, outcomes, idle_deaths = assignment.spec.code, list[Outcome](), 0
        assert code is not None
        doomed: Doomed = {}
        suspects: set[tuple[int, int]] = set()
        while len(outcomes) < len(assignment.replicates):
            child, overdue = self._child(code, assignment), None
            with contextlib.suppress(EOFError, OSError):
                child.connection.send((assignment, len(outcomes), doomed))
                overdue = self._watch(code, assignment, outcomes)
            if len(outcomes) == len(assignment.replicates):
                break
            if not overdue:
                child.process.join(_LONGEST_TICK)  # its pipe closes before its status is known
            exit_code, place = self._children.pop(code).end(), child.place
            if overdue:
                doomed[overdue] = Timeout(
                    f"the fit passed timeout={assignment.conditions.timeout:g}"
                )
            elif exit_code == -signal.SIGINT:
                raise Interrupted(signal.SIGINT)
            elif place[1] == BETWEEN_STEPS or place in doomed:
                if (idle_deaths := idle_deaths + 1) == _MOST_IDLE_DEATHS:
                    cause = _cause(exit_code).removeprefix("the fit ")
                    raise RunError(
                        f"Outside any fit, {assignment.spec.name} keeps dying: it {cause}"
                    )
            elif place in suspects:
                doomed[place] = Crash(_cause(exit_code))
            else:
                suspects.add(place)
        return outcomes


def main() -> None:
    """Answer each assignment on standard input, on standard output."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a method prints must not mix with the replies, or with the tables

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    host = Host([requests, replies], send)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, host.leave)
    area(np.ones(1), np.ones(1))  # Numba sets itself up at the first call, so no child has to
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            assignment = pickle.load(requests)
            try:
                reply: object = host.run(assignment)
            except OSError as error:
                reply = RunError(f"Cannot start a process for {assignment.spec.name}: {error}")
            except (InputError, RunError, MemoryError, Interrupted) as error:
                reply = error
            send(reply)
    host.leave()


if __name__ == "__main__":
    main()
