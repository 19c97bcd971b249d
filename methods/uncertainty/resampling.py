"""Fits under one set of draws, for any number of markers on the same subjects."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import checks
from ..arrays import Flags, Floats
from ..curves.targets import Targets
from ..errors import ConvergenceWarning, raise_if_machine_fault
from ..samples.accuracy import Accuracy
from ..samples.sample import Sample
from .draws import CommonDraws, Draws, make_draws, require_paired
from .intervals import Basis, Bootstrap
from .results import Method, read_result

Seed: TypeAlias = int | np.random.Generator
Progress: TypeAlias = Callable[[int], object]
"""Called with the number of resamples that have just been finished."""

_FEWEST_RESAMPLES, _MOST_RESAMPLES = 20, 1_000_000


def checked_resamples(value: Any) -> int:
    """Require a number of resamples that gives an interval, and that memory can hold."""
    return checks.whole("resamples", value, _FEWEST_RESAMPLES, _MOST_RESAMPLES)


class Resampling(NamedTuple):
    """How many draws to make, and from what. `seed` is for a posterior's own."""

    total: int
    rng: np.random.Generator
    seed: int
    progress: Progress
    common: CommonDraws | None = None

    @classmethod
    def checked(cls, resamples: int, rng: Seed, progress: Progress | None = None) -> "Resampling":
        """Build from a user's values. The seed leaves the stream as it was."""
        generator = np.random.default_rng(rng)
        state = generator.bit_generator.state
        seed = int(generator.integers(2**63))
        generator.bit_generator.state = state
        return cls(checked_resamples(resamples), generator, seed, progress or (lambda done: None))


class Refits(NamedTuple):
    """A vector of estimates for each draw, NaN where it has none, and which converged."""

    estimates: Floats
    converged: Flags

    @classmethod
    def exact(cls, estimates: Floats) -> "Refits":
        """Take estimates that needed no iteration."""
        return cls(estimates, np.ones(len(estimates), bool))


class Source(NamedTuple):
    """One marker's estimates, with the way to them under any draws.

    Attributes:
        finish: Turns all that `refit` gave into the draws for intervals, and those for differences.
        posterior: Draws that serve as they are, unless they must vary with something else.
        accuracy: That of each of those draws, if the fit has its own.
        counted: A sample whose counts, by value and reference, are all that `refit` needs.
    """

    basis: Basis
    targets: Targets
    estimates: Floats
    refit: Callable[[Draws], Refits]
    finish: Callable[[Floats, Accuracy], tuple[Floats, Floats]] = lambda x, accuracy: (x, x)
    posterior: Floats | None = None
    needs_accuracy: bool = True
    accuracy: Accuracy | None = None
    counted: Sample | None = None

    @property
    def stands_alone(self) -> bool:
        """Whether its `posterior` serves as it is, unless another marker is drawn with it."""
        sample = self.basis.sample
        is_plain = sample.knowledge.is_certain and sample.clusters is None
        return is_plain and self.posterior is not None


def rerun(method: Method, basis: Basis, targets: Targets, estimates: Floats) -> Source:
    """Return the source that runs any method again, whole, on each draw."""

    def refit(draws: Draws) -> Refits:
        refits = Refits.exact(np.full((len(draws.weights), targets.size), np.nan))
        for draw in range(len(draws.weights)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    result = method.fit(draws.resample(basis.sample, draw), draws.rng)
                    wanted = targets.under(draws.accuracy.of(draw))
                    refits.estimates[draw] = read_result(result, wanted).estimates
                except (Exception, SystemExit) as error:  # the interval counts the row of NaN
                    raise_if_machine_fault(error)
            refits.converged[draw] = not any(w.category is ConvergenceWarning for w in caught)
        return refits

    return Source(basis, targets, estimates, refit)


def resample(sources: Sequence[Source], plan: Resampling) -> list[Bootstrap]:
    """Return each source's estimates under the same draws."""
    samples = [source.basis.sample for source in sources]
    require_paired(samples)
    first, sample = sources[0], samples[0]
    if len(sources) == 1 and first.stands_alone:
        assert first.posterior is not None
        plan.progress(plan.total)
        stated = first.accuracy or Accuracy(
            *(np.full(plan.total, value) for value in sample.accuracy)
        )
        draws, converged = Refits.exact(first.posterior)
        return [
            Bootstrap(
                first.targets, first.estimates, draws, draws, converged, stated, (first.basis,)
            )
        ]
    batches, accuracies = [], []
    for batch in make_draws(samples, plan.total, plan.rng, plan.common, first.counted):
        batches.append([source.refit(batch) for source in sources])
        accuracies.append((*batch.accuracy, batch.usable))
        plan.progress(len(batch.weights))
    *figures, usable = map(np.concatenate, zip(*accuracies, strict=True))
    accuracy, results = Accuracy(*np.where(usable, figures, np.nan)), []
    for source, refits in zip(sources, zip(*batches, strict=True), strict=True):
        draws, paired = source.finish(np.concatenate([x.estimates for x in refits]), accuracy)
        if source.needs_accuracy:
            draws[~usable] = paired[~usable] = np.nan
        converged = np.concatenate([x.converged for x in refits])
        results.append(
            Bootstrap(
                source.targets,
                source.estimates,
                draws,
                paired,
                converged,
                source.accuracy or accuracy,
                (source.basis,),
            )
        )
    return results
