"""Writing a file whole or not at all, without locks."""

import contextlib
import os
import uuid
from pathlib import Path

from .errors import RunError

TEMPORARY_SUFFIX = ".tmp"


def write_whole(path: Path, content: bytes | str) -> None:
    """Write under a temporary name, flush to disk, and rename. Readers never see a part."""
    temporary = path.with_name(f".{uuid.uuid4().hex}{TEMPORARY_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror or error}. Earlier results are unharmed"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def relative_path(path: Path, start: Path) -> str:
    """Return the way from one folder to another, or the whole path if it is on another drive."""
    try:
        return os.path.relpath(path.resolve(), start.resolve())
    except ValueError:
        return str(path.resolve())
