"""The bootstrap within reference groups, for one marker or several on the same subjects."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .. import checks
from ..arrays import Flags, Floats, Integers
from ..curves.targets import Targets
from ..errors import ConvergenceWarning, InputError, raise_if_machine_fault
from ..kernels.tallies import tally
from ..samples.accuracy import Accuracies, drawn_rate
from ..samples.sample import Sample
from .intervals import Bootstrap, Tests
from .results import read_result

if TYPE_CHECKING:
    from .fit import Fit, Method

Seed: TypeAlias = int | np.random.Generator
Progress: TypeAlias = Callable[[int], object]
"""Called with the number of resamples that have just been finished."""

_FEWEST_RESAMPLES, _MOST_RESAMPLES = 20, 1_000_000
_SUBJECTS_IN_A_BATCH = 30_000  # keeps a batch's counts in the CPU's cache


def checked_resamples(value: Any) -> int:
    """Require a number of resamples that gives an interval, and that memory can hold."""
    return checks.whole("resamples", value, _FEWEST_RESAMPLES, _MOST_RESAMPLES)


class Refits(NamedTuple):
    """A vector of estimates for each resample, NaN where it has none, and which converged."""

    estimates: Floats
    converged: Flags


class Resamples(NamedTuple):
    """A batch: resample b has `counts[b, j, r]` subjects with reference r at `values[j]`.

    `rows(b)` gives those subjects' rows in `sample`.
    """

    values: Floats
    counts: Floats
    pi0: Floats
    pi1: Floats
    rng: np.random.Generator
    sample: Sample
    rows: Callable[[int], Integers]

    def _sample(self, b: int) -> Sample:
        marker, reference, diseased = (
            self.sample.marker,
            self.sample.reference,
            self.sample.diseased,
        )
        rows = self.rows(b)
        # Shuffled, since a method may take the order of rows to be arbitrary.
        rows = self.rng.permutation(rows[np.lexsort([reference[rows], marker[rows]])])
        statuses = None if diseased is None else diseased[rows]
        return Sample(marker[rows], reference[rows], self.pi0[b], self.pi1[b], diseased=statuses)

    def refit(self, method: "Method", targets: Targets) -> Refits:
        """Run any method on each resample."""
        count = len(self.counts)
        refits = Refits(np.full((count, targets.size), np.nan), np.ones(count, bool))
        for b in range(count):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    result = method.fit(self._sample(b), self.rng)
                    refits.estimates[b] = read_result(result, targets).estimates
                except (Exception, SystemExit) as error:  # the interval counts the row of NaN
                    raise_if_machine_fault(error)
            refits.converged[b] = not any(w.category is ConvergenceWarning for w in caught)
        return refits


def require_paired(samples: Sequence[Sample]) -> None:
    """Refuse samples that cannot be the same subjects."""
    first = samples[0]
    for other in samples[1:]:
        if not np.array_equal(first.reference, other.reference):
            raise InputError("Paired markers need the same subjects, in the same order")
        if (first.pi0, first.pi1, first._validation) != (other.pi0, other.pi1, other._validation):
            raise InputError("Paired markers need the same pi0 and pi1")


def row_blocks(sample: Sample) -> Integers:
    """Return each row's place among the sample's distinct values."""
    blocks = np.empty_like(sample._table.blocks)
    blocks[sample._table.order] = sample._table.blocks
    return blocks


def subject_rows(samples: Sequence[Sample]) -> tuple[Integers, Integers]:
    """Return the rows of the controls and of the cases, in an order that the values give."""
    if len(samples) > 1:
        order = np.lexsort([row_blocks(sample) for sample in reversed(samples)])
    else:
        order = samples[0]._table.order
    is_case = samples[0].reference[order] == 1
    return order[~is_case], order[is_case]


def subject_blocks(
    samples: Sequence[Sample], rows: tuple[Integers, Integers]
) -> list[tuple[Integers, Integers]]:
    """Return each marker's places for the controls and for the cases, given `subject_rows`."""
    return [(places[rows[0]], places[rows[1]]) for places in map(row_blocks, samples)]


def _drawn_rows(groups: Sequence[Integers], draws: Sequence[np.ndarray], b: int) -> Integers:
    return np.concatenate([rows[drawn[b]] for rows, drawn in zip(groups, draws, strict=True)])


class AccuracyModel(Protocol):
    """How π0 and π1 vary between resamples, where the sample itself helps to estimate them."""

    def draw(
        self, count: int, rows: Callable[[int], Integers], rng: np.random.Generator
    ) -> Accuracies:
        """Return them for so many resamples, of which the b-th has `rows(b)`."""


