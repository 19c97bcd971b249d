"""Which replicates a shard owns, and which of those a folder lacks."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..plan import Cell, Experiment, MethodSpec, Study
from ..store.chunks import describe
from ..store.inventory import Chunk, gaps, list_chunks
from ..store.reading import Findings, read_rows
from ..summary.precision import replicates_needed
from .allocation import Shard

Share = tuple[list[Cell], range | None]
"""Cells of one experiment, with the replicates that a shard owns; None for all of them."""


class Work(NamedTuple):
    """Some methods on a run of one experiment's replicates."""

    experiment: Experiment
    methods: tuple[MethodSpec, ...]
    replicates: range

    @property
    def cost(self) -> float:
        """The expected work, in the units of `Experiment.cost`."""
        return self.experiment.cost * len(self.methods) * len(self.replicates)


def divide(study: Study, total: int) -> list[list[Share]]:
    """Divide a study among shards. The result depends on the study and `total` alone.

    Each shard gets an equal run of every cell, which balances them whatever a method costs.
    What does not divide goes, dearest first, to the shards with least work. A cell with a
    target precision stays whole, since its stopping rule needs all its replicates.
    """

    def cost(cells: list[Cell]) -> float:
        return cells[0].experiment.cost * len({m.key for cell in cells for m in cell.methods})

    def piece(cells: list[Cell]) -> float:
        whole = any(cell.precision for cell in cells)
        return cost(cells) * (max(cell.replicates for cell in cells) if whole else 1)

    loads = [(0.0, number) for number in range(total)]
    shares: list[list[Share]] = [[] for _ in range(total)]
    for cells in sorted(study.by_experiment(), key=piece, reverse=True):
        whole = any(cell.precision for cell in cells)
        each, rest = (0, 1) if whole else divmod(max(cell.replicates for cell in cells), total)
        lightest = [heapq.heappop(loads) for _ in range(rest)]
        for load, number in lightest:
            heapq.heappush(loads, (load + piece(cells), number))
        extra, start = {number for _, number in lightest}, 1
        for number in range(total):
            if size := each + (number in extra):
                shares[number].append((cells, None if whole else range(start, start + size)))
                start += size
    return shares


def _needs(cells: list[Cell], chunks: Sequence[Chunk]) -> dict[str, int]:
    """Return how many replicates each method needs, as far as the stored rows tell."""
    rows = read_rows(cells, chunks, Findings()) if any(cell.precision for cell in cells) else {}
    needs: dict[str, int] = {}
    for cell in cells:
        count = replicates_needed(cell, rows)
        for method in cell.methods:
            needs[method.key] = max(needs.get(method.key, 0), count)
    return needs


def _lacking(share: Share, chunks: Sequence[Chunk], repair: bool) -> Iterator[Work]:
    cells, owned = share
    methods = {method.key: method for cell in cells for method in cell.methods}
    covered: dict[str, list[range]] = {key: [] for key in methods}
    for chunk in chunks:
        if owned and (chunk.replicates.stop <= owned.start or owned.stop <= chunk.replicates.start):
            continue
        if (content := chunk.read()) is not None:
            for key in methods.keys() & describe(content)["methods"]:
                covered[key].append(chunk.replicates)
        elif repair:
            chunk.set_aside()
    holes = {}
    for key, count in _needs(cells, chunks).items():
        wanted = range(owned.start, min(owned.stop, count + 1)) if owned else range(1, count + 1)
        holes[key] = gaps(wanted, covered[key])
    # Between two edges, one set of methods is lacking; they share the drawing of samples.
    edges: dict[int, set[str]] = {}
    for key, found in holes.items():
        for edge in (edge for gap in found for edge in (gap.start, gap.stop)):
            edges.setdefault(edge, set()).add(key)
    lacking: set[str] = set()
    for start, stop in itertools.pairwise(sorted(edges)):
        lacking ^= edges[start]
        if lacking:
            specs = tuple(method for key, method in methods.items() if key in lacking)
            yield Work(cells[0].experiment, specs, range(start, stop))


def missing_work(
    shares: Sequence[Share], chunks: dict[str, list[Chunk]], repair: bool = False
) -> list[Work]:
    """Return what is not stored whole. `repair` also sets damaged chunks aside."""
    return [
        work
        for share in shares
        for work in _lacking(share, chunks.get(share[0][0].experiment.key, []), repair)
    ]


def shares_of(study: Study, shard: Shard | None) -> list[Share]:
    """Return a shard's part of a study, or all of it."""
    if shard is None:
        return [(cells, None) for cells in study.by_experiment()]
    return divide(study, shard.total)[shard.number]


def is_complete(study: Study, folder: Path) -> bool:
    """Return whether nothing is missing. File names alone settle most cases."""
    chunks = list_chunks(folder)
    for cell in study.cells:
        named = (chunk.replicates for chunk in chunks.get(cell.experiment.key, []))
        if gaps(range(1, cell.replicates + 1), named):
            return False
    return not missing_work(shares_of(study, None), chunks)
