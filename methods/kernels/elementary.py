"""The exponential and the logarithm on lanes, without calls or branches."""

import math

from .compiler import inline
from .lanes import Lanes, add_to_exponent, mantissa, maximum, minimum, tagged_exponent

LARGEST_LOG_RATIO = 150.0
"""`exp` holds its argument within this, so a product of four ratios stays in range."""

_LOG_2 = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # a sum with this has the nearest integer in its lowest bits
_EXP = tuple(1 / math.factorial(k) for k in range(12))
_ATANH = tuple(2 / (2 * k + 1) for k in range(8))


@inline
def exp(x: Lanes) -> Lanes:
    """Return e**x to 1e-14, as 2**k * e**r with |r| below log(2)/2."""
    x = minimum(maximum(x, -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LOG_2
    # Taylor's series, in three short chains that the CPU can overlap.
    c, r2 = _EXP, r * r
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    r4 = r2 * r2
    return add_to_exponent(low + (middle + high * r4) * r4, rounded)


@inline
def exponent(x: Lanes) -> Lanes:
    """Return k such that x = mantissa(x) * 2**k."""
    return tagged_exponent(x) - (2.0**52 + 1023)


@inline
def log(x: Lanes) -> Lanes:
    """Return log(x) to 1e-13 for positive x, by the series of 2 atanh."""
    root = math.sqrt(2.0)
    fraction = mantissa(x)
    z = (fraction - root) / (fraction + root)
    c, z2 = _ATANH, z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z2) + (c[2] + c[3] * z2) * z4
    high = (c[4] + c[5] * z2) + (c[6] + c[7] * z2) * z4
    return (exponent(x) + 0.5) * _LOG_2 + z * (low + high * (z4 * z4))
