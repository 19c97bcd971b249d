"""Operating points: what a cutoff attains, and what follows from that, with intervals."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from methods.arrays import Floats
from methods.curves.estimands import Estimand
from methods.curves.points import at_cutoff, for_sensitivity, for_specificity
from methods.kernels.likelihood import pooled_share
from methods.samples.accuracy import from_rates
from methods.uncertainty.intervals import Bootstrap, draws_of

from .fitting import MethodFit

SPECIFICITY, SENSITIVITY, CUTOFF = "specificity", "sensitivity", "cutoff"
_CHOICES = {SPECIFICITY: for_specificity, SENSITIVITY: for_sensitivity}


class Point(NamedTuple):
    """A target or a given cutoff, with the number as it was typed."""

    kind: str
    value: float
    typed: str

    @property
    def name(self) -> str:
        """What follows the @ in its rows' estimands."""
        return f"{self.kind}={self.typed}"


def _fixed(cutoff: float) -> Callable[[Any], float]:
    return lambda fit: cutoff


def point_estimands(points: Sequence[Point], fits: dict[str, MethodFit]) -> list[Estimand]:
    """Return what to take from each resample.

    A target's cutoff is chosen anew in each. That would pin the targeted rate, so its interval
    is taken at the marker's own fixed cutoff: it shows what that cutoff may really attain.
    """
    estimands = []
    for point in points:
        choice = _CHOICES.get(point.kind)
        if choice:
            estimands += at_cutoff(point.name, partial(choice, target=point.value))
        for marker, (_, _, fit, orientation) in fits.items():
            cutoff = choice(fit, point.value) if choice else orientation.forwards(point.value)
            held = -np.inf if np.isnan(cutoff) else cutoff  # below all that has a logarithm
            held = np.inf if np.isnan(cutoff) and orientation.lower else held
            estimands += at_cutoff(f"{point.name} {marker}", _fixed(held))[1:]
    return estimands


def _consequences(
    sensitivity: Floats, specificity: Floats, prevalence: Floats
) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        found = {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }
        if not np.isnan(prevalence[0]):
            npv, ppv = from_rates(sensitivity, specificity, prevalence)
            found |= {"ppv": ppv, "npv": npv}
    return found


def point_draws(
    points: Sequence[Point], marker: str, draws: Bootstrap, prevalence: Floats
) -> Iterator[tuple[str, Floats]]:
    """Yield each further estimand's name, with its estimate followed by its draws."""
    of = partial(draws_of, draws)
    yield from _consequences(of(SENSITIVITY), of(SPECIFICITY), prevalence).items()
    for point in points:
        held = {rate: of(f"{rate}@{point.name} {marker}") for rate in (SENSITIVITY, SPECIFICITY)}
        if point.kind == CUTOFF:
            chosen = {CUTOFF: np.append(point.value, np.full(prevalence.size - 1, np.nan))} | held
            shown = chosen
        else:
            chosen = {name: of(f"{name}@{point.name}") for name in (CUTOFF, *held)}
            shown = chosen | {point.kind: held[point.kind]}
        shown = shown | _consequences(chosen[SENSITIVITY], chosen[SPECIFICITY], prevalence)
        yield from ((f"{name}@{point.name}", values) for name, values in shown.items())


def grey_zones(
    points: Sequence[Point], found: MethodFit, draws: Bootstrap
) -> Iterator[tuple[str, Floats]]:
    """Yield the share of the sample that one cutoff does not rule in, nor another rule out."""
    _, sample, fit, _ = found
    share = pooled_share(sample.n, sample.m, sample.pi0, sample.pi1)

    def positive(point: Point) -> Floats:
        rates = (draws_of(draws, f"{rate}@{point.name}") for rate in (SENSITIVITY, SPECIFICITY))
        return share * next(rates) + (1 - share) * (1 - next(rates))

    ruling_in, ruling_out = ([x for x in points if x.kind == kind] for kind in _CHOICES)
    for high, low in itertools.product(ruling_in, ruling_out):
        start, end = for_sensitivity(fit, low.value), for_specificity(fit, high.value)
        observed = np.mean((start < sample.marker) & (sample.marker <= end))
        between = positive(low) - positive(high)
        values = between - max(between[0], 0) + observed
        yield f"grey_zone@{high.name},{low.name}", np.append(observed, values[1:].clip(0, 1))
