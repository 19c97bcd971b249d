"""What every scenario offers, built in or a user's, and one check that any can be put through."""

import math
import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from methods.arrays import Flags, Floats, Integers
from methods.errors import ContractError, raise_if_machine_fault
from methods.estimators.contract import state_of

from ..support.messages import described

_SUBJECTS = 4000
_BATCH, _MOST_BATCHES, _SECONDS = 40_000, 25, 3.0  # for the comparison with cdf0 and cdf1


class Scenario(Protocol):
    """A way to draw markers: any object with `markers(diseased, rng)`.

    The constructor takes keyword options and stores them. Subjects are independent, and every
    random number comes from `rng`. A scenario may also have:

    - `reference(diseased, markers, rng)`, which returns a label, 0 or 1, for each subject. Its
      errors may depend on the markers. Without it they do not, and `se` and `sp` set their rates.
    - `cdf0(t)` and `cdf1(t)`, the exact distribution functions in the healthy and the diseased,
      with a column for each marker if there are two. Without them, a large sample gives the truth.
    """

    def markers(self, diseased: Flags, rng: np.random.Generator) -> Any:
        """Return one value for each subject, or two as columns, given who is truly diseased."""


def as_columns(name: str, values: Any, size: int) -> Floats:
    """Read one value for each of so many subjects, or two, as a column for each marker."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ContractError(f"{name} must return numbers, not {values!r:.60}") from None
    if array.shape == (2, size) and (size != 2 or isinstance(values, tuple)):
        array = array.T  # a pair of arrays
    if array.shape not in ((size,), (size, 1), (size, 2)):
        raise ContractError(
            f"{name} must return one value or two for each of the {size} it is given, "
            f"but returned shape {array.shape}"
        )
    if np.isnan(array).any():
        raise ContractError(f"{name} returned NaN")
    return array.reshape(size, -1)


def draw_markers(scenario: Scenario, diseased: Flags, rng: np.random.Generator) -> Floats:
    """Return a column for each marker."""
    return as_columns("markers", scenario.markers(diseased.copy(), rng), diseased.size)


def draw_labels(scenario: Any, diseased: Flags, columns: Floats, rng: np.random.Generator) -> Flags:
    """Return the labels of a scenario that has `reference`."""
    markers = columns[:, 0] if columns.shape[1] == 1 else columns
    labels = np.asarray(scenario.reference(diseased.copy(), markers.copy(), rng))
    if labels.shape != diseased.shape or not (
        labels.dtype == bool or np.isin(labels, (0, 1)).all()
    ):
        raise ContractError("reference must return 0 or 1 for each subject")
    return labels.astype(bool)


def _draw(scenario: Scenario, diseased: Flags, seed: int = 1) -> Floats:
    rng = np.random.default_rng(seed)
    columns = draw_markers(scenario, diseased, rng)
    if not hasattr(scenario, "reference"):
        return columns
    return np.column_stack([columns, draw_labels(scenario, diseased, columns, rng)])


def _repeats(first: Floats, second: Floats, diseased: Flags) -> bool:
    """Return whether, within a true group, a column's ranks in two draws correlate strongly."""
    for group in (~diseased, diseased):
        for pair in zip(first[group].T, second[group].T, strict=True):
            ranks = np.array([np.sort(values).searchsorted(values) for values in pair])
            if ranks.any(axis=1).all() and np.corrcoef(ranks)[0, 1] > 0.5:
                return True
    return False


def _counts(values: Floats, points: Floats) -> Integers:
    return np.sort(values).searchsorted(points, side="right")


def _strays(cdf: Floats, counts: Any, size: int) -> bool:
    return not np.abs(counts / size - cdf).max() < 3 / math.sqrt(size)  # Kolmogorov: p = 3e-8


def disagrees(cdf: Floats, values: Floats, points: Floats) -> bool:
    """Return whether draws stray from a distribution function further than chance allows."""
    return _strays(cdf, _counts(values, points), values.size)


def _tallied(scenario: Scenario, points: Floats, markers: int) -> tuple[Floats, int]:
    """Return `counts[group, point, marker]` of the draws up to some points, and a group's size.

    A scenario that is slow to draw from gives fewer.
    """
    diseased, rng = np.arange(_BATCH) % 2 == 1, np.random.default_rng(3)
    counts, batches, start = np.zeros((2, points.size, markers)), 0, time.process_time()
    while batches < _MOST_BATCHES and (not batches or time.process_time() - start < _SECONDS):
        columns, batches = draw_markers(scenario, diseased, rng), batches + 1
        for group, marker in np.ndindex(2, markers):
            counts[group, :, marker] += _counts(columns[group::2, marker], points)
    return counts, batches * _BATCH // 2


def _cdf_faults(scenario: Scenario, columns: Floats) -> Iterator[str]:
    points = np.unique(np.quantile(columns, np.linspace(0, 1, 101), axis=0, method="lower"))
    counts, size = _tallied(scenario, points, columns.shape[1])
    for group, name in enumerate(("cdf0", "cdf1")):
        cdfs = as_columns(name, getattr(scenario, name)(points.copy()), points.size)
        if cdfs.shape[1] != columns.shape[1]:
            yield f"{name} must have a column for each marker"
        elif (np.diff(cdfs, axis=0, prepend=0, append=1) < -1e-9).any():
            yield f"{name} falls, or leaves [0, 1]"
        elif _strays(cdfs, counts[group], size):
            yield f"the draws do not follow {name}"


def _faults(scenario: Scenario) -> Iterator[str]:
    if not callable(getattr(scenario, "markers", None)):
        yield "it has no markers(diseased, rng)"
        return
    diseased, state = np.random.default_rng(0).random(_SUBJECTS) < 0.5, state_of(scenario)
    drawn = _draw(scenario, diseased)
    if state != state_of(scenario):
        yield "drawing changed the scenario object, so one replicate could affect the next"
    if not np.array_equal(drawn, _draw(scenario, diseased)):
        yield "equal arguments gave another result; draw random numbers from rng alone"
    elif _repeats(drawn, _draw(scenario, diseased, seed=2), diseased):
        yield "two random streams gave much the same draws; draw random numbers from rng alone"
    if hasattr(scenario, "reference"):
        drawn, labels = drawn[:, :-1], drawn[:, -1]
        if labels[diseased].mean() <= labels[~diseased].mean():
            yield "the reference is no better than a guess"
    if hasattr(scenario, "cdf0") != hasattr(scenario, "cdf1"):
        yield "it has only one of cdf0 and cdf1"
    elif hasattr(scenario, "cdf0"):
        yield from _cdf_faults(scenario, drawn)


def check_scenario(scenario: Scenario | type) -> None:
    """Test a scenario, or a class with its default options, against `Scenario`'s contract.

    Raises:
        AssertionError: With every fault that was found.
    """
    instance = scenario() if isinstance(scenario, type) else scenario
    faults: list[str] = []
    try:
        faults.extend(_faults(instance))
    except (Exception, SystemExit) as error:
        raise_if_machine_fault(error)
        own = isinstance(error, ContractError)
        faults.append(str(error) if own else f"it raised {described(error)}")
    if faults:
        raise AssertionError(
            "\n- ".join([f"{type(instance).__name__} breaks the contract:", *faults])
        )
