"""Two markers on the same subjects."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..curves.targets import Targets
from ..samples.sample import Sample
from .delong import mann_whitney
from .fit import Fit
from .intervals import Bootstrap, normal_p_value
from .resampling import Progress, Seed, resample


class SignTest(NamedTuple):
    """A normal statistic, positive where the first marker has the larger AUC."""

    statistic: float
    p_value: float


def compare(
    first: Fit,
    second: Fit,
    *,
    s: ArrayLike = 0.2,
    pauc: tuple[float, float] = (0.1, 0.3),
    resamples: int = 500,
    rng: Seed = 0,
    progress: Progress | None = None,
) -> Bootstrap:
    """Bootstrap the first fit less the second, drawing the same subjects for both.

    `compare(a, b).interval("auc")` has the difference, its limits and its p-value.
    """
    return resample([first, second], Targets.checked(s, pauc), resamples, rng, progress)[2]


def auc_sign_test(first: ArrayLike, second: ArrayLike, reference: ArrayLike) -> SignTest:
    """Test whether two markers have equal AUCs, without knowing π0 and π1.

    Mislabelling multiplies a difference in AUC by π0 + π1 - 1, which is positive. So
    DeLong's test on the reference's labels tests the sign of the true difference.
    """
    samples = [Sample(marker, reference, 1.0, 1.0) for marker in (first, second)]
    difference, variance = mann_whitney(samples)
    se = math.sqrt(variance)
    return SignTest(difference / se if se > 1e-14 else math.nan, normal_p_value(difference, se))
