"""Each cell's true values. What takes a large sample is learnt once for a study."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from methods.curves.estimands import Where
from methods.errors import ContractError, InputError, raise_if_machine_fault

from ..plan.experiment import CURVE_POINTS, DIFFERENCE, Experiment
from ..plugins.seeding import globals_seeded
from ..scenarios import large_sample
from ..scenarios.own import Own, OwnWithReference
from ..scenarios.truth import Truth
from ..support.keys import digest
from ..support.messages import described
from .scenarios import Checked


def _values(experiment: Experiment, curves: list[Truth]) -> list[float]:
    low, high = experiment.pauc
    values = []
    for marker, name, s in experiment.quantities:
        where = Where(experiment.s[0] if s is None else s, (low, high))
        of = curves if marker == DIFFERENCE else [curves[int(marker) - 1]]
        try:
            each = [experiment.recorded[name].value(curve, where) for curve in of]
            if any(np.ndim(x) or isinstance(x, str) or x is None for x in each):
                raise ContractError(f"it must return one number, not {each[0]!r:.60}")
        except (Exception, SystemExit) as error:
            raise_if_machine_fault(error)
            raise InputError(
                f"The estimand {name} has no truth. On the true distributions, which have auc, "
                f"youden, cutoff, roc, pauc, cdf0 and cdf1: {described(error)}"
            ) from error
        values.append(float(each[0] - sum(each[1:])))
    return values


def _in_tiny_units(curve: Truth) -> bool:
    return all(cdf(1e-6) - cdf(-1e-6) > 0.9 for cdf in (curve.cdf0, curve.cdf1))


def _record(experiment: Experiment, curves: list[Truth]) -> dict[str, Any]:
    """Return `Cell.truth` and `Cell.true_curves`, rounded to be equal on any machine."""
    truth = []
    # What is smaller is the rounding error of a zero, unless a marker's units are that small.
    noise = 0 if any(map(_in_tiny_units, curves)) else 1e-15
    for quantity, value in zip(experiment.quantities, _values(experiment, curves), strict=True):
        name = quantity.estimand
        any_size = experiment.recorded[name].in_marker_units or name in experiment.functions
        rounded = float(f"{value:.10g}") if any_size and abs(value) > noise else round(value, 10)
        truth.append(rounded + 0.0 if math.isfinite(value) else None)
    heights = [[round(y, 10) for y in curve.roc(CURVE_POINTS).tolist()] for curve in curves]
    return {"truth": truth, "true_curves": heights}


class Truths:
    """`known` is what the study's folder has learnt, and `learnt` what this study uses."""

    def __init__(self, size: int, known: dict[str, Any]) -> None:
        self._size, self._known = size, known
        self._tables: tuple[str, large_sample.Tables] | None = None
        self._signatures: dict[str, str] = {}
        self.learnt: dict[str, Any] = {}

    def _identity(self, spec: dict[str, Any], scenario: Own) -> str:
        """Return a name for a scenario that changes whenever its draws do."""
        if (key := digest(spec | {"prevalence": None})) not in self._signatures:
            self._signatures[key] = large_sample.signature(scenario)
        return key + self._signatures[key]

    def _once(self, question: list[Any], answer: Callable[[], Any]) -> Any:
        if (key := digest(question)) not in self.learnt:
            self.learnt[key] = self._known[key] if key in self._known else answer()
        return self.learnt[key]

    def accuracy(self, spec: dict[str, Any], scenario: OwnWithReference) -> list[float]:
        """Return the se and sp of a user's reference."""
        question = ["accuracy", self._identity(spec, scenario)]
        return list(self._once(question, lambda: list(large_sample.accuracy(scenario))))

    def _simulated(self, experiment: Experiment, key: str) -> dict[str, Any]:
        assert isinstance(experiment.supplied, Own)
        if self._tables is None or self._tables[0] != key:
            self._tables = key, large_sample.tabulate(experiment.supplied, self._size)
        tables = self._tables[1]
        record = _record(experiment, tables.pooled())
        draws = np.array([_values(experiment, curves) for curves in tables.resampled()])
        errors = [np.std(found) if (found := x[np.isfinite(x)]).size else math.nan for x in draws.T]
        pairs = zip(record["truth"], errors, strict=True)
        mcse = [None if truth is None or math.isnan(x) else float(f"{x:.3g}") for truth, x in pairs]
        return record | {"truth_mcse": mcse}

    def of(self, experiment: Experiment, scenario: Checked) -> dict[str, Any]:
        """Return the fields of a cell that hold its truths."""
        if scenario.curves:
            with globals_seeded():
                return _record(experiment, scenario.curves())
        assert isinstance(scenario.supplied, Own)
        key = digest([self._identity(scenario.spec, scenario.supplied), self._size])
        question = [key, experiment.s, experiment.pauc, experiment.estimands]
        with globals_seeded():
            return dict(self._once(question, lambda: self._simulated(experiment, key)))
