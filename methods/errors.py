"""The errors and warnings that the methods raise."""


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """The input is valid, but the method has no estimate for it."""


class ConvergenceWarning(UserWarning):
    """An estimate comes from an iteration that did not converge."""


class IntervalWarning(UserWarning):
    """An interval is degenerate, or some of its resamples had no estimate."""
