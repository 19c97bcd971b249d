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

_FALSE_ALARMS = 0.02  # of each of the two checks
_AS_GOOD = 20  # the ratio of two p-values within which the data hardly choose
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


class _Mode(NamedTuple):
    """The counts' log likelihood there, and each two references' covariance within the classes."""

    log_likelihood: float
    covariances: Floats

    @classmethod
    def of(cls, table: CellTable) -> "_Mode":
        model, start = table.model()
        _, _, (disease,), (likelihoods,) = density_at(model, climb(model, start)[0][None])
        bins, kinds, counts, references = table.observed
        joint = likelihoods[:, kinds] * [1 - disease[bins], disease[bins]]
        results = table.patterns.results[kinds, :-1]
        errors = (results - likelihoods[:, None, :references]) * (results != NOT_DONE)
        expected = counts * joint / joint.sum(axis=0)
        covariances = np.einsum("dc,dca,dcb->ab", expected, errors, errors)
        return cls(float(counts @ np.log(joint.sum(axis=0))), covariances)


class _Joining(NamedTuple):
    """Two views as they are typed, with the p-value of the likelihood ratio for joining them."""

    p_value: float
    first: str
    second: str
    agree: bool


def _joinings(table: CellTable) -> Iterator[_Joining]:
    patterns, apart = table.patterns, None
    for pair in itertools.combinations(patterns.groups, 2):
        groups = [pair[0] + pair[1], *(group for group in patterns.groups if group not in pair)]
        joined = table._replace(patterns=patterns._replace(groups=groups))
        if len(groups[0]) > MOST_JOINED or not is_identified(joined):
            continue
        with contextlib.suppress(InputError):  # a rate of the second is fixed
            apart, together = apart or _Mode.of(table), _Mode.of(joined)
            degrees = 2 * (2 ** len(pair[0]) - 1) * (2 ** len(pair[1]) - 1)
            gain = max(together.log_likelihood - apart.log_likelihood, 0)
            first, second = ("+".join(patterns.names[k] for k in group) for group in pair)
            agree = together.covariances[np.ix_(*pair)].sum() > 0
            yield _Joining(float(chdtrc(degrees, 2 * gain)), first, second, bool(agree))


def _erring_together(table: CellTable) -> str | None:
    """Among four references alone, one pair's errors look much like the other pair's."""
    tried = sorted(_joinings(table))
    if not tried or (p_value := tried[0].p_value * len(tried)) > _FALSE_ALARMS:
        return None
    close = [x for x in tried if x.p_value <= _AS_GOOD * tried[0].p_value]
    (_, first, second, agree), *rivals = sorted(close, key=lambda x: not x.agree)
    others = "".join(f", or else {x.first} and {x.second} do" for x in rivals[:2] if x.agree)
    shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    return (
        f"{first} and {second} agree {'more' if agree else 'less'} often than the disease "
        f"explains{others} ({shown}). Join them, "
        f"as {first}+{second}, or the latent class may be their shared errors"
    )


def misfit(
    posterior: ClassPosterior, variables: list[Variable], clusters: Integers | None
) -> str | None:
    """Name two references that err together, or else any two views that are related."""
    if found := _erring_together(posterior.table):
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
