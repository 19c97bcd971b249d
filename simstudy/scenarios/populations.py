"""How subjects, their markers and their reference labels are drawn."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from methods.arrays import Flags, Floats

from ..streams import NumpyStream, Stream
from .distributions import Continuous, Named, build_distribution


class Marker(NamedTuple):
    """A marker's two distributions, and the step that it is rounded to, if any."""

    healthy: Continuous
    diseased: Continuous
    rounding: float | None

    def from_scores(self, z: Floats, diseased: Flags) -> Floats:
        """Turn each subject's normal score into a value of that subject's distribution."""
        values = np.empty(z.size)
        values[~diseased] = self.healthy.from_scores(z[~diseased])
        values[diseased] = self.diseased.from_scores(z[diseased])
        return values

    def as_measured(self, values: Floats) -> Floats:
        """Apply the rounding."""
        return np.round(values / self.rounding) * self.rounding if self.rounding else values


class Groups(NamedTuple):
    """The sizes of the reference groups, and their true predictive values."""

    n: int
    m: int
    pi0: float
    pi1: float

    def statuses(self, stream: Stream) -> Flags:
        """Draw who is diseased, among the controls and then the cases."""
        controls = stream.statuses(1 - self.pi0, self.n)
        return np.concatenate([controls, stream.statuses(self.pi1, self.m)])


@dataclass(frozen=True)
class Population:
    """One marker, independent of the reference given the true status."""

    markers: tuple[Marker, ...]

    def draw(self, groups: Groups, stream: Stream) -> list[Floats]:
        """Return each marker's measured values: n controls, then m cases."""
        pairs = zip(self.markers, self._draw(groups, stream), strict=True)
        return [marker.as_measured(values) for marker, values in pairs]

    def _draw(self, groups: Groups, stream: Stream) -> list[Floats]:
        (marker,) = self.markers
        if isinstance(stream, NumpyStream):
            diseased = groups.statuses(stream)
            values, count = np.empty(diseased.size), int(np.count_nonzero(diseased))
            values[~diseased] = marker.healthy.draw(diseased.size - count, stream.rng)
            values[diseased] = marker.diseased.draw(count, stream.rng)
            return [values]
        # The authors' order: each group's statuses, followed by its normals.
        sizes = (1 - groups.pi0, groups.n), (groups.pi1, groups.m)
        parts = [(stream.statuses(p, size), stream.normals(size)) for p, size in sizes]
        diseased, scores = map(np.concatenate, zip(*parts, strict=True))
        return [marker.from_scores(scores, diseased)]


@dataclass(frozen=True)
class Copula(Population):
    """Two markers whose normal scores have this correlation in each true group."""

    correlation: float

    def _draw(self, groups: Groups, stream: Stream) -> list[Floats]:
        diseased = groups.statuses(stream)
        z = np.empty((diseased.size, 2))
        for rows in (~diseased, diseased):
            z[rows] = stream.normals(2 * int(np.count_nonzero(rows))).reshape(-1, 2)
        plus, minus = math.sqrt(1 + self.correlation), math.sqrt(1 - self.correlation)
        own, other = (plus + minus) / 2, (plus - minus) / 2  # the symmetric square root
        return [
            marker.from_scores(own * z[:, k] + other * z[:, 1 - k], diseased)
            for k, marker in enumerate(self.markers)
        ]


@dataclass(frozen=True)
class SharedGamma(Population):
    """Two gamma markers, each the sum of a shared gamma term and one of its own."""

    shared_shape: float

    def _draw(self, groups: Groups, stream: Stream) -> list[Floats]:
        assert isinstance(stream, NumpyStream)
        diseased = groups.statuses(stream)
        shared = stream.rng.standard_gamma(self.shared_shape, diseased.size)
        result = []
        for healthy, ill, _ in self.markers:
            assert isinstance(healthy, Named)
            assert isinstance(ill, Named)
            a, b = dict(healthy.parameters), dict(ill.parameters)
            shape, loc, scale = (np.where(diseased, b[k], a[k]) for k in ("a", "loc", "scale"))
            own = stream.rng.standard_gamma(shape - self.shared_shape)
            result.append(loc + scale * (shared + own))
        return result


@dataclass(frozen=True)
class Dependent(Population):
    """P(R = 1) = expit(intercept + effect G + X), with X normal and tied to the marker.

    `covariance` is that of X and the marker's normal score.
    """

    intercept: float
    effect: float
    variance: float
    covariance: float
    prevalence: float

    def accuracy(self) -> tuple[float, float]:
        """Return the se and sp that this implies, by Gauss-Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(150)
        noise = self.intercept + math.sqrt(self.variance) * nodes
        se, sp = (np.average(expit(x), weights=weights) for x in (noise + self.effect, -noise))
        return round(float(se), 10), round(float(sp), 10)  # equal on every machine

    def _draw(self, groups: Groups, stream: Stream) -> list[Floats]:
        assert isinstance(stream, NumpyStream)
        batch = groups.n + groups.m
        controls, cases = np.empty(0), np.empty(0)
        while controls.size < groups.n or cases.size < groups.m:
            diseased, z = stream.statuses(self.prevalence, batch), stream.normals(batch)
            rest = math.sqrt(self.variance - self.covariance**2) * stream.normals(batch)
            log_odds = self.intercept + self.effect * diseased + self.covariance * z + rest
            labelled = stream.rng.random(batch) < expit(log_odds)
            values = self.markers[0].from_scores(z, diseased)
            controls = np.append(controls, values[~labelled])[: groups.n]
            cases = np.append(cases, values[labelled])[: groups.m]
        return [np.concatenate([controls, cases])]


def build_population(spec: dict[str, Any]) -> Population:
    """Build from a checked specification, as a manifest holds it."""
    markers = tuple(
        Marker(
            build_distribution(spec[f"healthy{suffix}"]),
            build_distribution(spec[f"diseased{suffix}"]),
            spec.get("rounding"),
        )
        for suffix in ("", "2")
        if f"healthy{suffix}" in spec
    )
    if "reference" in spec:
        return Dependent(markers, **spec["reference"])
    if "shared_shape" in spec:
        return SharedGamma(markers, spec["shared_shape"])
    return Copula(markers, spec["correlation"]) if len(markers) == 2 else Population(markers)
