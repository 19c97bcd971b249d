"""A user's measures. Their values are kept, so that a folder opens whole without their code."""

import contextlib
import hashlib
import json
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from methods.errors import InputError, raise_if_machine_fault

from ..plan.measures import Measure, Measured, Replicates, bootstrapped
from ..plan.study import Study
from ..plugins.code import Code
from ..plugins.spec import Spec
from ..store.ownership import replace_files
from ..support.keys import digest
from ..support.messages import described, note

_FILE = "measures.json"


class OwnMeasures:
    """Computes each value once. Code that the study lacks is looked for again in `roots`."""

    def __init__(self, study: Study, folder: Path, roots: Sequence[Path]) -> None:
        self._path, self._roots = folder / _FILE, roots
        self._kept: dict[str, list[float | None]] = {}
        self._used: dict[str, list[float | None]] = {}
        self._code: dict[str, Code | None] = {}
        self._told: set[str] = set()
        specs = [measure for measure in study.measures or () if isinstance(measure, Spec)]
        self.measures = [Measure(spec.name, partial(self._compute, spec)) for spec in specs]
        with contextlib.suppress(OSError, ValueError):
            self._kept = dict(json.loads(self._path.read_bytes()))

    def _tell(self, spec: Spec, problem: str) -> None:
        if spec.name not in self._told:
            self._told.add(spec.name)
            note(f"Some values of the measure {spec.name} are left empty: {problem}")

    def _find(self, spec: Spec) -> Code | None:
        from ..plugins.finding import Finder, specify  # it loads Numba

        try:
            found = Finder(self._roots).find("measure", str(spec.origin))
            again = specify(spec.name, found, {}, found.code.load())
            if again.source != spec.source:
                raise InputError("its code has changed. Repeat the study's command")
        except InputError as error:
            self._tell(spec, str(error))
            return None
        return again.code

    def _compute(self, spec: Spec, found: Replicates) -> Measured:
        content = hashlib.sha256(found.estimates.tobytes()).hexdigest()
        key = digest([spec.key, content, repr(found.truth)])
        if key not in self._kept:
            if spec.name not in self._code:
                self._code[spec.name] = spec.code or self._find(spec)
            if (code := self._code[spec.name]) is None:
                return math.nan, math.nan
            try:
                with code.active():
                    pair = bootstrapped(code.load(), found)
            except (Exception, SystemExit) as error:
                raise_if_machine_fault(error)
                self._tell(spec, f"it raised {described(error)}")
                return math.nan, math.nan
            self._kept[key] = [x if math.isfinite(x) else None for x in pair]
        self._used[key] = self._kept[key]
        value, mcse = (math.nan if x is None else x for x in self._kept[key])
        return value, mcse

    def save(self) -> None:
        """Keep the values that the last summary used."""
        if self._used:
            replace_files(self._path.parent, {_FILE: json.dumps(self._used)})
