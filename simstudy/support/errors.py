"""The framework's errors. Bad input is `methods.errors.InputError`."""


class RunError(RuntimeError):
    """The input is good, but the machine let the work down: a full disk, a lost worker."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a run. The message says how to resume it."""

    def __init__(self, signal_number: int, message: str = "") -> None:
        super().__init__(message)
        self.signal_number = signal_number

    def __reduce__(self) -> tuple[type, tuple[int, str]]:
        return Interrupted, (self.signal_number, str(self))
