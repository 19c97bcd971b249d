"""Draws of the posterior, and how each cell's subjects move its means."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Floats, Integers
from ...errors import InputError
from ...kernels.latent import density_at
from .convergence import Mixed
from .sampler import CHAINS, Chains
from .table import CellTable

_LONGEST = 8  # times the draws that were asked for
_MOST_FOR_INFLUENCE = 1000


class ClassPosterior:
    """Sampled until each of the `watched` quantities is worth so many independent draws.

    Attributes:
        disease: P(diseased | bin), with a row for each draw. The chains take turns.
        likelihoods: P(pattern | status), as `[draw, status, pattern]`.
        watched: The AUC of the bins, the prevalences, and the references' rates.
    """

    def __init__(self, table: CellTable, effective: int, rng: np.random.Generator) -> None:
        self.table, (model, start) = table, table.model()
        if not np.isfinite(density_at(model, start[None])[0][0]):
            raise InputError(
                "The rates that are fixed make some subjects' results impossible, or the "
                "references no better than a guess. Give counts or a prior in their place"
            )
        chains, parts, done = Chains(model, start, rng), [], 0
        count = math.ceil(effective / CHAINS)
        most = _LONGEST * count
        while count > 0:
            positions = chains.go_on(count).transpose(1, 0, 2).reshape(-1, start.size)
            parts.append(density_at(model, positions)[2:])
            disease, self.likelihoods = map(np.concatenate, zip(*parts, strict=True))
            self.disease, done = disease[:, :-2], done + count
            self.watched = self._watched()
            by_chain = np.reshape([*self.watched.values()], (-1, done, CHAINS)).transpose(0, 2, 1)
            self.mixed = Mixed.of(by_chain)
            lack = effective / self.mixed.effective
            count = 0 if lack <= 1 else min(math.ceil(done * min(1.05 * lack - 1, 1)), most - done)

    def _watched(self) -> dict[str, Floats]:
        shares = self.table.bins.shares
        healthy, diseased = (1 - self.disease) * shares, self.disease * shares
        prevalence = diseased.sum(axis=1)
        pairs = (diseased * (healthy.cumsum(axis=1) - healthy / 2)).sum(axis=1)
        auc = pairs / (healthy.sum(axis=1) * prevalence)
        return {"auc": auc} | self.table.rates(prevalence, self.likelihoods)

    def spaced(self, count: int) -> Integers:
        """Return so many draws, evenly along the chains. Some repeat if there are too few."""
        moves = np.arange(count) * (len(self.disease) // CHAINS) // count
        return CHAINS * moves + np.arange(count) % CHAINS

    @cached_property
    def some(self) -> Integers:
        """The draws from which influence is found."""
        return self.spaced(min(len(self.disease), _MOST_FOR_INFLUENCE))

    @cached_property
    def _by_cell(self) -> tuple[Floats, Floats]:
        bins, patterns = self.table.observed[:2]
        disease, likelihoods = self.disease[self.some][:, bins], self.likelihoods[self.some]
        diseased = disease * likelihoods[:, 1, patterns]
        total = diseased + (1 - disease) * likelihoods[:, 0, patterns]
        logs = np.log(total)
        return diseased / total, logs - logs.mean(axis=0)

    @property
    def cell_disease(self) -> Floats:
        """P(diseased | cell), under `some` draws."""
        return self._by_cell[0]

    def influence(self, values: Floats) -> Floats:
        """Return what one more subject in each cell adds to the means of `values[some draw, k]`.

        That is their covariance with the cell's log likelihood, so it needs no further sampling.
        """
        return self._by_cell[1].T @ values / len(values)
