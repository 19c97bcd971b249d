"""Quartic B-splines: knots, basis and roughness penalty."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .compiler import inline, kernel, routine

DEGREE = 4
ORDER = DEGREE + 1
CLOSEST_KNOTS = 1e-4
"""Knots nearer than this, in units of the marker's spread, become one."""


class Basis(NamedTuple):
    """The splines at sorted points.

    Points `starts[j]` to `starts[j + 1]` lie in knot span j, and `values[i]` holds splines
    j to j + 4 at point i. The other splines are zero there.
    """

    values: Floats
    starts: Integers


class Roughness(NamedTuple):
    """The integral of h''(t)**2, for h with coefficients b.

    h'' is a quadratic spline with coefficients d[j] = second[j] @ b[j:j + 3], and the
    integral is d'Gd, with G banded in `gram`. That form loses far fewer digits than b'Sb,
    so S, banded in `band`, serves only in Hessians. Row j of a band holds the matrix's
    entries (j, j), (j, j + 1) and so on.
    """

    second: Floats
    gram: Floats
    band: Floats


@kernel
def quantile(points: Floats, share: float) -> float:
    """Return NumPy's default quantile of sorted points."""
    position = share * (points.size - 1)
    below = int(position)
    above = min(below + 1, points.size - 1)
    return points[below] + (position - below) * (points[above] - points[below])


@kernel
def quantile_knots(points: Floats, n_splines: int) -> Floats:
    """Place knots at equally spaced quantiles of sorted points, and four more each side.

    Ties make quantiles coincide. Such knots are kept once, which leaves fewer splines.
    """
    spans = n_splines - DEGREE
    knots = np.empty(spans + 1 + 2 * DEGREE)
    low, high = points[0], max(points[-1], points[0] + CLOSEST_KNOTS)
    last = DEGREE
    knots[last] = low
    for j in range(1, spans):
        knot = quantile(points, j / spans)
        if min(knot - knots[last], high - knot) >= CLOSEST_KNOTS:
            last += 1
            knots[last] = knot
    last += 1
    knots[last] = high
    for j in range(1, ORDER):
        knots[DEGREE - j] = low - j * (high - low) / spans
        knots[last + j] = high + j * (high - low) / spans
    return knots[: last + ORDER]


@inline
def _quadratics(t: Floats, j: int, x: float) -> tuple[float, float, float]:
    """Return the three quadratic splines at x in [t[j], t[j + 1]], by Cox and de Boor."""
    a = 1 / (t[j + 1] - t[j])
    b0 = (t[j + 1] - x) * a * (1 / (t[j + 1] - t[j - 1]))
    b1 = (x - t[j]) * a * (1 / (t[j + 2] - t[j]))
    return (t[j + 1] - x) * b0, (x - t[j - 1]) * b0 + (t[j + 2] - x) * b1, (x - t[j]) * b1


@inline
def _fill_row(t: Floats, j: int, x: float, values: Floats, i: int) -> None:
    """Write the five quartic splines at x, continued as lines beyond [t[j], t[j + 1]]."""
    beyond = x
    x = min(max(x, t[j]), t[j + 1])
    beyond = DEGREE * (beyond - x)
    q0, q1, q2 = _quadratics(t, j, x)
    q0 *= 1 / (t[j + 1] - t[j - 2])
    q1 *= 1 / (t[j + 2] - t[j - 1])
    q2 *= 1 / (t[j + 3] - t[j])
    c0 = (t[j + 1] - x) * q0 * (1 / (t[j + 1] - t[j - 3]))
    c1 = ((x - t[j - 2]) * q0 + (t[j + 2] - x) * q1) * (1 / (t[j + 2] - t[j - 2]))
    c2 = ((x - t[j - 1]) * q1 + (t[j + 3] - x) * q2) * (1 / (t[j + 3] - t[j - 1]))
    c3 = (x - t[j]) * q2 * (1 / (t[j + 4] - t[j]))
    x += beyond  # spline k has slope 4 (c[k - 1] - c[k]), which this shift adds
    values[i, 0] = (t[j + 1] - x) * c0
    values[i, 1] = (x - t[j - 3]) * c0 + (t[j + 2] - x) * c1
    values[i, 2] = (x - t[j - 2]) * c1 + (t[j + 3] - x) * c2
    values[i, 3] = (x - t[j - 1]) * c2 + (t[j + 4] - x) * c3
    values[i, 4] = (x - t[j]) * c3


