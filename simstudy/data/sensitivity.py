"""Estimates as curves over the assumed accuracy of the reference."""

import itertools
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from methods import checks
from methods.errors import FitError
from methods.fit import Method
from methods.inference import COLUMNS
from methods.resampling import Targets
from methods.sample import Sample


def sensitivity(
    method: Method,
    sample: Sample,
    *,
    pi0: Iterable[float] | None = None,
    pi1: Iterable[float] | None = None,
    s: float = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
) -> pd.DataFrame:
    """Refit under every pair of assumed π0 and π1; one that is not given stays the sample's.

    Returns a row for each pair with the five estimands, and in `message` any warning or the
    reason for having no estimate.
    """
    targets = Targets.checked(s, pauc)
    grids = [
        [stated]
        if values is None
        else [checks.number(name, x, 0, 1, "(]") for x in np.ravel(list(values))]
        for name, values, stated in (("pi0", pi0, sample.pi0), ("pi1", pi1, sample.pi1))
    ]
    rows = []
    for p0, p1 in itertools.product(*grids):
        estimates = np.full(targets.size, np.nan)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if p0 + p1 <= 1 + 1e-12:
                    raise FitError("pi0 + pi1 must be above 1")
                assumed = Sample(sample.marker, sample.reference, p0, p1, folds=sample.folds)
                estimates = method.fit(assumed, np.random.default_rng(0))._estimates(targets)
            except FitError as error:
                warnings.warn(str(error), stacklevel=1)
        found = {name: estimates[column] for name, column in COLUMNS.items()}
        message = "; ".join(str(warning.message) for warning in caught)
        rows.append({"pi0": p0, "pi1": p1, **found, "message": message})
    return pd.DataFrame(rows)
