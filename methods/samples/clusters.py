"""How much independent information a sample's clusters hold."""

import math

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .sample import Sample

_FEWEST, _FEWEST_IN_A_GROUP = 20, 10


def cluster_sizes(sample: Sample) -> Floats:
    """Return the numbers of controls, and of cases, in each cluster. Each group needs two."""
    assert sample.clusters is not None
    sizes = np.array([np.bincount(sample.clusters, sample.reference == k) for k in (0, 1)], float)
    for group, name in zip(sizes, ("controls", "cases"), strict=True):
        if np.count_nonzero(group) < 2:
            raise InputError(f"All the {name} are in one cluster, so their variation is unknown")
    return sizes


def _kish(sizes: Floats) -> float:
    """Return the number of equal clusters that would be as informative."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def independent_units(sample: Sample) -> tuple[float, float, float]:
    """Return the effective numbers of subjects or clusters: with controls, with cases, in all."""
    if sample.clusters is None:
        return sample.n, sample.m, sample.n + sample.m
    controls, cases = cluster_sizes(sample)
    return _kish(controls), _kish(cases), _kish(controls / sample.n + cases / sample.m)


def degrees_of_freedom(sample: Sample) -> float:
    """Return those of a variance from both groups, by Satterthwaite's rule."""
    controls, cases, both = independent_units(sample)
    doubt = sum(1 / (units**2 * max(units - 1, 1)) for units in (controls, cases))
    return max(min((1 / controls + 1 / cases) ** 2 / doubt, both - 1), 1)


def student_degrees(sample: Sample) -> float:
    """Return those for intervals and tests, which take independent subjects to be many."""
    return math.inf if sample.clusters is None else degrees_of_freedom(sample)


def too_few_clusters(sample: Sample) -> str | None:
    """Return a warning, if the clusters are too few to show their own variation."""
    controls, cases, both = independent_units(sample)
    enough = round(both) >= _FEWEST and round(min(controls, cases)) >= _FEWEST_IN_A_GROUP
    if sample.clusters is None or enough:
        return None
    return (
        f"There are too few clusters for reliable intervals and tests. Allowing for their sizes, "
        f"they count as {both:.0f}, with controls in {controls:.0f} and cases in {cases:.0f}; "
        f"about {_FEWEST} are needed, and {_FEWEST_IN_A_GROUP} for each group"
    )
