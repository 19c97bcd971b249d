"""A study as typed, frozen objects: what to draw, what to fit and what to record."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import streams
from .keys import digest
from .scenarios.populations import Groups, Population, build_population

if TYPE_CHECKING:
    from methods.sample import Sample

    from .plugins import Code

ESTIMANDS = ("roc", "auc", "youden", "pauc", "cutoff")
DIFFERENCE = "difference"
CURVE_POINTS = tuple((2 * k + 1) / 100 for k in range(50))
"""Where each replicate's ROC curve is stored: the midpoints of 50 equal parts of [0, 1]."""

Label = str | int | float | None


class Quantity(NamedTuple):
    """One of the rows that a method gives for a replicate. Only "roc" has an s."""

    marker: str
    estimand: str
    s: float | None = None


@dataclass(frozen=True)
class Experiment:
    """All that a stored row depends on, but for the method and the replicate's number."""

    scenario: dict[str, Any]
    n: int
    m: int
    pi0: float
    pi1: float
    assumed_pi0: float
    assumed_pi1: float
    seed: int
    streams: str
    s: list[float]
    pauc: list[float]
    intervals: dict[str, Any] | None

    @cached_property
    def key(self) -> str:
        """The `cell` of the stored rows."""
        return digest(asdict(self))

    @cached_property
    def population(self) -> Population:
        """The scenario, ready to draw from."""
        return build_population(self.scenario)

    @cached_property
    def markers(self) -> list[str]:
        """The names of the markers that are drawn."""
        return ["1", "2"][: len(self.population.markers)]

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The rows of one method and replicate, in their stored order."""
        markers = self.markers + [DIFFERENCE] * (len(self.markers) == 2)
        return [
            Quantity(marker, estimand, s)
            for marker in markers
            for estimand in ESTIMANDS
            for s in (self.s if estimand == "roc" else [None])
            if (marker, estimand) != (DIFFERENCE, "cutoff")  # the markers' units may differ
        ]

    @property
    def cost(self) -> float:
        """The expected work for one method and replicate, in arbitrary units."""
        refits = 1 + self.intervals["resamples"] / 12 if self.intervals else 1
        noise = 1 / (self.assumed_pi0 + self.assumed_pi1 - 1)  # a poor reference slows iteration
        return len(self.markers) * (self.n + self.m + 200) * refits * min(noise, 4)

    @cached_property
    def _scenario_key(self) -> str:
        return digest([self.scenario, self.n, self.m, self.pi0, self.pi1])

    @cached_property
    def _reference(self) -> np.ndarray:
        return np.repeat([0.0, 1.0], [self.n, self.m])

    def rng(self, replicate: int, purpose: int) -> np.random.Generator:
        """Return a generator at the start of one of a replicate's streams."""
        return streams.generator(self.seed, self._scenario_key, replicate, purpose)

    def draw(self, replicate: int) -> list["Sample"]:
        """Return a replicate's sample for each marker. Replicates count from 1."""
        from methods.sample import Sample  # planning and reporting do without Numba

        stream: streams.Stream
        if self.streams == "R":
            stream = streams.published_stream(self.seed, replicate)
            folds = streams.published_folds(self.n, self.m)
        else:
            stream, folds = streams.NumpyStream(self.rng(replicate, streams.SAMPLE)), None
        markers = self.population.draw(Groups(self.n, self.m, self.pi0, self.pi1), stream)
        return [
            Sample(marker, self._reference, self.assumed_pi0, self.assumed_pi1, folds=folds)
            for marker in markers
        ]


@dataclass(frozen=True)
class MethodSpec:
    """A method by name, with the options that differ from its defaults.

    `source` stands for its code: a plug-in's digest, or a built-in method's revision.
    `code` builds it, and is absent from a study that was read from a folder.
    """

    name: str
    target: str
    options: dict[str, Any]
    source: str
    code: "Code | None" = field(default=None, compare=False, repr=False)

    @property
    def settings(self) -> dict[str, Any]:
        """All that its rows depend on."""
        return {key: getattr(self, key) for key in ("name", "target", "options", "source")}

    @cached_property
    def key(self) -> str:
        """The `method_key` of the stored rows."""
        return digest(self.settings)


@dataclass(frozen=True)
class Precision:
    """Add replicates, up to `cap`, until these estimands' biases have this Monte Carlo error."""

    mcse: float
    cap: int
    estimands: list[str]


@dataclass(frozen=True)
class Cell:
    """One point of the sweep. Cells that differ only in methods share an experiment.

    `truth` follows `experiment.quantities`, with None where there is no true value.
    `true_curves` has each marker's ROC curve at `CURVE_POINTS`.
    """

    labels: dict[str, Label]
    experiment: Experiment
    methods: list[MethodSpec]
    replicates: int
    precision: Precision | None
    truth: list[float | None]
    true_curves: list[list[float]]


@dataclass(frozen=True)
class Study:
    """The cells, with how their tables look.

    `markers` are those that the tables show, or None for all. `paper` names the published
    table that the study regenerates, if any.
    """

    title: str
    cells: list[Cell]
    markers: list[str] | None
    paper: str | None

    def by_experiment(self) -> list[list[Cell]]:
        """Group the cells that draw and record the same things."""
        groups: dict[str, list[Cell]] = {}
        for cell in self.cells:
            groups.setdefault(cell.experiment.key, []).append(cell)
        return list(groups.values())
