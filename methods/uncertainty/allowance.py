"""What a dependence does to a sample's AUC, and the dependence that a gold standard shows."""

import math
from dataclasses import replace

import numpy as np

from .. import checks
from ..arrays import Floats
from ..curves.dependence import Dependence
from ..kernels.curves import AUC
from .intervals import Basis, Bootstrap


def dependence_in(basis: Basis, rho: float, prevalence: float | None = None) -> Dependence:
    """Check a dependence. Without a prevalence that can be, the sample's groups stand for one."""
    rho, accuracy = checks.number("dependence", rho, 0, 1), basis.accuracy
    if prevalence is None:
        share = math.nan if 0 < accuracy.positive_share < 1 else basis.sample.positive_share
        return Dependence(rho, accuracy, math.nan, share)
    name = "With this pi0 and pi1, the prevalence"
    prevalence = checks.number(name, prevalence, 1 - accuracy.pi0, accuracy.pi1, "()")
    return Dependence(rho, accuracy, prevalence, math.nan)


def auc_under(draws: Bootstrap, rho: float) -> Bootstrap:
    """Return one marker's draws with the AUC, and only that, at another dependence."""
    (basis,) = draws.bases
    old = draws.targets.dependence or dependence_in(basis, 0.0)
    new, estimates, values = old._replace(rho=rho), draws.estimates.copy(), draws.draws.copy()
    for array, accuracy in ((estimates, old.accuracy), (values, draws.accuracy)):
        ratio = new._replace(accuracy=accuracy).factor / old._replace(accuracy=accuracy).factor
        array[..., AUC] = 0.5 + ratio * (array[..., AUC] - 0.5)
    return replace(draws, estimates=estimates, draws=values, bases=(basis.allowing(new),))


def shown_dependence(corrected: Bootstrap, verified: Bootstrap) -> Floats:
    """Return the ρ at which a corrected AUC equals the verified one: an estimate, then draws.

    It is negative where the correction falls short, and can pass 1.
    """
    none, complete = (auc_under(corrected, rho).column("auc") for rho in (0.0, 1.0))
    with np.errstate(all="ignore"):
        moves = np.abs(none - complete) > 1e-9
        return np.where(moves, (none - verified.column("auc")) / (none - complete), np.nan)
