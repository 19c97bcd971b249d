"""Fitting each method to each of a user's markers, on the scale that suits it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.errors import InputError
from methods.estimators.em.method import EM, Naive
from methods.estimators.nonparametric import NP
from methods.estimators.rank_em.fit import RankEM
from methods.estimators.verified import Verified
from methods.samples.sample import Sample
from methods.uncertainty.fit import Fit, Method

from .diagnostics import has_heavy_ties

METHODS = ("RankEM", "EM", "NP", "naive")
"""In the order of the output. The first is recommended."""
VERIFIED = "verified"
"""The method that --gold adds."""
SPLINE_METHODS = ("EM", "naive")


class Orientation(NamedTuple):
    """The map from a marker's units to a scale on which higher values mean disease."""

    lower: bool
    log: bool

    def forwards(self, values: Any) -> Any:
        """Map from the marker's units."""
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.log(values) if self.log else values
        return -scaled if self.lower else scaled

    def backwards(self, values: Any) -> Any:
        """Map to the marker's units."""
        turned = -values if self.lower else values
        return np.exp(turned) if self.log else turned


class MethodFit(NamedTuple):
    """A fit, with the method, the sample and the scale that it has."""

    method: Method
    sample: Sample
    fit: Fit
    orientation: Orientation


@dataclass(frozen=True)
class MarkerData:
    """One marker's complete rows, ready for any method."""

    name: str
    values: Floats
    sample: Sample
    lower: bool
    log_sample: Sample | None

    @classmethod
    def prepare(
        cls,
        name: str,
        values: Floats,
        reference: np.ndarray,
        accuracy: tuple[Any, Any],
        lower: bool,
        log: bool,
    ) -> "MarkerData":
        """Build the samples. Rank methods never take the logarithm, which could make ties."""
        if log and (values < 0).any():
            raise InputError(
                f"--log needs a marker that is never negative, but {name} has {values.min():g}"
            )

        def sample(log: bool) -> Sample:
            return Sample(Orientation(lower, log).forwards(values), reference, *accuracy)

        return cls(name, values, sample(False), lower, sample(True) if log else None)

    def fit(self, name: str, seed: int, gold: np.ndarray | None = None) -> MethodFit:
        """Fit one method, or raise `InputError` or `FitError` with why it cannot be."""
        method: Method
        sample = self.sample
        if name in SPLINE_METHODS:
            curve = "linear" if has_heavy_ties(sample) else "step"
            method = (EM if name == "EM" else Naive)(curve=curve)
            if self.log_sample and (zeros := int((self.values == 0).sum())):
                raise InputError(
                    f"--log makes its {zeros:,} zeros infinite, and a spline cannot be fitted to "
                    "those. RankEM and NP rank them as extremes, and need no logarithm"
                )
            sample = self.log_sample or sample
        elif name == VERIFIED:
            assert gold is not None
            method = Verified(gold)
        else:
            method = RankEM() if name == "RankEM" else NP()
        fit = method.fit(sample, np.random.default_rng(seed))
        return MethodFit(method, sample, fit, Orientation(self.lower, sample is self.log_sample))
