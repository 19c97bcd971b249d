"""Making a posterior's draws vary with another marker's, and with an estimated accuracy."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats, Integers
from ...curves.targets import Targets
from ...samples.accuracy import Accuracy


def ranks(draws: Floats) -> Integers:
    """Return each row's rank within each column."""
    return draws.argsort(axis=0, kind="stable").argsort(axis=0, kind="stable")


def in_order_of(effects: Floats, draws: Floats, targets: Targets) -> Floats:
    """Give each row of effects the draw of its rank. What describes one cutoff stays together."""
    groups: dict[object, list[int]] = {}
    for place, (estimand, where) in enumerate(targets.slots):
        groups.setdefault(where.point if estimand.of_a_cutoff else place, []).append(place)
    ordered = np.empty_like(draws)
    for places in groups.values():
        rates = [k for k in places if not targets.slots[k][0].in_marker_units] or places
        rows = draws[:, rates].sum(axis=1).argsort(kind="stable")
        ordered[:, places] = draws[np.ix_(rows[ranks(effects[:, rates].sum(axis=1))], places)]
    return ordered


def accuracy_effects(
    under: Callable[[Accuracy], Floats], stated: Accuracy, drawn: Accuracy
) -> Floats:
    """Return what each draw of π0 and π1 adds to the estimates, as a few refits `under` show."""
    total = np.zeros(1)
    for name, other in (("pi0", stated.pi1), ("pi1", stated.pi0)):
        values = getattr(drawn, name)
        if np.nanmin(values) == np.nanmax(values):
            continue
        nodes = np.nanquantile(values, [0.01, 0.2, 0.8, 0.99]).clip(1.02 - other).clip(max=1)
        nodes = np.union1d(nodes, getattr(stated, name))
        estimates = np.array([under(stated._replace(**{name: node})) for node in nodes])
        with np.errstate(invalid="ignore"):  # a cutoff may be infinite
            effects = estimates - estimates[nodes == getattr(stated, name)]
        effects[~np.isfinite(effects)] = 0.0
        total = total + np.column_stack([np.interp(values, nodes, x) for x in effects.T])
    return total
