"""The errors and warnings that the methods raise."""

import errno
import os
import traceback

_SHORTAGES = ("ENOSPC", "EDQUOT", "EFBIG", "EMFILE", "ENFILE", "ENOMEM", "EIO", "ESTALE", "EROFS")
_COMPILING = os.path.join("numba", "core", "caching.py"), os.path.join("kernels", "pipeline.py")


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """The input is valid, but the method has no estimate for it."""


class ConvergenceWarning(UserWarning):
    """An estimate comes from an iteration that did not converge."""


class IntervalWarning(UserWarning):
    """An interval is degenerate, or some of its resamples had no estimate."""


class DataWarning(UserWarning):
    """The data cast doubt on an analysis, or ruled a method out."""


class ContractError(TypeError):
    """A plug-in returned something that its contract does not allow."""


def raise_if_machine_fault(error: BaseException) -> None:
    """Raise an error again if it says nothing of the method: memory, a disk, compiling."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__))
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SHORTAGES)
        or any(file.endswith(_COMPILING) for file in files)
    ):
        raise error
