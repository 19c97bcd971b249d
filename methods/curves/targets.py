"""Which estimands are wanted, and where each stands in a vector of estimates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Floats
from ..errors import InputError, raise_if_machine_fault
from ..kernels import curves
from ..samples.accuracy import Accuracy
from .curve import Curve, Curves
from .dependence import Dependence
from .estimands import ESTIMANDS, Estimand, Where
from .points import OperatingPoint

_FROM_KERNELS = {
    curves.AUC: "auc",
    curves.YOUDEN: "youden",
    curves.CUTOFF: "cutoff",
    curves.PAUC: "pauc",
    curves.ROC: "roc",
}


@dataclass(frozen=True, eq=False)
class Targets:
    """The rates s, the range of pAUC, the estimands, and any operating points besides Youden's.

    A vector of estimates starts with those that the kernels compute, wanted or not. The
    other estimands follow. Ask `place` for any of them. Any `dependence` acts on a curve first.
    """

    points: Floats
    pauc: tuple[float, float]
    estimands: tuple[Estimand, ...] = ()
    operating: tuple[OperatingPoint, ...] = ()
    dependence: Dependence | None = None

    @classmethod
    def checked(
        cls, s: ArrayLike, pauc: Sequence[float], estimands: Iterable[Estimand] = ()
    ) -> "Targets":
        """Build from a user's values."""
        points = [checks.number("s", point, 0, 1) for point in np.array(s, object).ravel()]
        if not points:
            raise InputError("s must hold at least one false positive rate")
        if np.array(pauc, object).shape != (2,):
            raise InputError(f"pauc must be two false positive rates, not {pauc!r}")
        return cls(np.array(points), checks.pauc_range(*pauc), tuple(estimands))

    @cached_property
    def slots(self) -> list[tuple[Estimand, Where]]:
        """What each place of a vector holds."""
        first = [ESTIMANDS[_FROM_KERNELS[place]] for place in sorted(_FROM_KERNELS)]
        points = self.points.tolist()
        slots = [
            (estimand, Where(s, self.pauc))
            for estimand in dict.fromkeys([*first, *self.estimands])
            for s in (points if estimand.pointwise else points[:1])
        ]
        of_a_cutoff = [estimand for estimand in ESTIMANDS.values() if estimand.of_a_cutoff]
        return slots + [(x, Where(point=point)) for point in self.operating for x in of_a_cutoff]

    @cached_property
    def size(self) -> int:
        """The length of a vector."""
        return len(self.slots)

    @property
    def bounds(self) -> Floats:
        """The least that each place can be, and the most."""
        return np.transpose([estimand.bounds for estimand, _ in self.slots])

    @cached_property
    def further(self) -> range:
        """The places that the kernels do not fill."""
        return range(curves.ROC + self.points.size, self.size)

    @cached_property
    def beside_the_curve(self) -> dict[str, int]:
        """The places of the estimands that only some fits have, among their extras."""
        return {x.name: place for place, (x, _) in enumerate(self.slots) if not x.of_the_curve}

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """Each estimand's places: one, or one for each s or operating point."""
        found: dict[str, list[int]] = {}
        for place, (estimand, _) in enumerate(self.slots):
            found.setdefault(estimand.name, []).append(place)
        return found

    @cached_property
    def known(self) -> set[str]:
        """The names that a method's result can have for estimands, wanted or not."""
        return {*ESTIMANDS, *self.places}

    def place(self, name: str, s: float | None = None) -> int:
        """Return an estimand's place: at s or the first s, if it is pointwise."""
        places = self.places[checks.choice("estimand", name, self.places)]
        if s is None or not self.slots[places[0]][0].pointwise:
            return places[0]
        if s not in self.points:
            raise InputError(f"These draws have no ROC({s!r}); pass that s when resampling")
        return places[self.points.tolist().index(s)]

    def place_at(self, name: str, point: OperatingPoint | None) -> int:
        """Return an estimand's place at an operating point, or else its first."""
        return next(k for k in self.places[name] if self.slots[k][1].point == point)

    def null(self, place: int) -> float:
        """Return the value there for a useless marker, or NaN if that is not to be tested."""
        estimand, where = self.slots[place]
        return estimand.null(where) if estimand.null else math.nan

    def rate(self, place: int) -> float | None:
        """Return the false positive rate that a tested place is about, or None for all of them."""
        return None if self.slots[place][0].name == "auc" else self.null(place)

    def under(self, accuracy: Accuracy) -> "Targets":
        """Return the targets for curves that were fitted under another accuracy."""
        if self.dependence is None:
            return self
        return replace(self, dependence=self.dependence._replace(accuracy=accuracy))

    def of(self, curve: Curve) -> tuple[Floats, dict[int, BaseException]]:
        """Return a curve's vector of estimates, and the errors of those that raised and are NaN."""
        vector = np.empty(self.size)
        curve = self.dependence.on(curve) if self.dependence else curve
        curve.write_estimates(self.points, self.pauc, vector)
        return vector, self._fill_further(curve, vector)

    def of_each(self, drawn: Curves) -> Floats:
        """Return the vector of each draw."""
        drawn = self.dependence.on_each(drawn) if self.dependence else drawn
        estimates = np.empty((len(drawn.cdfs), self.size))
        estimates[:, : curves.PAUC] = drawn.summaries
        curves.measure_each(drawn.cdfs, drawn.linear, self.points, *self.pauc, estimates)
        lacking = np.isnan(drawn.summaries[:, curves.AUC])
        for draw in np.flatnonzero(~lacking).tolist() if self.further else ():
            self._fill_further(drawn.of(draw), estimates[draw])
        estimates[lacking] = np.nan
        return estimates

    def _fill_further(self, curve: Curve, vector: Floats) -> dict[int, BaseException]:
        errors: dict[int, BaseException] = {}
        for place in self.further:
            estimand, where = self.slots[place]
            try:
                vector[place] = float(estimand.value(curve, where))
            except (Exception, SystemExit) as error:
                raise_if_machine_fault(error)
                vector[place], errors[place] = math.nan, error
        return errors
