"""One line of an analysis's results."""

import math
from typing import Any, NamedTuple

from methods.curves.estimands import ESTIMANDS
from methods.uncertainty.intervals import Interval

from ..plan.experiment import DIFFERENCE

INDEPENDENCE, SIGN_TEST = "independence test", "sign test"
"""What stands for the method in the rows of two tests."""
EQUAL_AUCS = "equal_aucs"
"""The estimand of the test that three or more markers have one AUC."""


class Row(NamedTuple):
    """An estimate in the marker's own units: of one marker, of a pair's difference, or of all.

    `at` holds what the estimand is taken at, such as an operating point.
    """

    markers: tuple[str, ...]
    method: str
    estimand: str
    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    at: tuple[Any, ...] = ()
    p_holm: float = math.nan

    @classmethod
    def of(cls, markers: tuple[str, ...], method: str, estimand: str, found: Interval) -> "Row":
        """Take an interval's figures."""
        figures = found.estimate, found.se, found.low, found.high, found.p_value
        return cls(markers, method, estimand, *figures)

    @property
    def name(self) -> str:
        """The estimand, with what it is taken at."""
        return f"{self.estimand}@{','.join(map(str, self.at))}" if self.at else self.estimand

    @property
    def is_main(self) -> bool:
        """Whether it belongs to the first part of the table."""
        return (self.estimand in ESTIMANDS and not self.at) or self.method == SIGN_TEST

    def record(self, many: bool) -> dict[str, Any]:
        """Return the columns of the CSV, for an analysis of up to two markers or of `many`."""
        marker = " - ".join(self.markers)
        if len(self.markers) > 2:
            marker = "all"
        elif len(self.markers) == 2 and not many:
            marker = DIFFERENCE
        figures = ["estimate", "se", "lower", "upper", "p_value", *(["p_holm"] if many else [])]
        names = {"marker": marker, "method": self.method, "estimand": self.name}
        return names | {figure: getattr(self, figure) for figure in figures}
