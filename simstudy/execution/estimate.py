"""The cost of some work, from a short trial."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .replicates import compute
from .runner import compile_kernels
from .work import Work

_MOST_TRIALS = 6
_LARGEST_GROUP = 2000
_TRIAL_SECONDS = 0.1


def _seconds_per_cost(work: Work) -> float:
    experiment = work.experiment
    shrink = min(_LARGEST_GROUP / max(experiment.n, experiment.m), 1)
    sizes = {name: max(math.ceil(getattr(experiment, name) * shrink), 1) for name in ("n", "m")}
    trial = Work(replace(experiment, **sizes), work.methods, range(1, 2))  # type: ignore[arg-type]
    compute(trial)  # loads the kernels
    count = min(max(int(_TRIAL_SECONDS / compute(trial).seconds), 1), 50)
    finished = compute(trial._replace(replicates=range(1, count + 1)))
    return finished.seconds / finished.cost


def estimate_seconds(works: Sequence[Work]) -> float:
    """Time a few replicates of a few cells, which are not stored, and scale up."""
    if not works:
        return 0.0
    compile_kernels(works)
    by_cost = sorted(works, key=lambda work: work.experiment.cost)
    step = math.ceil(len(by_cost) / _MOST_TRIALS)
    groups = [by_cost[start : start + step] for start in range(0, len(by_cost), step)]
    return sum(
        _seconds_per_cost(group[len(group) // 2]) * sum(work.cost for work in group)
        for group in groups
    )
