"""From a path, or standard input, to the wanted columns of whatever format it holds."""

import gzip
import io
import re
import sys
import zlib
from pathlib import Path

from methods.errors import InputError

from ..support.files import user_path
from .columns import Extract, sheet_columns, text_columns
from .frames import parquet_columns, stata_columns
from .grids import Format, Wanted
from .text import text_grids
from .workbooks import sheet_grids

STANDARD_INPUT = "-"
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")


def _content(path: Path, name: str, form: Format) -> bytes:
    limit = form.most_bytes + 1  # a pipe has no size until it is read
    try:
        if str(path) == STANDARD_INPUT:
            content = sys.stdin.buffer.read(limit)
        else:
            form.refuse_size(name, path.stat().st_size)
            with path.open("rb") as file:
                content = file.read() if path.is_file() else file.read(limit)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}") from None
    form.refuse_size(name, len(content))
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"Cannot unpack {name}: {error}") from None
        form.refuse_size(name, len(content), " unpacked")
    return content


def read_table(path: Path, wanted: Wanted, form: Format) -> Extract:
    """Tell the format by the content, and read it."""
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    content = _content(user_path(path), name, form)
    wanted = wanted.as_text()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV"
        )
    if content.startswith(b"PAR1") and b"\0" in content:
        return Extract(parquet_columns(name, content, wanted, form), [])
    if _STATA.match(content):
        return Extract(stata_columns(name, content, wanted), [])
    if content.startswith(b"PK\x03\x04"):
        return sheet_columns(sheet_grids(name, content, form), wanted)
    return text_columns(text_grids(name, content, wanted, form), wanted, form.row_names)
