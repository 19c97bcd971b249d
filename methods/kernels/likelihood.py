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
from .compiler import inline, routine
from .elementary import exp, exponent, log
from .lanes import Lanes, any_lane, fill, get, mantissa, put
from .splines import DEGREE, SplineBasis


class Data(NamedTuple):
    """A subject at each of a basis's points.

    `shares[0]`, `[1]` and `[2]` are each lane's share of diseased among controls, cases and both:
    1 - π0, π1 and λ*. Unless `counts` is empty, each lane has `counts[i]` copies of subject i.
    """

    basis: SplineBasis
    is_case: Flags
    shares: Floats
    counts: Floats


class Terms(NamedTuple):
    """What one pass finds: p and G at each point."""

    prior: Floats
    posterior: Floats


@inline
def pooled_share(controls: float, cases: float, pi0: float, pi1: float) -> float:
    """Return λ*, the expected share of diseased subjects in the whole sample."""
    return (controls * (1 - pi0) + cases * pi1) / (controls + cases)


@routine
def set_shares(
    shares: Floats, lane: int, controls: float, cases: float, pi0: float, pi1: float
) -> None:
    """Write one lane of `Data.shares`."""
    shares[0, lane], shares[1, lane] = 1 - pi0, pi1
    shares[2, lane] = pooled_share(controls, cases, pi0, pi1)


@inline
def for_all_copies(counts: Floats, i: int, term: Lanes) -> Lanes:
    """Return what the subjects at a point add up to, given one's term."""
    return fill(get(counts, i) * term) if counts.size else fill(term)


@routine
def spline_lanes(basis: SplineBasis, coefficients: Floats, h: Floats) -> None:
    """Write h at each point."""
    x, starts = basis
    for j in range(starts.size - 1):
        b0, b1, b2 = get(coefficients, j), get(coefficients, j + 1), get(coefficients, j + 2)
        b3, b4 = get(coefficients, j + 3), get(coefficients, j + 4)
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            put(h, i, b0 * x[i, 0] + b1 * x[i, 1] + b2 * x[i, 2] + b3 * x[i, 3] + b4 * x[i, 4])


@routine
def exponentiate(h: Floats, ratios: Floats, size: int) -> None:
    """Write exp h at so many points."""
    for i in range(size):
        put(ratios, i, exp(get(h, i)))


@routine
def _probabilities(data: Data, terms: Terms) -> Lanes:
    """Turn the ratios in `terms.prior` into p and G, and return the log-likelihood.

    For single subjects the likelihood is a running product, with its exponent set aside every
    fourth subject, so the whole pass takes one logarithm.
    """
    (_, is_case, shares, counts), (prior, posterior) = data, terms
    pooled, product, twos, total = get(shares, 2), fill(1.0), fill(0.0), fill(0.0)
    for i in range(is_case.size):
        ratio, own = get(prior, i), get(shares, is_case[i])
        denominator, numerator = (1.0 - pooled) + pooled * ratio, (1.0 - own) + own * ratio
        inverse = 1.0 / (denominator * numerator)  # one division serves both
        put(prior, i, pooled * ratio * (numerator * inverse))
        put(posterior, i, own * ratio * (denominator * inverse))
        likelihood = numerator * (numerator * inverse)
        if counts.size:
            total += get(counts, i) * log(fill(likelihood))
        else:
            product *= likelihood
            if i % 4 == 3:
                product, twos = mantissa(product), twos + exponent(product)
    return total + (log(product) + twos * math.log(2.0))


@routine
def evaluate(data: Data, coefficients: Floats, terms: Terms) -> Lanes:
    """Make one pass over the data: fill `terms` and return the log-likelihood."""
    spline_lanes(data.basis, coefficients, terms.prior)
    exponentiate(terms.prior, terms.prior, data.is_case.size)
    return _probabilities(data, terms)


@routine
def evaluate_at_zero(data: Data, terms: Terms) -> None:
    """Do the same for h = 0, where the log-likelihood is 0."""
    for i in range(data.is_case.size):
        put(terms.prior, i, get(data.shares, 2))
        put(terms.posterior, i, get(data.shares, data.is_case[i]))


@routine
def score(data: Data, posterior: Floats, prior: Floats, result: Floats) -> None:
    """Sum G - p over each spline. The five that a span touches stay in registers."""
    x, starts = data.basis
    s0 = s1 = s2 = s3 = s4 = zero = fill(0.0)
    for j in range(result.shape[0]):
        if j < starts.size - 1:
            for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                r = for_all_copies(data.counts, i, get(posterior, i) - get(prior, i))
                x0, x1, x2, x3, x4 = x[i, 0], x[i, 1], x[i, 2], x[i, 3], x[i, 4]
                s0, s1, s2, s3, s4 = s0 + r * x0, s1 + r * x1, s2 + r * x2, s3 + r * x3, s4 + r * x4
        put(result, j, s0)  # no later span touches spline j
        s0, s1, s2, s3, s4 = s1, s2, s3, s4, zero


@inline
def variance(probability: Lanes) -> Lanes:
    """Return a subject's complete information given p, or the missing one given G."""
    return probability - probability * probability


@routine
def information(
    data: Data, first: Floats, second: Floats, less: Lanes, weights: Floats, band: Floats
) -> None:
    """Write the band of the information for the `first` probabilities, less so much of the other.

    A span touches 15 sums, which then move up one place. AVX2 has too few registers for them
    all, so two loops share them, and the first leaves the span's `weights` for the second.
    """
    x, starts = data.basis
    s00 = s01 = s02 = s03 = s04 = s11 = s12 = s13 = s14 = zero = fill(0.0)
    s22 = s23 = s24 = s33 = s34 = s44 = zero
    both = any_lane(less > 0.0)
    for j in range(band.shape[0] - DEGREE):
        if j < starts.size - 1:
            low, high = np.uint64(starts[j]), np.uint64(starts[j + 1])
            for i in range(low, high):
                weight = variance(get(first, i))
                if both:
                    weight -= less * variance(get(second, i))
                weight = for_all_copies(data.counts, i, weight)
                put(weights, i - low, weight)
                x0, x1, x2, x3, x4 = x[i, 0], x[i, 1], x[i, 2], x[i, 3], x[i, 4]
                w0, w1 = weight * x0, weight * x1
                s00, s01, s11 = s00 + w0 * x0, s01 + w0 * x1, s11 + w1 * x1
                s02, s12, s03 = s02 + w0 * x2, s12 + w1 * x2, s03 + w0 * x3
                s13, s04, s14 = s13 + w1 * x3, s04 + w0 * x4, s14 + w1 * x4
            for i in range(low, high):
                weight, x2, x3, x4 = get(weights, i - low), x[i, 2], x[i, 3], x[i, 4]
                w2, w3 = weight * x2, weight * x3
                s22, s23, s24 = s22 + w2 * x2, s23 + w2 * x3, s24 + w2 * x4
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
