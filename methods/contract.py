"""One check that any method can be put through."""

import pickle
import warnings
from collections.abc import Iterator

import numpy as np

from .arrays import Floats
from .fit import Fit, Method
from .resampling import Targets
from .sample import Sample

_TARGETS = Targets(np.linspace(0, 1, 41), (0.1, 0.3))


def _samples() -> Iterator[tuple[str, Sample]]:
    """Positive markers with a true AUC of 0.76, which any ROC method should accept."""
    rng = np.random.default_rng(20250212)
    for name, n, m, pi0, pi1, digits in (
        ("a mislabelled sample", 300, 300, 0.93, 0.86, 12),
        ("a sample with a perfect reference and unequal groups", 250, 120, 1.0, 1.0, 12),
        ("a sample with ties", 300, 300, 0.95, 0.9, 1),
    ):
        reference = rng.permutation(np.repeat([0, 1], [n, m]))
        diseased = rng.random(n + m) < np.where(reference, pi1, 1 - pi0)
        yield name, Sample(rng.normal(10 + diseased).round(digits), reference, pi0, pi1)


def _rises(values: Floats) -> bool:
    return bool(np.all(np.diff(values, prepend=0, append=1) >= -1e-9))


def _state(method: Method) -> bytes | None:
    try:
        return pickle.dumps(getattr(method, "__dict__", None))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None


def _faults(method: Method, sample: Sample) -> Iterator[str]:
    state = _state(method)
    fit = method.fit(sample, np.random.default_rng(1))
    if not isinstance(fit, Fit):
        yield f"fit returned {type(fit).__name__}, not a Fit"
        return
    estimates = fit._estimates(_TARGETS)
    if not _rises(fit.roc(_TARGETS.points)):
        yield "the ROC curve falls, or leaves [0, 1]"
    points = np.sort(sample.marker)
    if not (_rises(fit.cdf0(points)) and _rises(fit.cdf1(points))):
        yield "cdf0 or cdf1 falls, or leaves [0, 1]"
    if fit.auc <= 0.5:
        yield f"the AUC is {fit.auc:.3f} where the truth is 0.76; are F0 and F1 exchanged?"
    elif not np.isfinite(estimates).all():
        yield "some estimates are not finite"
    if state != _state(method):
        yield "fit changed the method object, so one replicate could affect the next"
    again = Sample(sample.marker, sample.reference, sample.pi0, sample.pi1)
    if not np.array_equal(
        method.fit(again, np.random.default_rng(1))._estimates(_TARGETS), estimates, equal_nan=True
    ):
        yield "equal arguments gave another result; draw random numbers from rng alone"
    method.fit(sample)


def check_method(method: Method | type) -> None:
    """Test a method, or a class with its default options, against `Method`'s contract.

    Raises:
        AssertionError: With every fault that was found.
    """
    instance = method() if isinstance(method, type) else method
    faults = []
    for name, sample in _samples():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                faults += [f"On {name}, {fault}" for fault in _faults(instance, sample)]
            except Exception as error:
                faults.append(f"On {name}, fit raised {type(error).__name__}: {error}")
    if faults:
        raise AssertionError(
            "\n- ".join([f"{type(instance).__name__} breaks the contract:", *faults])
        )
