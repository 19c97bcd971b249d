"""Loading a method's class, in any process, from the very source that was fingerprinted."""

import ast
import importlib
import importlib.abc
import importlib.util
import inspect
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from methods.checks import suggestion
from methods.errors import InputError

from .keys import digest

_OURS = ("simstudy", "methods")
_REVISION = "revision 1"  # raise it when a built-in method's results change


class Module(NamedTuple):
    """The source of one of the user's files."""

    name: str
    path: str
    text: str


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the user's modules from their stored text, so workers need no files."""

    def __init__(self) -> None:
        self.modules: dict[str, Module] = {}

    def install(self, modules: Sequence[Module]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        for module in modules:
            self.modules[module.name] = module
            sys.modules.pop(module.name, None)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name not in self.modules:
            return None
        file = Path(self.modules[name].path)
        folders = [str(file.parent)] if file.name == "__init__.py" else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        _, path, text = self.modules[module.__name__]
        exec(compile(text, path, "exec"), module.__dict__)


_importer = _Importer()


@dataclass(frozen=True)
class Code:
    """Where a class is, with the text of the user's modules that it needs."""

    module: str
    attribute: str
    modules: tuple[Module, ...] = ()

    @property
    def built_in(self) -> bool:
        """Whether the class is one of this package's."""
        return self.module == "simstudy"

    def load(self) -> Any:
        """Return the class."""
        return _load(self)

    def fingerprint(self) -> str:
        """Return a name for the source, which changes when that does."""
        if self.built_in:
            return _REVISION
        if self.modules:
            return digest(sorted(module.text for module in self.modules))
        owners = [
            inspect.getmodule(part) for part in getattr(self.load(), "__mro__", [self.load()])
        ]
        files = {
            Path(file)
            for owner in owners
            if (file := getattr(owner, "__file__", None))
            and getattr(owner, "__name__", "").split(".")[0]
            not in (*_OURS, *sys.stdlib_module_names)
        }
        # An installed package may keep the method's helpers anywhere within it.
        for folder in getattr(sys.modules[self.module.split(".")[0]], "__path__", []):
            files.update(Path(folder).rglob("*.py"))
        return digest(sorted(file.read_bytes().hex() for file in files))


@cache
def _load(code: Code) -> Any:
    if code.modules:
        _importer.install(code.modules)
    module = importlib.import_module(code.module)
    if not hasattr(module, code.attribute.split(".")[0]):
        classes = [name for name, item in vars(module).items() if isinstance(item, type)]
        raise InputError(f"it has no {code.attribute!r}. {suggestion(code.attribute, classes)}")
    return reduce(getattr, code.attribute.split("."), module)


def _read(name: str, file: Path) -> Module:
    text = importlib.util.decode_source(file.read_bytes()) if file.exists() else ""
    return Module(name, str(file.resolve()), text)


def _local_modules(name: str, root: Path) -> list[Module]:
    """Return the files under `root` that importing a dotted name would run."""
    parts = name.split(".")
    if parts[0] in _OURS or parts[0] in sys.stdlib_module_names:
        return []
    found: list[Module] = []
    for depth in range(1, len(parts) + 1):
        base = root.joinpath(*parts[:depth])
        is_file = (
            base.with_name(f"{base.name}.py").is_file() and not (base / "__init__.py").exists()
        )
        if not is_file and not base.is_dir():
            break
        file = base.with_name(f"{base.name}.py") if is_file else base / "__init__.py"
        found.append(_read(".".join(parts[:depth]), file))
    # A folder without code, such as one of data, must not hide an installed package.
    return found if any(Path(module.path).exists() for module in found) else []


def _imported_names(module: Module) -> Iterator[str]:
    package = module.name if module.path.endswith("__init__.py") else module.name.rpartition(".")[0]
    for node in ast.walk(ast.parse(module.text, module.path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def _with_helpers(modules: list[Module], root: Path) -> tuple[Module, ...]:
    """Add the files under `root` that these modules import, and those that they import."""
    found: dict[str, Module] = {}
    while modules:
        module = modules.pop()
        if module.name not in found:
            found[module.name] = module
            for name in _imported_names(module):
                modules += _local_modules(name, root)
    return tuple(sorted(found.values()))


def _locate(target: str, roots: Sequence[Path]) -> Code:
    place, _, attribute = target.rpartition(":" if ":" in target else ".")
    if not place or target.endswith(".py"):
        raise InputError("name the class too, as in my_method.py:Binormal")
    if place == "__main__":
        raise InputError("workers cannot see a class of the main program; save it in a file")
    if place.endswith(".py"):
        for file in (root / Path(place).expanduser() for root in roots):
            if file.is_file():
                main = _read("", file)
                main = main._replace(name=f"simstudy_plugin_{digest([main.path, main.text])}")
                return Code(main.name, attribute, _with_helpers([main], file.parent))
        near = [file.name for file in (roots[0] / place).parent.glob("*.py")]
        raise InputError(f"there is no file {place}. {suggestion(place, near) if near else ''}")
    for root in roots:
        if modules := _local_modules(place, root):
            return Code(place, attribute, _with_helpers(modules, root))
    return Code(place, attribute)


def find_method(target: str, roots: Sequence[Path]) -> Code:
    """Import "file.py:Class" or "package.module.Class", looking in `roots` first."""
    try:
        code = _locate(target, roots)
        code.load()
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot import the method {target}: {cause}") from error
    return code
