"""Scripts for a Slurm job array and for the report that follows it, and their submission."""

import itertools
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from methods import checks
from methods.errors import InputError

from ..errors import RunError

FOLDER = "slurm"
_FORMS = {
    "time": (r"(\d+-)?\d+(:\d+){0,2}", "minutes, or a time such as '02:00:00' or '1-12:00:00'"),
    "memory": (r"\d+[KMGTkmgt]?[Bb]?", "an amount such as 4G"),
    "partition": (r"[^\x00-\x1f]+", "a name"),
    "account": (r"[^\x00-\x1f]+", "a name"),
}


@dataclass(frozen=True)
class SlurmOptions:
    """The `slurm` keys of the config."""

    time: str | None
    memory: str | None
    partition: str | None
    account: str | None
    cpus: int
    throttle: int | None
    setup: list[str]

    @classmethod
    def checked(cls, *, cpus: Any, throttle: Any, setup: Any, **texts: Any) -> "SlurmOptions":
        """Build from a user's values."""
        for key, value in texts.items():
            pattern, form = _FORMS[checks.choice("key in slurm:", key, _FORMS)]
            if value is not None and not re.fullmatch(pattern, str(value)):
                raise InputError(f"slurm.{key} must be {form}, not {value!r}")
        lines = setup if isinstance(setup, list) else [setup]
        if not all(isinstance(line, str) for line in lines):
            raise InputError(f"slurm.setup must be a list of shell lines, not {setup!r}")
        return cls(
            **{key: None if value is None else str(value) for key, value in texts.items()},
            cpus=checks.whole("slurm.cpus", cpus, 1),
            throttle=None if throttle is None else checks.whole("slurm.throttle", throttle, 1),
            setup=lines,
        )


def _ranges(numbers: Sequence[int]) -> str:
    """Write 0, 1, 2, 5 as "0-2,5"."""
    runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    groups = [[number for _, number in run] for _, run in runs]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in groups)


def _directive(key: str, value: object) -> str:
    """Quote as sbatch reads: a backslash escapes within double quotes, and nothing expands."""
    text = str(value)
    if not re.fullmatch(r"[\w%+,./:@-]+", text):
        text = '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
    return f"#SBATCH --{key}={text}"


def _script(options: SlurmOptions, out: Path, own: dict[str, Any], log: str, command: str) -> str:
    logs = str(out.resolve() / FOLDER)
    if re.search(r"[\x00-\x1f\\]", logs):
        raise InputError("Slurm cannot keep logs under a path with a backslash or a line break")
    directives = own | {
        "time": options.time,
        "mem": options.memory,
        "partition": options.partition,
        "account": options.account,
        "output": f"{logs.replace('%', '%%')}/{log}",
    }
    header = [_directive(key, value) for key, value in directives.items() if value is not None]
    program = shlex.join([sys.executable, "-P", "-m", "simstudy"])
    body = ["set -e", f"cd {shlex.quote(str(Path.cwd()))}", *options.setup]
    return "\n".join(["#!/bin/bash", *header, "", *body, "", f"exec {program} {command}", ""])


def array_script(
    options: SlurmOptions, arguments: Sequence[str], out: Path, shards: Sequence[int], total: int
) -> str:
    """Return the script that runs these shards of `total`."""
    throttle = f"%{options.throttle}" if options.throttle else ""
    own = {
        "job-name": "simstudy",
        "array": _ranges(shards) + throttle,
        "cpus-per-task": options.cpus,
    }
    words = [*map(shlex.quote, [*arguments, f"out={out.resolve()}"])]
    command = " \\\n  ".join(["run", *words, f'"shard=${{SLURM_ARRAY_TASK_ID}}/{total}"'])
    return _script(options, out, own, "shard-%A-%a.log", command)


def report_script(options: SlurmOptions, out: Path) -> str:
    """Return the script that makes the report."""
    command = shlex.join(["report", str(out.resolve())])
    return _script(options, out, {"job-name": "simstudy-report"}, "report-%j.log", command)


def submit(script: Path, after: str | None = None) -> str:
    """Submit a script, to start when job `after` has ended in any way. Return its id."""
    dependency = [f"--dependency=afterany:{after}"] if after else []
    command = ["sbatch", "--parsable", *dependency, str(script.resolve())]
    try:
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise RunError(f"Cannot run sbatch ({error.strerror}). The script is {script}") from None
    if result.returncode or not result.stdout.strip():
        raise RunError(f"sbatch refused {script}: {result.stderr.strip()}")
    return result.stdout.split()[-1].partition(";")[0]
