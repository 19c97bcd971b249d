"""When a latent class model's answer is not to be believed."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...arrays import Integers
from ...errors import ConvergenceWarning, DataWarning
from .identification import is_identified
from .misfit import Variable, misfit, variables_of
from .posterior import ClassPosterior

_TELLING = 2.5  # the z of a view's difference between the classes
_FEWEST_EFFECTIVE, _LARGEST_R_HAT = 100, 1.05
_LEAST_FROM_DATA, _VAGUE = 0.2, 0.04
"""The prior decides a quantity if the data give less of its variance, and its sd is above that."""
_REMEDY = "A further reference or population, or counts for the rates, would help"


def _decided_by_prior(posterior: ClassPosterior) -> list[str]:
    """Compare each posterior variance with that of the posterior mean over samples.

    They are equal where the data decide. Validation subjects are data too.
    """
    table, values = posterior.table, np.column_stack([*posterior.watched.values()])[posterior.some]
    sampling = table.observed.counts @ posterior.influence(values) ** 2
    for status, pattern, count, _ in filter(lambda x: x.counted, table.prior_counts()):
        logs = np.log(posterior.likelihoods[posterior.some, status, pattern])
        sampling += count * ((logs - logs.mean()) @ values / len(values)) ** 2
    variances = values.var(axis=0)
    decided = (sampling < _LEAST_FROM_DATA * variances) & (variances > _VAGUE**2)
    return list(itertools.compress(posterior.watched, decided))


def _lacks_a_view(posterior: ClassPosterior, variables: list[Variable]) -> list[str]:
    """Return what is needed as a view, and may be the same in both classes."""
    contrasts = [variable.means[:, 1] - variable.means[:, 0] for variable in variables]
    telling = [abs(x.mean()) > _TELLING * x.std() for x in contrasts]
    useless = {x.view for x in variables} - {x.view for x in itertools.compress(variables, telling)}
    if is_identified(posterior.table, useless):
        return []
    return [variable.name for variable in variables if variable.view in useless]


def doubts(posterior: ClassPosterior, clusters: Integers | None) -> Iterator[Warning]:
    """Yield the reasons not to believe a fit."""
    effective, r_hat = posterior.mixed
    if effective < _FEWEST_EFFECTIVE or r_hat > _LARGEST_R_HAT:
        yield ConvergenceWarning(
            f"the sampler has not converged: its draws are worth {effective:.0f} independent ones, "
            f"and R-hat is {r_hat:.2f}. The data may barely identify the model, or fit two answers"
        )
    variables = list(variables_of(posterior))
    if useless := _lacks_a_view(posterior, variables):
        yield DataWarning(
            f"the prior decides the prevalence and the rates, since {' and '.join(useless)} may "
            f"tell nothing of the disease. {_REMEDY}"
        )
    elif decided := _decided_by_prior(posterior):
        more = f" and {len(decided) - 3} more" if len(decided) > 3 else ""
        yield DataWarning(
            f"the prior, more than the data, decides {', '.join(decided[:3])}{more}. {_REMEDY}"
        )
    if found := misfit(posterior, variables, clusters):
        yield DataWarning(found)