@routine
def fill_basis(knots: Floats, points: Floats, values: Floats) -> Basis:
    """Do what `make_basis` does, in the given array."""
    spans = knots.size - 2 * DEGREE - 1
    starts = np.empty(spans + 1, np.int64)
    i = 0
    for span in range(spans):
        starts[span] = i
        end = knots[span + ORDER] if span < spans - 1 else np.inf
        while i < points.size and points[i] <= end:
            _fill_row(knots, span + DEGREE, points[i], values, i)
            i += 1
    starts[spans] = i
    return Basis(values, starts)


@kernel
def make_basis(knots: Floats, points: Floats) -> Basis:
    """Evaluate the splines at sorted points. Beyond the inner knots they are straight."""
    return fill_basis(knots, points, np.empty((points.size, ORDER)))


@routine
def spline_values(basis: Basis, coefficients: Floats) -> Floats:
    """Return the spline with these coefficients at the basis's points."""
    result = np.empty(basis.values.shape[0])
    for span in range(basis.starts.size - 1):
        for i in range(basis.starts[span], basis.starts[span + 1]):
            total = 0.0
            for k in range(ORDER):
                total += basis.values[i, k] * coefficients[span + k]
            result[i] = total
    return result


@kernel
def spline_at(knots: Floats, coefficients: Floats, points: Floats) -> Floats:
    """Return the spline at sorted points."""
    return spline_values(make_basis(knots, points), coefficients)


@kernel
def find_root(knots: Floats, coefficients: Floats, low: float, high: float) -> float:
    """Bisect for a root of the spline, whose signs at `low` and `high` differ."""
    row = np.empty((1, ORDER))
    span, x, rises = 0, low, False
    for step in range(50):
        while span > 0 and x < knots[span + DEGREE]:
            span -= 1
        while span < coefficients.size - ORDER and x > knots[span + ORDER]:
            span += 1
        _fill_row(knots, span + DEGREE, x, row, 0)
        value = 0.0
        for k in range(ORDER):
            value += row[0, k] * coefficients[span + k]
        if step == 0:
            rises = value < 0
        elif (value < 0) == rises:
            low = x
        else:
            high = x
        x = (low + high) / 2
    return x


@routine
def _quadratic_gram(knots: Floats) -> Floats:
    """Integrate products of quadratic splines, by three-point Gauss quadrature (exact)."""
    spans = knots.size - 2 * DEGREE - 1
    gram = np.zeros((spans + 2, 3))
    for span in range(spans):
        j = span + DEGREE
        half = (knots[j + 1] - knots[j]) / 2
        for node, weight in ((-math.sqrt(0.6), 5 / 9), (0.0, 8 / 9), (math.sqrt(0.6), 5 / 9)):
            q = _quadratics(knots, j, knots[j] + half * (1 + node))
            for a in range(3):
                for b in range(a, 3):
                    gram[span + a, b - a] += half * weight * q[a] * q[b]
    return gram


@kernel
def make_roughness(knots: Floats) -> Roughness:
    """Build the penalty on the range of the inner knots."""
    size = knots.size - ORDER
    second = np.empty((size - 2, 3))
    for j in range(size - 2):
        scale = DEGREE * (DEGREE - 1) / (knots[j + 5] - knots[j + 2])
        second[j, 0] = scale / (knots[j + 5] - knots[j + 1])
        second[j, 2] = scale / (knots[j + 6] - knots[j + 2])
        second[j, 1] = -second[j, 0] - second[j, 2]
    gram = _quadratic_gram(knots)
    band = np.zeros((size, ORDER))
    for i in range(size - 2):
        for j in range(max(i - 2, 0), min(i + 3, size - 2)):
            entry = gram[min(i, j), abs(i - j)]
            for a in range(3):
                for b in range(max(i + a - j, 0), 3):
                    band[i + a, j + b - i - a] += second[i, a] * entry * second[j, b]
    return Roughness(second, gram, band)
