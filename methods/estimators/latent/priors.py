"""What is known of a reference's sensitivity or specificity."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ... import checks
from ...errors import InputError
from ...samples.accuracy import Rate

_COUNTS = re.compile(r"([\d.]+)\s*/\s*([\d.]+)")
_BETA = re.compile(r"beta\s*\(([\d.\s]+),([\d.\s]+)\)", re.IGNORECASE)
_FORMS = "a probability such as 0.97, counts such as 97/100, or a prior such as beta(20,2)"


class RatePrior(NamedTuple):
    """Beta(right, wrong), or a `fixed` value. `counted` if validation subjects gave it."""

    right: float = 2.0
    wrong: float = 1.0
    fixed: float = math.nan
    counted: bool = False

    @classmethod
    def checked(cls, name: str, given: Any) -> "RatePrior":
        """Accept a probability, the counts (correct, total), or text for those or a prior."""
        if isinstance(given, str):
            text = given.strip()
            parts = _BETA.fullmatch(text) or _COUNTS.fullmatch(text)
            try:
                given = (float(parts[1]), float(parts[2])) if parts else float(text)
            except ValueError:
                raise InputError(f"{name} must be {_FORMS}, not {given!r}") from None
            if parts and parts.re is _BETA:
                right, wrong = (checks.positive(f"The prior for {name}", x) for x in given)
                return cls(right, wrong)
        value, correct, total = Rate.checked(name, given)
        if not total:
            return cls(1.0, 1.0, value)
        return cls(correct + 0.5, total - correct + 0.5, counted=True)  # Jeffreys's posterior

    @property
    def is_stated(self) -> bool:
        """Whether it is any other than the default."""
        return self is not UNKNOWN

    def __str__(self) -> str:
        if self.counted:
            return f"{self.right - 0.5:g} of {self.right + self.wrong - 1:g}"
        is_fixed = not math.isnan(self.fixed)
        return f"{self.fixed:g}" if is_fixed else f"beta({self.right:g}, {self.wrong:g})"


UNKNOWN = RatePrior()


def _each(rate: str, given: Any, names: list[str]) -> list[RatePrior]:
    """Return each reference's prior, from those given by name, or from the first one's."""
    if not isinstance(given, Mapping):
        given = {} if given is None else {names[0]: given}
    stated = {
        checks.choice(f"reference for {rate}", str(name), names): value
        for name, value in given.items()
    }
    return [
        RatePrior.checked(f"{rate} of {name}", stated[name]) if name in stated else UNKNOWN
        for name in names
    ]


class Priors(NamedTuple):
    """Each reference's, in the order of the classes that they are about."""

    sp: list[RatePrior]
    se: list[RatePrior]

    @classmethod
    def checked(cls, se: Any, sp: Any, names: list[str]) -> "Priors":
        """Build from a user's values."""
        return cls(_each("sp", sp, names), _each("se", se, names))

    @staticmethod
    def check_forms(**rates: Any) -> None:
        """Refuse what is no prior, before the references' names are known."""
        for rate, given in rates.items():
            _each(
                rate, given, [*map(str, given)] if isinstance(given, Mapping) else ["the reference"]
            )
