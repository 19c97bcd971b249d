"""Performance measures with Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math

import numpy as np

from methods.arrays import Floats

Measures = dict[str, float]
POINT_MEASURES = ("bias", "sd", "mse", "relative_bias", "rmse")
INTERVAL_MEASURES = ("coverage", "width", "rejection")


def with_errors(*names: str) -> list[str]:
    """Return the names, each followed by that of its Monte Carlo error."""
    return [column for name in names for column in (name, f"{name}_mcse")]


def mean_with_error(values: Floats) -> tuple[float, float]:
    """Return the mean and its standard error, or NaN where there are too few values."""
    mean = float(values.mean()) if values.size else math.nan
    return mean, math.sqrt(values.var(ddof=1) / values.size) if values.size > 1 else math.nan


def _share_with_error(flags: np.ndarray) -> tuple[float, float]:
    share = float(flags.mean()) if flags.size else math.nan
    return share, math.sqrt(share * (1 - share) / max(flags.size, 1))


def _named(names: tuple[str, ...], *pairs: tuple[float, float]) -> Measures:
    return dict(zip(with_errors(*names), (x for pair in pairs for x in pair), strict=True))


def _mse(errors: Floats) -> float:
    """Return bias² + sd², as the paper does, with an sd that divides by replicates - 1."""
    return float(errors.mean() ** 2 + errors.var(ddof=1)) if errors.size > 1 else math.nan


def point_measures(estimates: Floats, truth: float) -> Measures:
    """Return `POINT_MEASURES` of finite estimates. A NaN truth leaves only the sd."""
    count, errors = estimates.size, estimates - truth
    bias, bias_mcse = mean_with_error(errors)
    sd = float(estimates.std(ddof=1)) if count > 1 else math.nan
    mse, mse_mcse = _mse(errors), mean_with_error(errors**2)[1]
    rmse = math.sqrt(mse)
    return _named(
        POINT_MEASURES,
        (bias, bias_mcse),
        (sd, sd / math.sqrt(2 * max(count - 1, 1))),
        (mse, mse_mcse),
        (bias / truth, bias_mcse / abs(truth)) if abs(truth) > 1e-9 else (math.nan, math.nan),
        (rmse, mse_mcse / (2 * rmse) if rmse else 0.0),
    )


def interval_measures(
    lower: Floats, upper: Floats, p_values: Floats, truth: float, level: float
) -> Measures:
    """Return `INTERVAL_MEASURES` of finite intervals."""
    covers = (lower <= truth) & (truth <= upper)
    return _named(
        INTERVAL_MEASURES,
        _share_with_error(covers[:0] if math.isnan(truth) else covers),
        mean_with_error(upper - lower),
        _share_with_error(p_values[~np.isnan(p_values)] < 1 - level),
    )


def paired_measures(first: Floats, second: Floats, truth: float) -> Measures:
    """Return the difference and the ratio of two methods' MSEs on the same replicates."""
    a, b = first - truth, second - truth
    ratio = _mse(a) / _mse(b) if _mse(b) > 0 else math.nan
    return _named(
        ("mse_difference", "mse_ratio"),
        (_mse(a) - _mse(b), mean_with_error(a**2 - b**2)[1]),
        (ratio, mean_with_error(a**2 - ratio * b**2)[1] / (_mse(b) or math.nan)),
    )
