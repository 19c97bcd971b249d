"""What to draw and what to record."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from methods.curves.estimands import ESTIMANDS, Estimand
from methods.errors import InputError

from ..plugins.code import Code
from ..scenarios import streams
from ..support.keys import digest

if TYPE_CHECKING:  # these load Numba, which reading a folder does without
    from methods.curves.targets import Targets
    from methods.samples.knowledge import Knowledge
    from methods.samples.sample import Sample
    from methods.samples.subjects import Subjects

    from ..scenarios.contract import Scenario

DEFAULT_ESTIMANDS = ("roc", "auc", "youden", "pauc", "cutoff")
"""What `estimands = None` stands for in stored keys, so it never changes."""
DIFFERENCE = "difference"
CURVE_POINTS = tuple((2 * k + 1) / 100 for k in range(50))
"""Where each replicate's ROC curve is stored: the midpoints of 50 equal parts of [0, 1]."""


class Quantity(NamedTuple):
    """One of the rows that a method gives for a replicate. A pointwise estimand has an s."""

    marker: str
    estimand: str
    s: float | None = None


class Replicate(NamedTuple):
    """A replicate's sample for each marker, or the reason why no method can be fitted.

    `mean` is the first marker's, which shows that two rows came from one sample.
    """

    samples: list["Sample"]
    mean: float
    failure: str | None = None


