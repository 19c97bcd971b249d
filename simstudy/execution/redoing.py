"""Choosing stored rows to compute again: on request, or because a release has corrected them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from methods.uncertainty.useless import normal_test_is_sound

from ..plan.experiment import Experiment
from ..plan.placement import FAILED
from ..plan.study import MOST_REPLICATES, Cell, Study, methods_of
from ..plugins.spec import Spec
from ..store.chunks import decode, describe
from ..store.inventory import Chunk, Holdings, gaps
from ..store.reading import Findings, disagreements, read_rows
from ..store.withdrawals import Selection
from .computing import Finished
from .work import Share, Work

_ALL = range(1, MOST_REPLICATES + 1)


def requested(
    shares: Sequence[Share], stock: Mapping[str, Holdings], redo: Sequence[str]
) -> Selection:
    """Return the named methods' rows, and with `FAILED` every replicate that has a failure."""
    selection: Selection = {}
    for cells, owned in shares:
        cell, span = cells[0].experiment.key, owned or _ALL
        if not stock[cell].chunks:
            continue
        methods = methods_of(cells)
        chosen = {key: [span] for key, method in methods.items() if method.name in redo}
        stored = read_rows(cells, stock[cell], Findings()) if FAILED in redo else {}
        for key, rows in stored.items():
            failed = (np.flatnonzero(rows.failed.any(axis=1)) + 1).tolist()
            sound = gaps(span, (range(number, number + 1) for number in failed))
            if key not in chosen and (parts := gaps(span, sound)):
                chosen[key] = parts
        if chosen:
            selection[cell] = chosen
    return selection


def mislabelled(old: Study) -> Selection:
    """Return the rows of format 1 that an option of null stored under its default's key."""
    selection: Selection = {}
    for cell in old.cells:
        for method in cell.methods:
            if method.blind_to_null:
                selection.setdefault(cell.experiment.key, {})[method.key] = [_ALL]
    return selection


def _all_present(cells: list[Cell], present: Sequence[str]) -> list[Spec]:
    return [method for key, method in methods_of(cells).items() if key in present]


def _suspects(cells: list[Cell], present: Sequence[str]) -> list[Spec]:
    """Return those of a chunk's methods whose rows the first release may have got wrong.

    A plug-in can be slow, so it is refitted only where one of the known faults could reach it.
    """
    methods = methods_of(cells)

    def reachable(spec: Spec) -> bool:
        company = any(k != spec.key and not (k in methods and methods[k].built_in) for k in present)
        sources = (module.content for module in spec.code.modules) if spec.code else ()
        own = any(b"def interval" in text or b"def bootstrap" in text for text in sources)
        return company or (own and cells[0].experiment.intervals is not None)

    return [spec for spec in _all_present(cells, present) if spec.built_in or reachable(spec)]


def _overstates_tests(experiment: Experiment) -> bool:
    """Return whether the first release tested these groups by a normal limit that fails."""
    targets, n, m = experiment.targets(), experiment.n or 0, experiment.m or 0
    tested = (place for place in range(targets.size) if not math.isnan(targets.null(place)))
    sound = all(normal_test_is_sound(n, m, targets.rate(place)) for place in tested)
    return experiment.intervals is not None and not sound


def _samples(
    share: Share, holdings: Holdings, choose: Callable[[list[Cell], Sequence[str]], list[Spec]]
) -> Iterator[tuple[Work, Chunk]]:
    """Yield the first replicate of each chunk of format 1, for some of its methods."""
    cells, owned = share
    for chunk in holdings.chunks:
        first = chunk.replicates[:1]
        if first.start in (owned or _ALL) and (content := chunk.read()):
            about = describe(content)
            standing = [key for key in about.methods if holdings.standing(chunk, about.after, key)]
            if about.after is None and (specs := choose(cells, standing)):
                yield Work(cells[0].experiment, tuple(specs), first, cells[0].name), chunk


def corrected(
    shares: Sequence[Share],
    stock: Mapping[str, Holdings],
    compute: Callable[[Sequence[Work]], list[Finished]],
) -> Selection:
    """Refit the first replicate of each chunk of format 1, and return the rows that differ.

    That release let a plug-in spoil another method's sample, and stored the machine's faults.
    """
    selection: Selection = {}
    pairs: list[tuple[Work, Chunk]] = []
    for share in shares:
        if not stock[(experiment := share[0][0].experiment).key].chunks:
            continue
        if not _overstates_tests(experiment):
            pairs += _samples(share, stock[experiment.key], _suspects)
            continue
        for work, _ in _samples(share, stock[experiment.key], _all_present):
            selection.setdefault(experiment.key, {}).update({m.key: [_ALL] for m in work.methods})
    fresh: dict[tuple[str, range, tuple[str, ...]], bytes] = {
        (done.cell, done.replicates, tuple(describe(done.content).methods)): done.content
        for done in compute([work for work, _ in pairs])
    }
    for work, chunk in pairs:
        keys = tuple(spec.key for spec in work.methods)
        new = decode(
            fresh[chunk.cell, work.replicates, keys], work.experiment, work.replicates, keys
        )
        old = decode(chunk.read() or b"", work.experiment, chunk.replicates, keys)
        for key, stored, refitted in zip(keys, old, new, strict=True):
            if disagreements(stored[:1], refitted).size:
                selection.setdefault(chunk.cell, {})[key] = [_ALL]
    return selection
