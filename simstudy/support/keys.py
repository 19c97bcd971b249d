"""Short, stable names for settings. Stored rows and random streams depend on them."""

import hashlib
import json
import re
from typing import Any


def canonical(value: Any) -> Any:
    """Drop what does not alter meaning: 1.0 against 1, tuples against lists, unset keys."""
    if isinstance(value, dict):
        return {str(key): canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def digest(value: Any) -> str:
    """Return 16 hexadecimal digits that stand for a value made of JSON's types."""
    text = json.dumps(canonical(value), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Name each setting that differs, with both values."""
    old, new = canonical(old), canonical(new)
    if old == new:
        return []
    if not (isinstance(old, dict) and isinstance(new, dict)):
        shown = ["the default" if value is None else json.dumps(value) for value in (old, new)]
        return [f"{path} is {shown[0]} in one and {shown[1]} in the other"]
    return [
        line
        for key in {**old, **new}
        for line in differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    ]


def leaves(value: Any, prefix: str = "") -> dict[str, Any]:
    """Return what nested mappings and lists hold, by dotted path."""
    if not isinstance(value, dict | list) or not value:
        return {prefix[:-1]: value} if prefix else {}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: leaf for key, item in items for k, leaf in leaves(item, f"{prefix}{key}.").items()}


def escaped(text: str) -> str:
    """Return text in which a config finds no ${...} to fill in."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def listed_values(value: Any) -> list[Any]:
    """Accept one value, several, or None for none."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
