"""What a cutoff attains, and what follows from that, with intervals."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Floats
from ..curves.curve import Curve
from ..curves.estimands import PREVALENCE
from ..curves.points import CUTOFF, SENSITIVITY, SPECIFICITY, OperatingPoint
from ..samples.accuracy import Accuracy
from .intervals import Bootstrap

Points = tuple[OperatingPoint, ...]


def _held(curve: Curve, point: OperatingPoint | None) -> OperatingPoint:
    """Return the cutoff that a curve chooses for a point, or Youden's, as one that draws keep."""
    if point is None:  # without a cutoff, any will do
        return OperatingPoint(CUTOFF, np.inf if np.isnan(curve.cutoff) else curve.cutoff)
    return OperatingPoint(CUTOFF, curve.cdf_steps.cutoff_at(point))


def operating_points(curve: Curve, points: Sequence[OperatingPoint]) -> Points:
    """Return the points that `at_points` needs among the targets."""
    return (*points, *(_held(curve, point) for point in (None, *points)))


def _consequences(
    sensitivity: Floats, specificity: Floats, prevalence: Floats
) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        found = {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }
        if not np.isnan(prevalence[0]):
            npv, ppv, _ = Accuracy.from_rates(sensitivity, specificity, prevalence)
            found |= {"ppv": ppv, "npv": npv}
    return found


def _rates(draws: Bootstrap, point: OperatingPoint | None) -> dict[str, Floats]:
    return {rate: draws.column(rate, point) for rate in (SENSITIVITY, SPECIFICITY)}


def _grey_zone(
    curve: Curve, draws: Bootstrap, ruling_in: OperatingPoint, ruling_out: OperatingPoint
) -> Floats:
    """Return the share of the sample that one cutoff does not rule in, nor the other rule out."""
    basis, sample = draws.bases[0], draws.bases[0].sample
    diseased = (
        basis.disease.mean() if basis.own else sample.accuracy.diseased_share(sample.positive_share)
    )

    def positive(point: OperatingPoint) -> Floats:
        rates = _rates(draws, point)
        return diseased * rates[SENSITIVITY] + (1 - diseased) * (1 - rates[SPECIFICITY])

    start, end = _held(curve, ruling_out).value, _held(curve, ruling_in).value
    observed = np.mean((start < sample.marker) & (sample.marker <= end))
    between = positive(ruling_out) - positive(ruling_in)
    return np.append(observed, (between - max(between[0], 0) + observed)[1:].clip(0, 1))


def at_points(
    curve: Curve, draws: Bootstrap, points: Sequence[OperatingPoint]
) -> Iterator[tuple[str, Points, Floats]]:
    """Yield what each point gives, Youden's first, as an estimate followed by its draws.

    Each draw chooses its own cutoff, which gives the intervals of that and of the other rate. The
    rest are taken at the curve's own cutoff, since that is the one that a user applies.
    """
    prevalence = np.append(draws.bases[0].sample.prevalence, draws.accuracy.prevalence)
    if PREVALENCE in draws.targets.places:  # the method's own
        prevalence = draws.column(PREVALENCE)
    youdens = _consequences(**_rates(draws, _held(curve, None)), prevalence=prevalence)
    for name, values in youdens.items():
        yield name, (), values * (np.nan if np.isnan(curve.cutoff) else 1)
    for point in points:
        found = {CUTOFF: draws.column(CUTOFF, point), **_rates(draws, point)}
        found[point.kind] = draws.column(point.kind, _held(curve, point))
        found |= _consequences(**_rates(draws, _held(curve, point)), prevalence=prevalence)
        yield from ((name, (point,), values) for name, values in found.items())
    for pair in itertools.product(points, points):
        if (pair[0].kind, pair[1].kind) == (SPECIFICITY, SENSITIVITY):
            yield "grey_zone", pair, _grey_zone(curve, draws, *pair)