def _batches(
    samples: Sequence[Sample],
    total: int,
    rng: np.random.Generator,
    model: AccuracyModel | None = None,
) -> Iterator[tuple[list[Resamples], Accuracies]]:
    first = samples[0]
    members = subject_rows(samples)
    groups = subject_blocks(samples, members)
    pi0 = drawn_rate(first.pi0, first._validation[0], total, rng)
    pi1 = drawn_rate(first.pi1, first._validation[1], total, rng)
    refit_rng = np.random.default_rng(rng.integers(2**63))  # so all methods get equal resamples
    size = 4 * max(_SUBJECTS_IN_A_BATCH // (4 * first.marker.size), 1)
    for start in range(0, total, size):
        part = slice(start, min(start + size, total))
        count = part.stop - start
        draws = [rng.integers(k, size=(count, k), dtype=np.uint32) for k in (first.n, first.m)]
        batch, rows = [], partial(_drawn_rows, members, draws)
        stated = Accuracies(pi0[part], pi1[part], np.full(count, np.nan))
        accuracies = model.draw(count, rows, rng) if model else stated
        usable = accuracies.pi0 + accuracies.pi1 > 1  # the others are refitted only to be dropped
        told = [np.where(usable, x, 1.0) for x in accuracies[:2]]
        for sample, blocks in zip(samples, groups, strict=True):
            values = sample._table.values
            counts = np.zeros((count, values.size, 2))
            for group in (0, 1):
                tally(draws[group], blocks[group], group, counts)
            batch.append(Resamples(values, counts, told[0], told[1], refit_rng, sample, rows))
        yield batch, accuracies


class Resampler(NamedTuple):
    """A fit's way from resamples to draws of its estimates.

    A fit with a `posterior` needs no resamples, unless its draws must vary with something else.
    `finish` then turns all that `refit` gave into the draws.
    """

    refit: Callable[[Resamples], Refits]
    finish: Callable[[Floats, Accuracies], Floats] | None = None
    posterior: Floats | None = None


class _Source(NamedTuple):
    """One marker's estimates, with the way to make them again."""

    sample: Sample
    estimates: Floats
    resampler: Resampler
    counts: Floats | None


def _refit_all(
    sources: Sequence[_Source],
    total: int,
    rng: np.random.Generator,
    progress: Progress | None,
    model: AccuracyModel | None,
) -> tuple[list[Refits], Floats]:
    """Return each source's draws, and those of the prevalence."""
    first, (_, _, posterior) = sources[0].sample, sources[0].resampler
    if len(sources) == 1 and posterior is not None and not (model or any(first._validation)):
        if progress:
            progress(total)
        return [Refits(posterior, np.ones(total, bool))], np.full(total, np.nan)
    parts: list[list[Refits]] = [[] for _ in sources]
    drawn = []
    for batch, accuracies in _batches([source.sample for source in sources], total, rng, model):
        drawn.append(accuracies)
        for source, resampled, done in zip(sources, batch, parts, strict=True):
            done.append(source.resampler.refit(resampled))
        if progress:
            progress(len(batch[0].counts))
    accuracies, results = Accuracies(*map(np.concatenate, zip(*drawn, strict=True))), []
    for source, done in zip(sources, parts, strict=True):
        draws, converged = map(np.concatenate, zip(*done, strict=True))
        if finish := source.resampler.finish:
            draws = finish(draws, accuracies)
        draws[~(accuracies.pi0 + accuracies.pi1 > 1)] = np.nan
        results.append(Refits(draws, converged))
    return results, accuracies.prevalence


def _bootstraps(
    sources: Sequence[_Source],
    drawn: tuple[list[Refits], Floats],
    variances: Sequence[float | None],
    targets: Targets,
) -> list[Bootstrap]:
    (refits, prevalence), results = drawn, []
    for (_, estimates, resampler, counts), found, variance in zip(
        sources, refits, variances, strict=False
    ):
        tests = Tests(counts, resampler.posterior is not None)
        results.append(Bootstrap(targets, estimates, *found, prevalence, tests, variance))
    if len(results) == 2:
        results.append(results[0]._less(results[1], variances[2]))
    return results


def resample(
    fits: Sequence["Fit"],
    targets: Targets,
    resamples: int,
    rng: Seed,
    progress: Progress | None = None,
    model: AccuracyModel | None = None,
) -> list[Bootstrap]:
    """Bootstrap one fit; or two on the same subjects, with their difference as a third."""
    total, generator = checked_resamples(resamples), np.random.default_rng(rng)
    samples = [fit._sample for fit in fits if fit._sample is not None and fit._method is not None]
    if len(samples) < len(fits):
        raise InputError(
            "An interval needs refits: pass method=self and sample=sample to Fit.from_cdfs"
        )
    require_paired(samples)
    state = generator.bit_generator.state
    seed, generator.bit_generator.state = int(generator.integers(2**63)), state
    sources = [
        _Source(
            sample,
            read_result(fit, targets).estimates,
            fit._resampler(targets, total, seed),
            fit._tested_counts(),
        )
        for fit, sample in zip(fits, samples, strict=True)
    ]
    variances = [fit._auc_variance() for fit in fits]
    variances += [fits[0]._auc_variance(other) for other in fits[1:]]
    drawn = _refit_all(sources, total, generator, progress, model)
    return _bootstraps(sources, drawn, [None] * 3 if model else variances, targets)


def resample_methods(
    fitted: Sequence[tuple["Method", Sample, Floats]], targets: Targets, resamples: int, rng: Seed
) -> list[Bootstrap]:
    """Do the same for methods with their samples and estimates, by running each again whole."""
    sources = [
        _Source(
            sample,
            estimates,
            Resampler(partial(Resamples.refit, method=method, targets=targets)),
            sample._table.counts,
        )
        for method, sample, estimates in fitted
    ]
    drawn = _refit_all(
        sources, checked_resamples(resamples), np.random.default_rng(rng), None, None
    )
    return _bootstraps(sources, drawn, [None] * 3, targets)
