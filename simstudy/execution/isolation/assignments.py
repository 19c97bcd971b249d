"""What passes between a worker, its host and the children."""

import os
import sys
from typing import TYPE_CHECKING, NamedTuple

from ...plan.experiment import Experiment
from ...plugins.spec import Spec
from ..recording import Outcome

if TYPE_CHECKING:
    from methods.samples.sample import Sample

ROW, STEP, PAUSED, LAP = range(4)
"""Places in the numbers that a child shares with its host.

A step is one run of the user's code. A new lap restarts the clock within a step.
"""
BETWEEN_STEPS = -1


class Conditions(NamedTuple):
    """The seconds that a fit may take, and for local workers the command's own surroundings."""

    timeout: float | None = None
    environment: dict[str, str] | None = None
    path: list[str] | None = None

    def here(self) -> "Conditions":
        """Fill in this process's surroundings, unless others are given."""
        return Conditions(
            self.timeout, self.environment or dict(os.environ), self.path or sys.path[:]
        )


class Assignment(NamedTuple):
    """A method with the numbers and samples of some replicates.

    `cell` is for messages. `company` has the keys of all the methods that get these samples.
    """

    spec: Spec
    experiment: Experiment
    cell: str
    replicates: list[tuple[int, list["Sample"]]]
    conditions: Conditions
    company: tuple[str, ...]


class Completed(NamedTuple):
    """An outcome for each replicate, and for a method in R the versions that it ran with."""

    outcomes: list[Outcome]
    versions: dict[str, str]
