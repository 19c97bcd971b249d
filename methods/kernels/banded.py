"""Symmetric systems with five bands, one in each lane, by LDL' factorisation.

`band[j, k]` is entry (j, j + k). A band has four spare rows, so loops need no edge cases.
"""

from ..arrays import Floats
from .compiler import routine
from .lanes import Mask, fill, get, put
from .splines import DEGREE, ORDER


@routine
def factorise(band: Floats) -> Mask:
    """Replace the band by 1/D and L, and return where it was positive definite."""
    definite = fill(1.0) > 0.0
    for j in range(band.shape[0] - DEGREE):
        pivot = get(band, (j, 0))
        row = get(band, (j, 1)), get(band, (j, 2)), get(band, (j, 3)), get(band, (j, 4))
        definite &= pivot > 0.0
        inverse = 1.0 / pivot
        put(band, (j, 0), inverse)
        for a in range(1, ORDER):
            factor = row[a - 1] * inverse
            put(band, (j, a), factor)
            for b in range(a, ORDER):
                put(band, (j + a, b - a), get(band, (j + a, b - a)) - factor * row[b - 1])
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
