"""Symmetric systems with five bands, one in each lane, by LDL' factorisation.

`band[j, k]` is entry (j, j + k). A band has four spare rows, so loops need no edge cases.
"""

from ..arrays import Floats
from .compiler import routine
from .lanes import Mask, fill, get, put
from .splines import DEGREE, ORDER


@routine
def factorise(band: Floats) -> Mask:
    """Replace the band by 1/D and L, and return where it was positive definite.

    The corner that earlier rows have changed, a, stays in registers.
    """
    definite = fill(1.0) > 0.0
    a00, a01, a02, a03 = get(band, (0, 0)), get(band, (0, 1)), get(band, (0, 2)), get(band, (0, 3))
    a11, a12, a13 = get(band, (1, 0)), get(band, (1, 1)), get(band, (1, 2))
    a22, a23, a33 = get(band, (2, 0)), get(band, (2, 1)), get(band, (3, 0))
    for j in range(band.shape[0] - DEGREE):
        definite &= a00 > 0.0
        inverse, r1, r2, r3, r4 = 1.0 / a00, a01, a02, a03, get(band, (j, 4))
        l1, l2, l3, l4 = r1 * inverse, r2 * inverse, r3 * inverse, r4 * inverse
        put(band, (j, 0), inverse)
        put(band, (j, 1), l1)
        put(band, (j, 2), l2)
        put(band, (j, 3), l3)
        put(band, (j, 4), l4)
        a00, a01, a02 = a11 - l1 * r1, a12 - l1 * r2, a13 - l1 * r3
        a11, a12, a22 = a22 - l2 * r2, a23 - l2 * r3, a33 - l3 * r3
        a03, a13 = get(band, (j + 1, 3)) - l1 * r4, get(band, (j + 2, 2)) - l2 * r4
        a23, a33 = get(band, (j + 3, 1)) - l3 * r4, get(band, (j + 4, 0)) - l4 * r4
    return definite


@routine
def solve(factors: Floats, right: Floats, result: Floats) -> None:
    """Solve the factorised system, by substitution forwards and then backwards."""
    size = right.shape[0]
    x1 = x2 = x3 = x4 = fill(0.0)  # what earlier rows take from the next four
    for j in range(size):
        x = get(right, j) + x1
        put(result, j, x * get(factors, (j, 0)))
        x1 = x2 - get(factors, (j, 1)) * x
        x2 = x3 - get(factors, (j, 2)) * x
        x3 = x4 - get(factors, (j, 3)) * x
        x4 = 0.0 - get(factors, (j, 4)) * x
    x1 = x2 = x3 = x4 = fill(0.0)  # the solution in the next four rows
    for j in range(size - 1, -1, -1):
        x = get(result, j) - get(factors, (j, 4)) * x4 - get(factors, (j, 3)) * x3
        x = x - get(factors, (j, 2)) * x2 - get(factors, (j, 1)) * x1
        put(result, j, x)
        x1, x2, x3, x4 = x, x1, x2, x3


@routine
def multiply(band: Floats, vector: Floats, result: Floats) -> None:
    """Write the product of an unfactorised band and a vector."""
    last = vector.shape[0] - 1
    x1 = x2 = x3 = x4 = fill(0.0)  # what earlier rows give to the next four
    for j in range(last + 1):
        x = get(vector, j)
        total = x1 + get(band, (j, 0)) * x
        for k in range(1, ORDER):  # entries past the last column are zero
            total += get(band, (j, k)) * get(vector, min(j + k, last))
        put(result, j, total)
        x1, x2 = x2 + get(band, (j, 1)) * x, x3 + get(band, (j, 2)) * x
        x3, x4 = x4 + get(band, (j, 3)) * x, get(band, (j, 4)) * x
