"""Cutoffs for a purpose. A marker above the cutoff is positive."""

from typing import NamedTuple

SPECIFICITY, SENSITIVITY, CUTOFF = "specificity", "sensitivity", "cutoff"


class OperatingPoint(NamedTuple):
    """A target for one rate or a given cutoff, with the number as it was typed."""

    kind: str
    value: float
    typed: str = ""

    def __str__(self) -> str:
        return f"{self.kind}={self.typed}"
