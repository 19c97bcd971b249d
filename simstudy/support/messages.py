"""Notes and progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 15


def printable(text: object) -> str:
    """Replace control characters, which could move a terminal's cursor or end a table's row."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    """Return "1 cell" or "2,000 cells"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """Return a rough length of time."""
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar with the time remaining, or a line now and then in a log or a notebook."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress, TimeElapsedColumn

        columns: Any = *Progress.get_default_columns(), "left,", TimeElapsedColumn(), "gone"
        with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    shown, done = time.monotonic(), 0.0
    first: tuple[float, float] | None = None  # whose time holds starting up and compiling

    def advance(amount: float) -> None:
        nonlocal done, shown, first
        done, now = done + amount, time.monotonic()
        if first is None:
            first = now, done
        start, before = first
        if now - shown >= _SECONDS_BETWEEN_LINES and done < total:
            line, shown = f"{label}: {done / total:.0%}", now
            if done > before:
                line += f", about {duration((now - start) * (total - done) / (done - before))} left"
            note(line)

    yield advance


def listed(lines: list[str], most: int = 3) -> str:
    """Join the first few of some descriptions."""
    more = f"; and {len(lines) - most} more" if len(lines) > most else ""
    return "; ".join(lines[:most]) + more


def described(error: BaseException) -> str:
    """Return an error's kind and text."""
    return f"{type(error).__name__}: {error}"
