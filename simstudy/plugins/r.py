"""A method that is a function in R. One R process serves all of a worker's fits."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from methods.errors import ContractError, InputError
from methods.samples.sample import Sample
from methods.uncertainty.fit import Fit
from methods.uncertainty.results import Estimate

from ..support.processes import end_with_parent
from .code import Code

_SERVER = Path(__file__).with_name("serve.R")
_MARK = b"\x1esimstudy\t"
_CURVE = ("points", "cdf0", "cdf1")


class RError(RuntimeError):
    """The function stopped with an error."""


class RWarning(UserWarning):
    """The function gave a warning."""


def _literal(value: Any) -> str:
    """Write an option in R's syntax."""
    if isinstance(value, dict):
        return f"list({', '.join(f'{_literal(str(k))} = {_literal(v)}' for k, v in value.items())})"
    if isinstance(value, list):
        plain = all(isinstance(x, int | float) for x in value) or {*map(type, value)} == {str}
        return f"{'c' if plain else 'list'}({', '.join(map(_literal, value))})"
    if isinstance(value, float) and not math.isfinite(value):
        return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}[repr(value)]
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return json.dumps(value, ensure_ascii=False)


def _text(text: str) -> bytes:
    content = text.encode()
    return np.int32(len(content)).tobytes() + content


def _entry(name: str, fields: list[str], numbers: list[float]) -> Any:
    if len(numbers) == 1 and fields != ["estimate"]:  # R often leaves a name on one number
        return numbers[0]
    if name in _CURVE:
        return numbers
    stated = {field: x for field, x in zip(fields, numbers, strict=True) if not math.isnan(x)}
    if "estimate" not in fields or {*fields} - {"estimate", "se", "low", "high", "p_value"}:
        raise ContractError(
            f"{name} must be one number, or as in c(estimate = 0.8, se = 0.03, low = 0.74, "
            "high = 0.86, p_value = 0.01) with any but the first left out"
        )
    return Estimate(stated.pop("estimate", math.nan), **stated)


class RSession:
    """An R process that has read a user's file. It must run in a process that may die with it."""

    def __init__(self, code: Code) -> None:
        if not (program := shutil.which("Rscript")):
            raise InputError(
                f"The method {code.attribute} is written in R, but Rscript is not on the PATH. "
                "Install R, or on a cluster load its module"
            )
        self._name = code.attribute
        self._process = subprocess.Popen(
            [program, str(_SERVER)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            preexec_fn=end_with_parent if os.name == "posix" else None,
        )
        replies = self._ask(_text(code.modules[0].content.decode()) + _text(code.attribute))
        for kind, text, *_ in replies or [["error", "R ended while it read the file"]]:
            if kind == "error":
                raise InputError(f"Cannot import the method {code.module}:{self._name}: {text}")
        self._arguments = [text for kind, text, *_ in replies or [] if kind == "argument"]

    def method(self, options: dict[str, Any]) -> "RMethod":
        """Return the function with some further arguments."""
        for key in options:
            if key not in self._arguments[4:] and "..." not in self._arguments:
                raise InputError(f"The R function {self._name} has no further argument {key!r}")
        return RMethod(self, _text(_literal(options)))

    def _ask(self, request: bytes) -> list[list[str]] | None:
        """Return R's replies, or None if it has ended. What it prints is passed on."""
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin is not None
        assert stdout is not None
        try:
            stdin.write(request)
            stdin.flush()
        except BrokenPipeError:
            return None
        replies: list[list[str]] = []
        for line in stdout:
            printed, _, reply = line.partition(_MARK)
            sys.stderr.write(printed.decode(errors="replace"))
            fields = reply.decode(errors="replace").rstrip("\r\n").split("\t")
            if fields == ["end"]:
                return replies
            if reply:
                replies.append(fields)
        return None

    def _end_as_r_did(self) -> NoReturn:
        """Let R's crash be this process's, so that it is confirmed and recorded like any other."""
        status = self._process.wait()
        if status < 0:
            if -status != signal.SIGKILL:
                signal.signal(-status, signal.SIG_DFL)
            os.kill(os.getpid(), -status)
        os._exit(status)

    def call(self, request: bytes) -> dict[str, Any]:
        """Run the function, and raise its warnings and its error here."""
        if (replies := self._ask(request)) is None:
            self._end_as_r_did()
        result = {}
        for kind, text, *rest in replies:
            if kind == "warning":
                warnings.warn(text, RWarning, stacklevel=1)
            elif kind == "value":
                result[text] = _entry(text, rest[0::2], [float(x) for x in rest[1::2]])
            else:
                raise (RError if kind == "error" else ContractError)(text)
        return result


@dataclass(frozen=True)
class RMethod:
    """Calls `name(marker, reference, pi0, pi1, ...)`, with R's generator seeded from `rng`."""

    session: RSession
    options: bytes

    def fit(self, sample: Sample, rng: np.random.Generator | None = None) -> Any:
        """Return the function's list as a dict, or as a fit if it holds a whole curve."""
        seed = np.random.default_rng(rng).integers(2**31 - 1)
        diseased = np.full(sample.marker.size, -1) if sample.diseased is None else sample.diseased
        whole = np.concatenate([[sample.marker.size, seed], sample.reference, diseased])
        real = np.append(sample.marker, [sample.pi0, sample.pi1])
        result = self.session.call(self.options + whole.astype(np.int32).tobytes() + real.tobytes())
        if not result.keys() >= {*_CURVE}:
            return result
        fit = Fit.from_cdfs(*(result.pop(name) for name in _CURVE), curve="linear")
        fit.extras = result
        return fit
