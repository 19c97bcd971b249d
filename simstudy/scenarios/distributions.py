"""A marker's distribution in one group: any of SciPy's continuous ones, or a mixture."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from methods.arrays import Floats


class Continuous:
    """What scenarios and truths need of a distribution."""

    def cdf(self, x: Any) -> Any:
        """Return the distribution function."""
        raise NotImplementedError

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        raise NotImplementedError

    def ppf(self, u: Any) -> Any:
        """Return the quantile function."""
        raise NotImplementedError

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw independent values."""
        raise NotImplementedError

    def from_scores(self, z: Floats) -> Floats:
        """Return the quantiles that match standard normal scores."""
        return self.ppf(np.minimum(ndtr(z), 1 - 2**-53))


@dataclass(frozen=True)
class Named(Continuous):
    """A distribution of `scipy.stats`, with its keyword parameters."""

    distribution: str
    parameters: tuple[tuple[str, float], ...]

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats  # slow to import, and `Normal` does without it

        return getattr(stats, self.distribution)(**dict(self.parameters))

    def __getstate__(self) -> dict[str, Any]:
        return {"distribution": self.distribution, "parameters": self.parameters}

    def __str__(self) -> str:
        shown = [
            f"{k}={v:g}" for k, v in self.parameters if (k, v) not in (("loc", 0), ("scale", 1))
        ]
        return f"{self.distribution}({', '.join(shown)})"

    def cdf(self, x: Any) -> Any:
        """Return the distribution function."""
        return self._frozen.cdf(x)

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        return self._frozen.pdf(x)

    def ppf(self, u: Any) -> Any:
        """Return the quantile function."""
        return self._frozen.ppf(u)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw independent values."""
        return self._frozen.rvs(size=size, random_state=rng) if size else np.empty(0)


class Normal(Named):
    """SciPy's `norm`, computed directly since most studies draw from it."""

    @cached_property
    def _place(self) -> tuple[float, float]:
        parameters = dict(self.parameters)
        return parameters["loc"], parameters["scale"]

    def __str__(self) -> str:
        return "norm(loc={:g}, scale={:g})".format(*self._place)

    def cdf(self, x: Any) -> Any:
        """Return the distribution function."""
        return ndtr((x - self._place[0]) / self._place[1])

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        loc, scale = self._place
        return np.exp(-(((x - loc) / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))

    def ppf(self, u: Any) -> Any:
        """Return the quantile function."""
        return self.from_scores(ndtri(u))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw independent values."""
        return self.from_scores(rng.standard_normal(size))

    def from_scores(self, z: Floats) -> Floats:
        """Return the quantiles that match standard normal scores."""
        return self._place[0] + self._place[1] * z


@dataclass(frozen=True)
class Mixture(Continuous):
    """Components with weights that add up to 1."""

    weights: tuple[float, ...]
    components: tuple[Continuous, ...]

    def _parts(self) -> list[tuple[float, Continuous]]:
        return list(zip(self.weights, self.components, strict=True))

    def __str__(self) -> str:
        return " + ".join(f"{weight:g} {part}" for weight, part in self._parts())

    def cdf(self, x: Any) -> Any:
        """Return the distribution function."""
        return sum(weight * part.cdf(x) for weight, part in self._parts())

    def pdf(self, x: Any) -> Any:
        """Return the density."""
        return sum(weight * part.pdf(x) for weight, part in self._parts())

    def ppf(self, u: Any) -> Any:
        """Return the quantile function, by bisection between the components' quantiles."""
        quantiles = [part.ppf(u) for part in self.components]
        low, high = np.min(quantiles, axis=0), np.max(quantiles, axis=0)
        for _ in range(64):
            middle = (low + high) / 2
            below = self.cdf(middle) < u
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw independent values."""
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        values = np.empty(size)
        for index, part in enumerate(self.components):
            values[chosen == index] = part.draw(int((chosen == index).sum()), rng)
        return values


def build_distribution(spec: dict[str, Any]) -> Continuous:
    """Build from a checked specification, as a manifest holds it."""
    if "mixture" in spec:
        parts = spec["mixture"]
        return Mixture(tuple(p["weight"] for p in parts), tuple(map(build_distribution, parts)))
    parameters = tuple(
        (k, float(v)) for k, v in spec.items() if k not in ("distribution", "weight")
    )
    return (Normal if spec["distribution"] == "norm" else Named)(spec["distribution"], parameters)
