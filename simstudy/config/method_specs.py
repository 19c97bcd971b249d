"""Checking the methods of a config, before any work starts."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from methods import checks
from methods.errors import InputError

from ..keys import canonical, digest
from ..plan import MethodSpec
from ..plugins import Code, find_method
from .composition import mapping


def _changed_options(name: str, factory: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the options at their defaults, so that a new option never changes a key."""
    try:
        parameters = inspect.signature(factory).parameters
    except (TypeError, ValueError):
        raise InputError(f"The method {name} is not a class") from None
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in options:
            checks.choice(f"option of {name}:", key, parameters)
    simple = bool | int | float | str | None
    return {
        key: value
        for key, value in options.items()
        if key not in parameters
        or not isinstance(parameters[key].default, simple)
        or canonical(value) != canonical(parameters[key].default)
    }


class MethodFinder:
    """Turns the entries of `methods` into specs, and imports each plug-in once."""

    def __init__(self, roots: Sequence[Path]) -> None:
        self._roots = roots
        self._code: dict[str, tuple[Code, str]] = {}
        self._specs: dict[str, MethodSpec] = {}

    def specs(self, entries: Any, configured: dict[str, Any]) -> list[MethodSpec]:
        """Return a cell's methods. `configured` is its `method` key: options by name."""
        entries = entries if isinstance(entries, list) else [entries]
        if not entries:
            raise InputError("methods is empty; name at least one, as in methods=[EM,NP]")
        for name, options in configured.items():
            mapping(f"method.{name}", options)
        specs = [self._spec(*self._read(entry, configured)) for entry in entries]
        names = [spec.name for spec in specs]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"Two methods are named {name}. Name one otherwise, as in "
                    f"methods=[{name},{{name:Other,_target_:...}}]"
                )
        defined = [name for name, options in configured.items() if "_target_" in options]
        for name in configured:
            checks.choice("method", name, [*names, *defined])
        return specs

    def _read(self, entry: Any, configured: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        if isinstance(entry, dict):
            options = dict(entry)
            name = options.pop("name", None)
        elif isinstance(entry, str) and entry not in configured and set(entry) & set(".:"):
            name, options = None, {"_target_": entry}
        else:
            name, options = checks.choice("method", entry, configured), {}
        if name is None:
            name = str(options.get("_target_")).replace(":", ".").rpartition(".")[2]
        inherited = configured.get(name, {})
        if "_target_" in inherited and options.get("_target_") not in (None, inherited["_target_"]):
            inherited = {}  # a user's class that happens to have a built-in method's name
        options = inherited | options
        if not isinstance(options.get("_target_"), str):
            raise InputError(f"The method {entry!r} needs a _target_ that names its class")
        return str(name), options

    def _spec(self, name: str, config: dict[str, Any]) -> MethodSpec:
        key = digest([name, config])
        if key in self._specs:
            return self._specs[key]
        options = dict(config)
        target = options.pop("_target_")
        if target not in self._code:
            found = find_method(target, self._roots)
            self._code[target] = found, found.fingerprint()
        code, source = self._code[target]
        options = _changed_options(name, code.load(), options)
        try:
            method = code.load()(**options)
        except Exception as error:
            raise InputError(f"Cannot set up the method {name}: {error}") from error
        if not callable(getattr(method, "fit", None)):
            raise InputError(f"The method {name} has no fit(sample, rng=None)")
        try:
            inspect.signature(method.fit).bind("sample", "rng")
        except TypeError:
            raise InputError(f"The method {name} must have fit(sample, rng=None)") from None
        # A file's folder is no part of the method, so a moved plug-in keeps its rows.
        self._specs[key] = MethodSpec(name, Path(target).name, options, source, code)
        return self._specs[key]
