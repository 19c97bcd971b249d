"""What a seeded large sample tells of a scenario that offers no exact distributions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.errors import InputError

from ..support.keys import digest
from ..support.messages import progress
from .own import Own, OwnWithReference
from .truth import Truth, from_table

_PARTS, _RESAMPLES = 20, 40
_LARGEST_DRAW = 250_000  # subjects of each true group at a time
_POINTS = 50_000
_PILOT = 20_000
_FOR_A_SIGNATURE = 10_000
_FOR_ACCURACY = 2_000_000


def _groups(scenario: Own, size: int, *seed: int) -> tuple[Floats, Floats]:
    diseased = np.arange(2 * size) % 2 == 1
    columns = scenario.markers(diseased, np.random.default_rng(seed))
    return columns[0::2], columns[1::2]


def pilot(scenario: Own) -> Floats:
    """Return a column of draws for each marker, enough to show its range and its ties."""
    return np.concatenate(_groups(scenario, _PILOT, 0))


def signature(scenario: Own) -> str:
    """Return a digest of some draws, which shows a change that no fingerprint covers."""
    diseased, rng = np.arange(_FOR_A_SIGNATURE) % 2 == 1, np.random.default_rng(4)
    if isinstance(scenario, OwnWithReference):
        drawn = np.column_stack(scenario.labelled(diseased, rng))
    else:
        drawn = scenario.markers(diseased, rng)
    fractions, exponents = np.frexp(drawn)  # so as to drop the bits in which CPUs differ
    return digest([fractions.astype(np.float32).tobytes().hex(), exponents.tobytes().hex()])


def has_ties(draws: Floats) -> bool:
    """Return whether, for some marker, over one subject in a hundred repeats a value."""
    return any(np.unique(column).size < 0.99 * column.size for column in draws.T)


def accuracy(scenario: OwnWithReference) -> tuple[float, float]:
    """Return the se and sp of a scenario's own reference, to within about 0.0002."""
    diseased = np.arange(2 * _LARGEST_DRAW) % 2 == 1
    rates = []
    for part in range(_FOR_ACCURACY // _LARGEST_DRAW):
        labels = scenario.labelled(diseased, np.random.default_rng([1, part]))[1]
        rates.append([labels[diseased].mean(), 1 - labels[~diseased].mean()])
    se, sp = np.mean(rates, axis=0).round(7).tolist()
    if se + sp <= 1:
        raise InputError(f"The reference of {scenario.code.attribute} is no better than a guess")
    return se, sp


class Tables(NamedTuple):
    """For each marker, some values, and `cdfs[part, group]` at them from independent parts."""

    values: list[Floats]
    cdfs: list[Floats]

    def _curves(self, weights: Floats) -> list[Truth]:
        curves = []
        for values, cdfs in zip(self.values, self.cdfs, strict=True):
            cdf0, cdf1 = (weights[:, None, None] * cdfs).sum(axis=0)
            curves.append(from_table(values, cdf0, cdf1, exact=False))
        return curves

    def pooled(self) -> list[Truth]:
        """Return each marker's curve from the whole sample."""
        return self._curves(np.full(_PARTS, 1 / _PARTS))

    def resampled(self) -> Iterator[list[Truth]]:
        """Yield the same from resamples of the parts, whose spread is the Monte Carlo error."""
        rng = np.random.default_rng(0)
        for _ in range(_RESAMPLES):  # one part fewer makes the variance unbiased
            yield self._curves(rng.multinomial(_PARTS - 1, [1 / _PARTS] * _PARTS) / (_PARTS - 1))


def _values(draws: Floats) -> Floats:
    """Return evenly spaced quantiles, with a point just below each that subjects share."""
    ordered = np.sort(draws)
    values = np.unique(ordered[np.linspace(0, ordered.size - 1, _POINTS).astype(int)])
    shared = values[ordered.searchsorted(values, "right") - ordered.searchsorted(values) > 1]
    return np.unique(np.append(values, np.nextafter(shared, -np.inf)))


def tabulate(scenario: Own, size: int) -> Tables:
    """Draw at least so many subjects of each true group, with bounded memory."""
    draws = -(-size // (_PARTS * _LARGEST_DRAW))
    each = -(-size // (_PARTS * draws))
    values = [_values(column) for column in np.concatenate(_groups(scenario, each, 2)).T]
    cdfs = [np.zeros((_PARTS, 2, points.size)) for points in values]
    with progress(f"The truth of {scenario.code.attribute}", _PARTS * draws) as advance:
        for part, draw in np.ndindex(_PARTS, draws):
            for group, columns in enumerate(_groups(scenario, each, 3, part, draw)):
                for points, table, column in zip(values, cdfs, columns.T, strict=True):
                    table[part, group] += np.sort(column).searchsorted(points, "right")
            advance(1)
    return Tables(values, [table / (each * draws) for table in cdfs])