@dataclass(frozen=True)
class Experiment:
    """All that a stored row depends on, but for the method and the replicate's number.

    A new field must default to None, which digests ignore, so that old keys stay valid.

    Attributes:
        cohort: In place of n and m, the `size` and the `share` with reference 1.
        validation: The subjects verified in each group, to estimate π0 and π1.
        estimands: Each one's name, with a user's fingerprint or else "".
        revisions: Those above 1 of the samplers that draw it.
        supplied: The scenario, where a user's code or file is needed to draw it.
        functions: The code of a user's estimands. A folder holds neither of these two.
    """

    scenario: dict[str, Any]
    n: int | None
    m: int | None
    pi0: float
    pi1: float
    assumed_pi0: float
    assumed_pi1: float
    seed: int
    streams: str
    s: list[float]
    pauc: list[float]
    intervals: dict[str, Any] | None
    cohort: dict[str, Any] | None = None
    validation: int | None = None
    estimands: dict[str, str] | None = None
    revisions: dict[str, int] | None = None
    supplied: "Scenario | None" = field(default=None, compare=False, repr=False)
    functions: dict[str, Code] = field(default_factory=dict, compare=False, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """What a manifest holds, and the key stands for."""
        stored = (f for f in fields(self) if f.compare)
        values = ((f, getattr(self, f.name)) for f in stored)
        return {f.name: value for f, value in values if value is not None or f.default is not None}

    @cached_property
    def key(self) -> str:
        """The `cell` of the stored rows."""
        return digest(self.settings)

    @cached_property
    def markers(self) -> list[str]:
        """The names of the markers that are drawn."""
        return ["1", "2"][: self.scenario.get("markers", 1 + ("healthy2" in self.scenario))]

    @cached_property
    def recorded(self) -> dict[str, Estimand]:
        """The estimands, by name."""
        found = {}
        for name, source in (self.estimands or dict.fromkeys(DEFAULT_ESTIMANDS, "")).items():
            function = self.functions.get(name, Code("", name)).call
            found[name] = Estimand.from_function(name, function) if source else ESTIMANDS[name]
        return found

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The rows of one method and replicate."""
        markers = self.markers + [DIFFERENCE] * (len(self.markers) == 2)
        return [
            Quantity(marker, name, s)
            for marker in markers
            for name, estimand in self.recorded.items()
            for s in (self.s if estimand.pointwise else [None])
            if marker != DIFFERENCE or estimand.paired
        ]

    def targets(self, *further_points: float) -> "Targets":
        """Return what to take from each fit."""
        from methods.curves.targets import Targets

        return Targets.checked([*self.s, *further_points], self.pauc, self.recorded.values())

    @property
    def size(self) -> int:
        """The number of subjects."""
        return self.cohort["size"] if self.cohort else (self.n or 0) + (self.m or 0)

    @property
    def cost(self) -> float:
        """The expected work for one method and replicate, in arbitrary units."""
        refits = 1 + self.intervals["resamples"] / 12 if self.intervals else 1
        noise = 1 / (self.assumed_pi0 + self.assumed_pi1 - 1)  # a poor reference slows iteration
        return len(self.markers) * (self.size + 200) * refits * min(noise, 4)

    @cached_property
    def population(self) -> "Scenario":
        """The scenario, ready to draw from."""
        from ..scenarios.populations import build_population

        return self.supplied or build_population(self.scenario)

    @cached_property
    def _scenario_key(self) -> str:
        """What seeds the streams. An edit to a user's scenario keeps its random numbers."""
        scenario = {key: value for key, value in self.scenario.items() if key != "source"}
        return digest([scenario, self.n or self.cohort, self.m, self.pi0, self.pi1])

    def rng(self, replicate: int, purpose: int) -> np.random.Generator:
        """Return a generator at the start of one of a replicate's streams."""
        return streams.generator(self.seed, self._scenario_key, replicate, purpose)

    @cached_property
    def global_seed(self) -> int:
        """What seeds the global generators for a user's code, with the replicate's number."""
        return int(self.rng(0, streams.METHOD).integers(2**63))  # no replicate is number 0

    def _subjects(self, replicate: int) -> "Subjects":
        from ..scenarios import sampling

        if self.n is None or self.m is None:
            assert self.cohort is not None
            design = self.cohort["size"], self.cohort["share"], self.pi0, self.pi1
            rng = self.rng(replicate, streams.SAMPLE)
            return sampling.draw_cohort(self.population, *design, rng)
        groups = sampling.Groups(self.n, self.m, self.pi0, self.pi1)
        if self.streams == "R":
            stream = streams.published_stream(self.seed, replicate)
            return sampling.draw_as_published(self.population, groups, stream)
        return sampling.draw_groups(self.population, groups, self.rng(replicate, streams.SAMPLE))

    def _told(self, replicate: int) -> "Knowledge":
        """Return the π0 and π1 that the methods get: numbers, or a validation study's counts."""
        from methods.samples.accuracy import Accuracy, Rate
        from methods.samples.knowledge import Knowledge

        if self.validation is None:
            return Knowledge.certain(Accuracy(self.assumed_pi0, self.assumed_pi1))
        rng, total = self.rng(replicate, streams.VALIDATION), self.validation
        counts = rng.binomial(total, [self.pi0, self.pi1]).tolist()
        return Knowledge(tuple(Rate(correct / total, correct, total) for correct in counts))

    def attempt(self, replicate: int) -> Replicate:
        """Draw a replicate, counted from 1. One that no method can use is never drawn again."""
        from methods.samples.sample import Sample

        try:
            subjects = self._subjects(replicate)
        except InputError as error:
            raise InputError(f"The scenario cannot draw replicate {replicate}: {error}") from error
        m = int(np.count_nonzero(subjects.reference))
        n, mean = len(subjects) - m, float(subjects.marker.sum() / len(subjects))
        told = self._told(replicate)
        if not (n and m):
            return Replicate([], mean, f"The cohort has no {'cases' if n else 'controls'}")
        if self.validation and sum(rate.correct for rate in told.predictive) <= self.validation:
            cause = "The verified subjects make the reference no better than a guess"
            return Replicate([], mean, cause)
        folds = streams.published_folds(n, m) if self.streams == "R" else None
        views = (subjects.altered(marker=marker) for marker in subjects.markers.values())
        return Replicate([Sample.of(view, told, folds) for view in views], mean)

    def draw(self, replicate: int) -> list["Sample"]:
        """Return a replicate's sample for each marker."""
        samples, _, failure = self.attempt(replicate)
        if failure:
            raise InputError(f"Replicate {replicate} has no sample. {failure}")
        return samples
