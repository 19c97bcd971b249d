"""What every scenario offers, built in or a user's, and one check that any can be put through."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from methods.arrays import Flags, Floats
from methods.errors import ContractError, raise_if_machine_fault
from methods.estimators.contract import state_of

from ..support.messages import described

_SUBJECTS = 4000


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


def _draw(scenario: Scenario, diseased: Flags) -> Floats:
    rng = np.random.default_rng(1)
    columns = draw_markers(scenario, diseased, rng)
    if not hasattr(scenario, "reference"):
        return columns
    return np.column_stack([columns, draw_labels(scenario, diseased, columns, rng)])


def disagrees(cdf: Floats, values: Floats, points: Floats) -> bool:
    """Return whether draws stray from a distribution function further than chance allows."""
    observed = np.sort(values).searchsorted(points, side="right") / values.size
    return not np.abs(observed - cdf).max() < 3 / math.sqrt(values.size)  # Kolmogorov: p = 3e-8


def _cdf_faults(scenario: Scenario, columns: Floats, diseased: Flags) -> Iterator[str]:
    points = np.unique(np.quantile(columns, np.linspace(0, 1, 101), method="lower"))
    for name, group in (("cdf0", ~diseased), ("cdf1", diseased)):
        cdfs = as_columns(name, getattr(scenario, name)(points.copy()), points.size)
        if cdfs.shape[1] != columns.shape[1]:
            yield f"{name} must have a column for each marker"
        elif (np.diff(cdfs, axis=0, prepend=0, append=1) < -1e-9).any():
            yield f"{name} falls, or leaves [0, 1]"
        elif any(disagrees(f, x, points) for f, x in zip(cdfs.T, columns[group].T, strict=True)):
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
    if hasattr(scenario, "reference"):
        drawn, labels = drawn[:, :-1], drawn[:, -1]
        if labels[diseased].mean() <= labels[~diseased].mean():
            yield "the reference is no better than a guess"
    if hasattr(scenario, "cdf0") != hasattr(scenario, "cdf1"):
        yield "it has only one of cdf0 and cdf1"
    elif hasattr(scenario, "cdf0"):
        yield from _cdf_faults(scenario, drawn, diseased)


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
