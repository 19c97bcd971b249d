"""Fitting each method to each of a user's markers, on the scale that suits it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.curves.points import CUTOFF, OperatingPoint
from methods.errors import InputError
from methods.estimators.em.method import EM, Naive
from methods.estimators.nonparametric import NP
from methods.estimators.rank_em.fit import RankEM
from methods.estimators.verified import Verified
from methods.samples.sample import Sample
from methods.samples.subjects import Subjects
from methods.uncertainty.fit import Fit
from methods.uncertainty.results import Method

from .diagnostics import has_heavy_ties
from .options import VERIFIED, Options

SPLINE_METHODS = {"EM": EM, "naive": Naive}
_RANK_METHODS: dict[str, Method] = {"RankEM": RankEM(), "NP": NP(), VERIFIED: Verified()}


class Orientation(NamedTuple):
    """The map from a marker's units to a scale on which higher values mean disease."""

    lower: bool
    log: bool

    def forwards(self, values: Any) -> Any:
        """Map from the marker's units. What has no logarithm lies below all that has."""
        with np.errstate(divide="ignore"):
            scaled = np.log(np.maximum(values, 0)) if self.log else values
        return -scaled if self.lower else scaled

    def backwards(self, values: Any) -> Any:
        """Map to the marker's units."""
        turned = -values if self.lower else values
        return np.exp(turned) if self.log else turned

    def point(self, given: OperatingPoint) -> OperatingPoint:
        """Return an operating point on this scale."""
        return given._replace(value=self.forwards(given.value)) if given.kind == CUTOFF else given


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
    def prepare(cls, subjects: Subjects, name: str, lower: bool, options: Options) -> "MarkerData":
        """Build the samples. Rank methods never take the logarithm, which could make ties."""
        values, log = subjects.markers[name], options.settings.log
        if log and (values < 0).any():
            raise InputError(
                f"--log needs a marker that is never negative, but {name} has {values.min():g}"
            )

        def sample(log: bool) -> Sample:
            oriented = subjects.altered(marker=Orientation(lower, log).forwards(values))
            oriented.marker.setflags(write=False)
            return Sample.of(oriented, options.knowledge)

        return cls(name, values, sample(False), lower, sample(True) if log else None)

    def fit(self, name: str, seed: int) -> MethodFit:
        """Fit one method, or raise `InputError` or `FitError` with why it cannot be."""
        method, sample = _RANK_METHODS.get(name), self.sample
        if method is None:
            method = SPLINE_METHODS[name](curve="linear" if has_heavy_ties(sample) else "step")
            if self.log_sample and (zeros := int((self.values == 0).sum())):
                raise InputError(
                    f"--log makes its {zeros:,} zeros infinite, and a spline cannot be fitted to "
                    "those. RankEM and NP rank them as extremes, and need no logarithm"
                )
            sample = self.log_sample or sample
        fit = method.fit(sample, np.random.default_rng(seed))
        return MethodFit(method, sample, fit, Orientation(self.lower, sample is self.log_sample))
