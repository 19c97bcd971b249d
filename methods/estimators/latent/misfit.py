"""Checks of the counts against the model, in which the views are independent within a class."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from ...arrays import Floats, Integers
from ...errors import InputError
from ...kernels.latent import density_at
from .identification import MARKER, POPULATION, is_identified
from .patterns import MOST_JOINED, NOT_DONE
from .posterior import ClassPosterior
from .sampler import climb
from .table import CellTable

_FALSE_ALARMS = 0.025  # of each of the two checks
_LEAST_LEFT = 0.02  # of a product's variance, after the fit has absorbed what it can


class Variable(NamedTuple):
    """A number for each cell, or NaN, with its mean under the model as `means[draw, status]`."""

    name: str
    view: int
    values: Floats
    means: Floats


def variables_of(posterior: ClassPosterior) -> Iterator[Variable]:
    """Yield each reference, and a score for the population and for the marker."""
    table, likelihoods = posterior.table, posterior.likelihoods[posterior.some]
    patterns, (bins, kinds, counts, _) = table.patterns, table.observed
    results = np.where(patterns.results == NOT_DONE, np.nan, patterns.results)[kinds]
    for view, group in enumerate(patterns.groups):
        for k in group:
            yield Variable(patterns.names[k], view, results[:, k], likelihoods[:, :, k])
    if len(patterns.levels) > 1:
        levels, cell_disease = patterns.results[kinds, -1], posterior.cell_disease.mean(axis=0)
        scores = np.bincount(levels, counts * cell_disease) / np.bincount(levels, counts)
        means = likelihoods[:, :, patterns.populations] @ scores
        yield Variable("the population", POPULATION, scores[levels], means)
    if table.bins.ends.size > 1:
        disease, scores = posterior.disease[posterior.some], table.bins.scores
        masses = np.stack([1 - disease, disease], axis=1) * table.bins.shares
        yield Variable("the marker", MARKER, scores[bins], masses @ scores / masses.sum(axis=2))


def _association(
    posterior: ClassPosterior, first: Variable, second: Variable, clusters: Integers | None
) -> float:
    """Return the z of two variables' covariance within the classes, which the model says is 0.

    Each subject's part in that is net of what it does to the fit, so this is a score test.
    """
    table, disease = posterior.table, posterior.cell_disease
    both = ~np.isnan(first.values + second.values)
    (a, a_means), (b, b_means) = ((np.where(both, x.values, 0), x.means) for x in (first, second))
    factors, products = np.array([a * b, -a, -b, both]), 0 * disease
    for status, weights in enumerate((1 - disease, disease)):
        m, n = a_means[:, status], b_means[:, status]
        products += weights * (np.column_stack([np.ones(m.size), n, m, m * n]) @ factors)
    totals, direct = products @ table.observed.counts, products.mean(axis=0)
    parts = direct + posterior.influence(totals)
    variance = table.observed.counts @ parts**2
    if clusters is not None:
        sums = table.worth * np.bincount(clusters, parts[table.cells])
        variance = max(variance, sums @ sums)
    variance += _LEAST_LEFT * (table.observed.counts @ direct**2)
    return float(table.observed.counts @ parts / np.sqrt(variance)) if variance > 1e-12 else 0.0


def _log_likelihood(table: CellTable) -> float:
    """Return that of the counts at the mode."""
    model, start = table.model()
    _, _, disease, likelihoods = density_at(model, climb(model, start)[0][None])
    bins, patterns, counts, _ = table.observed
    healthy, diseased = likelihoods[0][:, patterns]
    return float(counts @ np.log(healthy + disease[0, bins] * (diseased - healthy)))


def _if_joined(table: CellTable) -> dict[tuple[int, int], float]:
    """Return the p-value of the likelihood ratio for joining each two views that can be joined."""
    groups, found, apart = table.patterns.groups, {}, None
    for pair in itertools.combinations(range(len(groups)), 2):
        first, second = (groups[view] for view in pair)
        others = [group for view, group in enumerate(groups) if view not in pair]
        joined = table._replace(patterns=table.patterns._replace(groups=[first + second, *others]))
        if len(first + second) <= MOST_JOINED and is_identified(joined):
            apart = apart or _log_likelihood(table)
            with contextlib.suppress(InputError):  # a rate of the second is fixed
                degrees = 2 * (2 ** len(first) - 1) * (2 ** len(second) - 1)
                found[pair] = float(chdtrc(degrees, 2 * max(_log_likelihood(joined) - apart, 0)))
    return found


def _erring_together(posterior: ClassPosterior, variables: list[Variable]) -> str | None:
    p_values, patterns = _if_joined(posterior.table), posterior.table.patterns
    if not p_values or (p_value := min(p_values.values()) * len(p_values)) > _FALSE_ALARMS:
        return None
    pair = min(p_values, key=p_values.__getitem__)
    members = ([x for x in variables if x.view == view] for view in pair)
    z = sum(_association(posterior, a, b, None) for a, b in itertools.product(*members))
    first, second = ("+".join(patterns.names[k] for k in patterns.groups[view]) for view in pair)
    return (
        f"{first} and {second} agree {'more' if z > 0 else 'less'} often than the disease explains "
        f"(p = {p_value:.1g}). Join them, as {first}+{second}. Otherwise the latent class may be "
        "their shared errors"
    )


def misfit(
    posterior: ClassPosterior, variables: list[Variable], clusters: Integers | None
) -> str | None:
    """Name two references that err together, or else any two views that are related."""
    if found := _erring_together(posterior, variables):
        return found
    pairs = [pair for pair in itertools.combinations(variables, 2) if pair[1].view < 0]
    sizes = [abs(_association(posterior, *pair, clusters)) for pair in pairs]
    if not pairs or max(sizes) < -ndtri(_FALSE_ALARMS / 2 / len(pairs)):
        return None
    first, second = pairs[np.argmax(sizes)]
    return (
        f"the counts do not fit the model: {first.name} and {second.name} are related within the "
        f"latent classes (z = {max(sizes):.1f}). Every estimate may be biased"
    )
