"""Which estimands are wanted, and where each stands in a vector of estimates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Floats
from ..errors import InputError, raise_if_machine_fault
from ..kernels import curves
from .estimands import ESTIMANDS, Curve, Estimand, Where

_FROM_KERNELS = {
    curves.AUC: "auc",
    curves.YOUDEN: "youden",
    curves.CUTOFF: "cutoff",
    curves.PAUC: "pauc",
    curves.ROC: "roc",
}


@dataclass(frozen=True, eq=False)
class Targets:
    """The points s, the range of pAUC, and the estimands.

    A vector of estimates starts with those that the kernels compute, wanted or not. The
    other estimands follow. Ask `place` for any of them.
    """

    points: Floats
    pauc: tuple[float, float]
    estimands: tuple[Estimand, ...] = ()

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
        return [
            (estimand, Where(s, self.pauc))
            for estimand in dict.fromkeys([*first, *self.estimands])
            for s in (points if estimand.pointwise else points[:1])
        ]

    @cached_property
    def size(self) -> int:
        """The length of a vector."""
        return len(self.slots)

    @cached_property
    def further(self) -> range:
        """The places that the kernels do not fill."""
        return range(curves.ROC + self.points.size, self.size)

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """Each estimand's places: one, or one for each s."""
        found: dict[str, list[int]] = {}
        for place, (estimand, _) in enumerate(self.slots):
            found.setdefault(estimand.name, []).append(place)
        return found

    def place(self, name: str, s: float | None = None) -> int:
        """Return an estimand's place: at s or the first s, if it is pointwise."""
        places = self.places[checks.choice("estimand", name, self.places)]
        if s is None or not self.slots[places[0]][0].pointwise:
            return places[0]
        if s not in self.points:
            raise InputError(f"These draws have no ROC({s!r}); pass that s when resampling")
        return places[self.points.tolist().index(s)]

    def null(self, place: int) -> float:
        """Return the value there for a useless marker, or NaN if that is not to be tested."""
        estimand, where = self.slots[place]
        return estimand.null(where) if estimand.null else math.nan

    def rate(self, place: int) -> float | None:
        """Return the false positive rate that a tested place is about, or None for all of them."""
        return None if self.slots[place][0].name == "auc" else self.null(place)

    def fill_further(self, curve: Curve, vector: Floats) -> dict[int, BaseException]:
        """Write the further estimands. One that raises is NaN, and its error is returned."""
        errors: dict[int, BaseException] = {}
        for place in self.further:
            estimand, where = self.slots[place]
            try:
                vector[place] = float(estimand.value(curve, where))
            except (Exception, SystemExit) as error:
                raise_if_machine_fault(error)
                vector[place], errors[place] = math.nan, error
        return errors
