"""Short, stable names for settings. Stored rows and random streams depend on them."""

import hashlib
import json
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
