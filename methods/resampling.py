"""The bootstrap within reference groups, for one marker or several on the same subjects."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .accuracy import Validation
from .arrays import Floats, Integers
from .errors import InputError
from .inference import Bootstrap
from .kernels.curves import ROC
from .kernels.tallies import tally
from .sample import Sample

if TYPE_CHECKING:
    from .fit import Fit, Method

Seed: TypeAlias = int | np.random.Generator
Progress: TypeAlias = Callable[[int], object]
"""Called with the number of resamples that have just been finished."""

FEWEST_RESAMPLES = 20
_SUBJECTS_IN_A_BATCH = 30_000  # keeps a batch's counts in the CPU's cache


class Targets(NamedTuple):
    """The points s of ROC(s), and the range of pAUC."""

    points: Floats
    pauc: tuple[float, float]

    @classmethod
    def checked(cls, s: ArrayLike, pauc: Sequence[float]) -> "Targets":
        """Build from a user's values."""
        points = [checks.number("s", point, 0, 1) for point in np.ravel(s).tolist()]
        if not points:
            raise InputError("s must hold at least one false positive rate")
        if np.shape(pauc) != (2,):
            raise InputError(f"pauc must be two false positive rates, not {pauc!r}")
        return cls(np.array(points), checks.pauc_range(*pauc))

    @property
    def size(self) -> int:
        """The length of a vector of estimates."""
        return ROC + self.points.size


class Resamples(NamedTuple):
    """A batch: resample b has `counts[b, j, r]` subjects with reference r at `values[j]`."""

    values: Floats
    counts: Floats
    pi0: Floats
    pi1: Floats
    rng: np.random.Generator

    def refit(self, method: "Method", targets: Targets) -> Floats:
        """Run any method on each resample. One without an estimate gives a row of NaN."""
        result = np.full((len(self.counts), targets.size), np.nan)
        marker, reference = np.repeat(self.values, 2), np.tile([0, 1], self.values.size)
        for b, counts in enumerate(self.counts):
            # Shuffled, since a method may take the order of rows to be arbitrary.
            rows = self.rng.permutation(
                np.repeat(np.arange(marker.size), counts.ravel().astype(int))
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    sample = Sample(marker[rows], reference[rows], self.pi0[b], self.pi1[b])
                    result[b] = method.fit(sample, self.rng)._estimates(targets)
                except Exception:  # the row stays NaN, and the interval counts it
                    continue
        return result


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


def subject_blocks(samples: Sequence[Sample]) -> list[tuple[Integers, Integers]]:
    """Return each marker's places for controls and for cases, in one order of subjects.

    That order comes from the markers' values, so the order of rows has no effect.
    """
    blocks = [row_blocks(sample) for sample in samples]
    order = np.lexsort(blocks[::-1]) if len(samples) > 1 else samples[0]._table.order
    is_case = samples[0].reference[order] == 1
    return [(places[order[~is_case]], places[order[is_case]]) for places in blocks]


def _draw_accuracy(
    value: float, counts: Validation | None, size: int, rng: np.random.Generator
) -> Floats:
    """Draw from Jeffreys's posterior, which leaves doubt even when every label was right."""
    if counts is None:
        return np.full(size, value)
    return rng.beta(counts.correct + 0.5, counts.total - counts.correct + 0.5, size)


def _batches(
    samples: Sequence[Sample], total: int, rng: np.random.Generator
) -> Iterator[list[Resamples]]:
    first = samples[0]
    groups = subject_blocks(samples)
    pi0 = _draw_accuracy(first.pi0, first._validation[0], total, rng)
    pi1 = _draw_accuracy(first.pi1, first._validation[1], total, rng)
    refit_rng = np.random.default_rng(rng.integers(2**63))  # so all methods get equal resamples
    size = 4 * max(_SUBJECTS_IN_A_BATCH // (4 * first.marker.size), 1)
    for start in range(0, total, size):
        part = slice(start, min(start + size, total))
        count = part.stop - start
        draws = [rng.integers(k, size=(count, k), dtype=np.uint32) for k in (first.n, first.m)]
        batch = []
        for sample, blocks in zip(samples, groups, strict=True):
            values = sample._table.values
            counts = np.zeros((count, values.size, 2))
            for group in (0, 1):
                tally(draws[group], blocks[group], group, counts)
            batch.append(Resamples(values, counts, pi0[part], pi1[part], refit_rng))
        yield batch


def resample(
    fits: Sequence["Fit"],
    targets: Targets,
    resamples: int,
    rng: Seed,
    progress: Progress | None = None,
) -> list[Bootstrap]:
    """Bootstrap one fit; or two on the same subjects, with their difference as a third."""
    resamples = checks.whole("resamples", resamples, FEWEST_RESAMPLES)
    samples = [fit._sample for fit in fits if fit._sample is not None and fit._method is not None]
    if len(samples) < len(fits):
        raise InputError(
            "An interval needs refits: pass method=self and sample=sample to Fit.from_cdfs"
        )
    require_paired(samples)
    parts: list[list[Floats]] = [[] for _ in fits]
    for batch in _batches(samples, resamples, np.random.default_rng(rng)):
        for fit, resampled, done in zip(fits, batch, parts, strict=True):
            done.append(fit._refit(resampled, targets))
            done[-1][resampled.pi0 + resampled.pi1 <= 1] = np.nan
        if progress:
            progress(len(batch[0].counts))
    results = [
        Bootstrap(targets, fit._estimates(targets), np.concatenate(done), fit._auc_variance())
        for fit, done in zip(fits, parts, strict=True)
    ]
    if len(fits) == 2:
        a, b = results
        variance = fits[0]._auc_variance(fits[1])
        results.append(
            Bootstrap(targets, a.estimates - b.estimates, a.draws - b.draws, variance, True)
        )
    return results
