"""When a latent class model cannot be fitted, and when its answer is not to be believed."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Integers
from ...errors import ConvergenceWarning, DataWarning, InputError
from .patterns import NOT_DONE
from .posterior import ClassPosterior
from .table import CellTable

_FEWEST_EFFECTIVE, _LARGEST_R_HAT = 100, 1.05
_LEAST_FROM_DATA, _VAGUE = 0.25, 0.04
"""The prior decides a quantity if the data give less of its variance, and its sd is above that."""
_FALSE_ALARMS = 0.04
_LEAST_LEFT = 0.02  # of a product's variance, after the fit has absorbed what it can


def _most_views(table: CellTable) -> int:
    """Return the most views that vary among subjects who have the same references done."""
    results = table.patterns.results[table.observed.patterns]
    columns = np.column_stack([results, table.observed.bins])
    views = [*table.patterns.groups, [-2], [-1]]
    kinds = (results == NOT_DONE) @ 2.0 ** np.arange(results.shape[1])
    ranges = (np.ptp(columns[kinds == kind], axis=0) for kind in np.unique(kinds))
    return max(sum(bool(varies[view].any()) for view in views) for varies in ranges)


def require_identified(table: CellTable) -> None:
    """Refuse a design whose data could never tell the classes.

    Three views can (Kruskal, 1977). Two leave one degree of freedom in each class, which both rates
    of one reference settle, or the same rate of two.
    """
    stated = np.array([[prior.is_stated for prior in priors] for priors in table.priors])
    by_view = np.array([stated[:, group].any(axis=1) for group in table.patterns.groups])
    views = _most_views(table)
    if views >= 3 or stated.all(axis=0).any() or (views == 2 and by_view.sum(axis=0).max() >= 2):
        return
    lacking = [
        "a second reference" if len(by_view) == 1 else "a further reference on the same subjects",
        *(["a second population with another prevalence"] * (len(table.patterns.levels) < 2)),
        *(["a marker"] * (table.bins.ends.size == 1)),
    ]
    raise InputError(
        "The data cannot identify the references' accuracy. That takes three independent views of "
        "the disease, among the marker, the population and the references, of which joined ones "
        f"are one. These data have {views}. Add {' or '.join(lacking)}, or give counts for a "
        "reference's sensitivity and specificity"
    )


def _decided_by_prior(posterior: ClassPosterior) -> list[str]:
    """Compare each posterior variance with that of the posterior mean over samples.

    They are equal where the data decide. Validation subjects are data too.
    """
    table, values = posterior.table, np.column_stack([*posterior.watched.values()])[posterior.some]
    sampling = table.observed.counts @ posterior.influence(values) ** 2
    count, likelihoods = len(table.patterns.names), posterior.likelihoods[posterior.some]
    for status, priors in enumerate(table.priors):
        for k, prior in enumerate(priors):
            if prior.counted:
                logs = np.log(
                    likelihoods[:, status, [count + k, k] if status == 0 else [k, count + k]]
                )
                influence = (logs - logs.mean(axis=0)).T @ values / len(values)
                sampling += np.array([prior.right, prior.wrong]) @ influence**2
    variances = values.var(axis=0)
    decided = (sampling < _LEAST_FROM_DATA * variances) & (variances > _VAGUE**2)
    return list(itertools.compress(posterior.watched, decided))


class _Variable(NamedTuple):
    """A number for each cell, or NaN, with its mean under the model as `means[draw, status]`."""

    name: str
    view: int
    values: Floats
    means: Floats


def _variables(posterior: ClassPosterior) -> Iterator[_Variable]:
    table, likelihoods = posterior.table, posterior.likelihoods[posterior.some]
    patterns, (bins, kinds, counts, _) = table.patterns, table.observed
    results = np.where(patterns.results == NOT_DONE, np.nan, patterns.results)[kinds]
    for view, group in enumerate(patterns.groups):
        for k in group:
            yield _Variable(patterns.names[k], view, results[:, k], likelihoods[:, :, k])
    if len(patterns.levels) > 1:
        levels, cell_disease = patterns.results[kinds, -1], posterior.cell_disease.mean(axis=0)
        scores = np.bincount(levels, counts * cell_disease) / np.bincount(levels, counts)
        means = likelihoods[:, :, patterns.populations] @ scores
        yield _Variable("the population", -1, scores[levels], means)
    if table.bins.ends.size > 1:
        disease, scores = posterior.disease[posterior.some], table.bins.scores
        masses = np.stack([1 - disease, disease], axis=1) * table.bins.shares
        yield _Variable("the marker", -2, scores[bins], masses @ scores / masses.sum(axis=2))


def _association(
    posterior: ClassPosterior, first: _Variable, second: _Variable, clusters: Integers | None
) -> float:
    """Return the z of two variables' covariance within the classes, which the model says is 0."""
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
    variance += _LEAST_LEFT * (table.observed.counts @ direct**2) + 0.01 * totals.var()
    return float(totals.mean() / np.sqrt(variance)) if variance > 1e-12 else 0.0


def _misfit(posterior: ClassPosterior, clusters: Integers | None) -> str | None:
    """Name the references that agree most beyond chance, or else any two things that do."""
    pairs = [x for x in itertools.combinations(_variables(posterior), 2) if x[0].view != x[1].view]
    if not pairs:
        return None
    scored = [(_association(posterior, *pair, clusters), *pair) for pair in pairs]
    limit = -ndtri(_FALSE_ALARMS / 2 / len(pairs))
    agreeing = [x for x in scored if x[2].view >= 0 and x[0] > limit]
    z, first, second = max(agreeing or scored, key=lambda x: abs(x[0]))
    if agreeing:
        return (
            f"{first.name} and {second.name} agree more often than the disease explains "
            f"(z = {z:.1f}). The latent class may then be their shared errors, and their accuracy "
            f"too high. Join them, as {first.name}+{second.name}"
        )
    return (
        f"the counts do not fit the model: {first.name} and {second.name} are related within the "
        f"latent classes (z = {z:.1f}). Every estimate may be biased"
        if abs(z) > limit
        else None
    )


def doubts(posterior: ClassPosterior, clusters: Integers | None) -> Iterator[Warning]:
    """Yield the reasons not to believe a fit."""
    effective, r_hat = posterior.mixed
    if effective < _FEWEST_EFFECTIVE or r_hat > _LARGEST_R_HAT:
        yield ConvergenceWarning(
            f"the sampler has not converged: its draws are worth {effective:.0f} independent ones, "
            f"and R-hat is {r_hat:.2f}. The data may barely identify the model, or fit two answers"
        )
    if decided := _decided_by_prior(posterior):
        more = f" and {len(decided) - 3} more" if len(decided) > 3 else ""
        yield DataWarning(
            f"the prior, more than the data, decides {', '.join(decided[:3])}{more}. A further "
            "reference or population, or counts for the rates, would help"
        )
    if misfit := _misfit(posterior, clusters):
        yield DataWarning(misfit)
