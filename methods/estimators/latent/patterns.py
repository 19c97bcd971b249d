"""The subjects' results as patterns, and each pattern's likelihood as yes-or-no questions.

A view is what tells of the disease independently of the rest: a reference, some that are joined, or
the population. Joined references are asked in turn, each given the answers before it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...errors import InputError
from ...kernels.latent import Answers
from ...samples.subjects import Subjects
from .priors import Priors

NOT_DONE = -1
MOST_JOINED, _MOST_POPULATIONS = 4, 200


class Patterns(NamedTuple):
    """`results[pattern]` has 1, 0 or `NOT_DONE` for each reference, and last the population.

    Subject i has pattern `of_subjects[i]`. Before the subjects' come those of one thing alone: each
    reference positive, each negative, and each population. Their likelihoods are the rates.
    """

    results: Integers
    of_subjects: Integers
    names: list[str]
    levels: list[str]
    groups: list[list[int]]

    @classmethod
    def of(cls, subjects: Subjects, joined: Sequence[str | Sequence[str]]) -> "Patterns":
        """Find the distinct patterns, in an order that does not depend on the rows'."""
        names, levels = list(subjects.references), np.array([])
        codes = population = np.zeros(len(subjects), np.int64)
        if subjects.population is not None:
            levels, population = np.unique(subjects.population, return_inverse=True)
            codes = population
        if levels.size > _MOST_POPULATIONS:
            raise InputError(
                f"There are {levels.size:,} populations, and Latent takes {_MOST_POPULATIONS}. "
                "Many small groups are clusters"
            )
        columns = [np.nan_to_num(x, nan=NOT_DONE).astype(int) for x in subjects.references.values()]
        for column in columns:
            codes = 3 * codes + column + 1
            codes = (np.bincount(codes) > 0).cumsum()[codes] - 1
        example = np.empty(codes.max() + 1, np.int64)
        example[codes] = np.arange(codes.size)
        seen = np.column_stack([column[example] for column in (*columns, population)])
        count, places = len(names), np.arange(len(names))
        alone = np.full((2 * count + max(levels.size, 1), count + 1), NOT_DONE)
        alone[places, places], alone[count + places, places] = 1, 0
        alone[2 * count :, count] = np.arange(max(levels.size, 1))
        labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in levels.tolist()]
        return cls(
            np.vstack([alone, seen]), len(alone) + codes, names, labels, _groups(names, joined)
        )

    @property
    def populations(self) -> slice:
        """The patterns of each population alone."""
        return slice(2 * len(self.names), 2 * len(self.names) + max(len(self.levels), 1))


def _groups(names: list[str], given: Sequence[str | Sequence[str]]) -> list[list[int]]:
    """Return the references of each view."""
    listed = [given] if isinstance(given, str) else given
    joined = [x.split("+") if isinstance(x, str) else [*map(str, x)] for x in listed]
    members = [name for group in joined for name in group]
    for name in members:
        if name not in names:
            raise InputError(f"There is no reference {name!r} to join, only {', '.join(names)}")
        if members.count(name) > 1:
            raise InputError(f"The reference {name} is joined twice; join all that err together")
    if any(len(group) > MOST_JOINED for group in joined):
        raise InputError(f"At most {MOST_JOINED} references can be joined as one")
    groups = [sorted(map(names.index, group)) for group in joined]
    return sorted(groups + [[k] for k, name in enumerate(names) if name not in members])


def _joined_terms(results: list[int], first: int) -> list[list[int]]:
    """Return the slots of each way to fill the gaps in some results that are asked in turn."""
    last = max((k for k, result in enumerate(results) if result != NOT_DONE), default=-1)
    terms = []
    for filled in itertools.product(
        *((0, 1) if x == NOT_DONE else (x,) for x in results[: last + 1])
    ):
        question, slots = 0, []
        for answer in filled:
            slots.append(2 * (first + question) + answer)
            question = 2 * question + 1 + answer
        terms.append(slots)
    return terms


def _population_slots(level: int, count: int, first: int) -> list[int]:
    """Ask of each population but the last whether it is the one, until it is."""
    return [2 * (first + k) + (k == level) for k in range(min(level + 1, count - 1))]


def _questions(
    group: list[int], priors: Priors, names: list[str]
) -> Iterator[tuple[float, list[float]]]:
    """Yield each question's prior shape, and its fixed chance of yes in each class, or NaN.

    The shapes make each member's rate uniform, and stated priors count as further subjects.
    """
    for depth, member in enumerate(group):
        sp, se = (rates[member].fixed for rates in priors)
        if depth and (sp < 1 or se < 1):
            raise InputError(
                f"{names[member]} is joined to {names[group[0]]}, so a rate of its can be fixed "
                "only at 1. Give counts, or a prior such as beta(90,10)"
            )
        yield from [(0.5**depth, [1 - sp, se])] * 2**depth


def answers_of(patterns: Patterns, priors: Priors, first_place: int) -> Answers:
    """Turn patterns into questions."""
    shapes, fixed, firsts = list[Floats](), list[list[float]](), list[int]()
    for group in patterns.groups:
        firsts.append(len(shapes))
        for shape, chances in _questions(group, priors, patterns.names):
            shapes.append(np.array([shape, shape]))
            fixed.append(chances)
    count, first_population = len(patterns.levels), len(shapes)
    for later in range(count - 1, 0, -1):  # which makes a uniform prior on the populations' shares
        shapes.append(np.array([later, 1.0]))
        fixed.append([math.nan, math.nan])
    owners, terms = [], []
    for pattern, results in enumerate(patterns.results.tolist()):
        views = zip(patterns.groups, firsts, strict=True)
        ways = [_joined_terms([results[k] for k in group], first) for group, first in views]
        for parts in itertools.product(*ways):
            owners.append(pattern)
            terms.append(
                [*itertools.chain(*parts), *_population_slots(results[-1], count, first_population)]
            )
    held = np.array(fixed).T.copy()
    places = np.full(held.shape, -1)
    places[np.isnan(held)] = first_place + np.arange(np.isnan(held).sum())
    starts, slots = np.cumsum([0, *map(len, terms)]), np.array([*itertools.chain(*terms)])
    return Answers(np.array(owners), starts, slots, places, np.array(shapes), held)
