"""Text files as editors and spreadsheets save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(content: bytes) -> str | None:
    """Return the Unicode encoding that the bytes show, or None for some legacy code page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < len(start) / 64:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return text with plain newlines. A code page that is not named is Windows's Western."""
    encoding = encoding or detect_encoding(content)
    text = content.decode(encoding) if encoding else content.decode("cp1252", "backslashreplace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
