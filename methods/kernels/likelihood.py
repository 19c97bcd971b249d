"""The observed log-likelihood of h, with its first two derivatives.

With e = exp h(t), a subject contributes log(N/D), where

    N = π0 + (1 - π0) e for a control, and (1 - π1) + π1 e for a case;
    D = (1 - λ*) + λ* e.

Terms without h are left out. The posterior probability of disease G is the share of N that
holds e, and the prior one p is the same share of D. The score is G - p, the complete
information p(1 - p), and the missing information G(1 - G).
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .compiler import inline, kernel, routine
from .elementary import exp, exponent, log
from .lanes import WIDTH, Lanes, fill, get, mantissa, put
from .splines import DEGREE, Basis


class Data(NamedTuple):
    """The subjects at a basis's points, in one of two forms; the other is empty.

    `is_case[i]` describes one subject at point i. `counts[i, r]` is, for each lane, the
    number of subjects with reference r there. `shares[0]`, `[1]` and `[2]` are each lane's
    share of diseased among controls, cases and both: 1 - π0, π1 and λ*.
    """

    basis: Basis
    is_case: Flags
    counts: Floats
    shares: Floats


class Terms(NamedTuple):
    """What one pass finds: the splines' sums of G and of p, and each point's information."""

    posterior: Floats
    prior: Floats
    complete: Floats
    missing: Floats


@kernel
def pooled_share(controls: float, cases: float, pi0: float, pi1: float) -> float:
    """Return λ*, the expected share of diseased subjects in the whole sample."""
    return (controls * (1 - pi0) + cases * pi1) / (controls + cases)


@routine
def make_shares(controls: float, cases: float, pi0: float, pi1: float) -> Floats:
    """Return `Data.shares` with equal lanes."""
    shares = np.empty((3, WIDTH))
    put(shares, 0, 1 - pi0)
    put(shares, 1, pi1)
    put(shares, 2, pooled_share(controls, cases, pi0, pi1))
    return shares


@routine
def make_terms(basis: Basis, room: Floats) -> Terms:
    """Allocate the results of a pass. `room` has two arrays of lanes, for at least its points."""
    size, points = basis.starts.size - 1 + DEGREE, basis.values.shape[0]
    sums = np.empty((2, size, WIDTH))
    return Terms(sums[0], sums[1], room[0][:points], room[1][:points])


@routine
def density_ratios(basis: Basis, coefficients: Floats, ratios: Floats) -> None:
    """Write exp h at each point."""
    x, starts = basis
    for j in range(starts.size - 1):
        b0, b1, b2 = get(coefficients, j), get(coefficients, j + 1), get(coefficients, j + 2)
        b3, b4 = get(coefficients, j + 3), get(coefficients, j + 4)
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            put(ratios, i, b0 * x[i, 0] + b1 * x[i, 1] + b2 * x[i, 2] + b3 * x[i, 3] + b4 * x[i, 4])
    for i in range(x.shape[0]):
        put(ratios, i, exp(get(ratios, i)))


@inline
def _mixture(share: Lanes, ratio: Lanes) -> Lanes:
    """Return N or D."""
    return (1.0 - share) + share * ratio


@routine
def _single_probabilities(data: Data, prior: Floats, posterior: Floats) -> Lanes:
    """Turn the ratios in `prior` into p and G, and return the log-likelihood.

    The likelihood is a running product, with its exponent set aside every fourth subject,
    so the whole pass takes one logarithm.
    """
    is_case, shares = data.is_case, data.shares
    pooled = get(shares, 2)
    product, twos = fill(1.0), fill(0.0)
    for i in range(is_case.size):
        ratio = get(prior, i)
        own = get(shares, is_case[i])
        denominator, numerator = _mixture(pooled, ratio), _mixture(own, ratio)
        inverse = 1.0 / (denominator * numerator)  # one division serves both
        put(prior, i, pooled * ratio * (numerator * inverse))
        put(posterior, i, own * ratio * (denominator * inverse))
        product *= numerator * (numerator * inverse)
        if i % 4 == 3:
            product, twos = mantissa(product), twos + exponent(product)
    return log(product) + twos * math.log(2.0)


@routine
def _grouped_log_likelihood(data: Data, ratios: Floats) -> Lanes:
    total = fill(0.0)
    for i in range(ratios.shape[0]):
        ratio = get(ratios, i)
        inverse = 1.0 / _mixture(get(data.shares, 2), ratio)
        for group in range(2):
            numerator = _mixture(get(data.shares, group), ratio)
            total += get(data.counts, (i, group)) * log(numerator * inverse)
    return total


@inline
def disease_probability(share: Lanes, ratio: Lanes) -> Lanes:
    """Return p or G."""
    return share * ratio / _mixture(share, ratio)


@inline
def _point_terms(data: Data, terms: Terms, i: int, grouped: bool) -> tuple[Lanes, Lanes]:
    """Return the sums of p and of G at a point, and leave its information in `terms`."""
    if grouped:
        ratio = get(terms.complete, i)
        controls, cases = get(data.counts, (i, 0)), get(data.counts, (i, 1))
        g0 = disease_probability(get(data.shares, 0), ratio)
        g1 = disease_probability(get(data.shares, 1), ratio)
        p = disease_probability(get(data.shares, 2), ratio)
        put(terms.complete, i, (controls + cases) * (p - p * p))
        put(terms.missing, i, controls * (g0 - g0 * g0) + cases * (g1 - g1 * g1))
        return (controls + cases) * p, controls * g0 + cases * g1
    p, g = get(terms.complete, i), get(terms.missing, i)
    put(terms.complete, i, p - p * p)
    put(terms.missing, i, g - g * g)
    return p, g


@inline
def _spline_sums(data: Data, terms: Terms, grouped: bool) -> None:
    """Sum p and G over each spline. The five that a span touches stay in registers."""
    x, starts = data.basis
    g0 = g1 = g2 = g3 = g4 = p0 = p1 = p2 = p3 = p4 = zero = fill(0.0)
    for j in range(terms.prior.shape[0]):
        if j < starts.size - 1:
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                p, g = _point_terms(data, terms, i, grouped)
                x0, x1, x2, x3, x4 = x[i, 0], x[i, 1], x[i, 2], x[i, 3], x[i, 4]
                g0, g1, g2, g3, g4 = g0 + g * x0, g1 + g * x1, g2 + g * x2, g3 + g * x3, g4 + g * x4
                p0, p1, p2, p3, p4 = p0 + p * x0, p1 + p * x1, p2 + p * x2, p3 + p * x3, p4 + p * x4
        put(terms.posterior, j, g0)  # no later span touches spline j
        put(terms.prior, j, p0)
        g0, g1, g2, g3, g4 = g1, g2, g3, g4, zero
        p0, p1, p2, p3, p4 = p1, p2, p3, p4, zero


@routine
def evaluate(data: Data, coefficients: Floats, terms: Terms) -> Lanes:
    """Make one pass over the data: fill `terms` and return the log-likelihood."""
    density_ratios(data.basis, coefficients, terms.complete)
    if data.counts.size:
        log_likelihood = _grouped_log_likelihood(data, terms.complete)
        _spline_sums(data, terms, True)
    else:
        log_likelihood = _single_probabilities(data, terms.complete, terms.missing)
        _spline_sums(data, terms, False)
    return log_likelihood


@routine
def information(basis: Basis, terms: Terms, complete: float, missing: Lanes, band: Floats) -> None:
    """Write the band of these multiples of the complete and the missing information.

    The 15 sums that a span touches stay in registers, and move up one place from each span
    to the next.
    """
    x, starts = basis
    s00 = s01 = s02 = s03 = s04 = s11 = s12 = s13 = s14 = zero = fill(0.0)
    s22 = s23 = s24 = s33 = s34 = s44 = zero
    for j in range(band.shape[0] - DEGREE):
        if j < starts.size - 1:
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                weight = complete * get(terms.complete, i) + missing * get(terms.missing, i)
                x0, x1, x2, x3, x4 = x[i, 0], x[i, 1], x[i, 2], x[i, 3], x[i, 4]
                w0, w1, w2, w3 = weight * x0, weight * x1, weight * x2, weight * x3
                s00, s01, s02, s03 = s00 + w0 * x0, s01 + w0 * x1, s02 + w0 * x2, s03 + w0 * x3
                s11, s12, s13, s14 = s11 + w1 * x1, s12 + w1 * x2, s13 + w1 * x3, s14 + w1 * x4
                s22, s23, s24, s04 = s22 + w2 * x2, s23 + w2 * x3, s24 + w2 * x4, s04 + w0 * x4
                s33, s34, s44 = s33 + w3 * x3, s34 + w3 * x4, s44 + weight * x4 * x4
        put(band, (j, 0), s00)
        put(band, (j, 1), s01)
        put(band, (j, 2), s02)
        put(band, (j, 3), s03)
        put(band, (j, 4), s04)
        s00, s01, s02, s03, s04 = s11, s12, s13, s14, zero
        s11, s12, s13, s14 = s22, s23, s24, zero
        s22, s23, s24 = s33, s34, zero
        s33, s34, s44 = s44, zero, zero
