"""A hash of a user's code, so that results from two versions of it are never mixed.

Code in a module is known by that file and the user's files that it imports, without comments or
layout. Code in a script or notebook is known by its functions and the values that they name, so
that editing the rest of the script changes nothing. Libraries and data files are not followed.
"""

import ast
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

# A library's class or function enters a hash by its module and name. Stored runs hold such hashes,
# so a module of ours with public names is hashed under the path at which it was first released.
_HASHED_AS = {
    "hetnet_sim.report.html.page": "hetnet_sim.report.page",
    "hetnet_sim.report.plots.curves": "hetnet_sim.report.curves",
    "hetnet_sim.report.plots.distributions": "hetnet_sim.report.distributions",
    "hetnet_sim.report.plots.drops": "hetnet_sim.report.drops",
    "hetnet_sim.report.plots.maps": "hetnet_sim.report.maps",
    "hetnet_sim.report.plots.policies": "hetnet_sim.report.policies",
    "hetnet_sim.studies.sweeps.results": "hetnet_sim.studies.sweeps",
    "hetnet_sim.studies.sweeps.sweeper": "hetnet_sim.studies.sweeper",
}


class Fingerprint(NamedTuple):
    """The hash of a user's code, and of the files behind it."""

    digest: str
    modules: dict[str, str]  # the hash of each source file, which workers compare with theirs


@cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return [Path(folder).resolve() for folder in folders]


def _source_file(module: str) -> Path | None:
    origin = None
    if module in sys.modules:
        origin = getattr(sys.modules[module], "__file__", None)
    else:
        with suppress(ImportError, AttributeError, ValueError):
            origin = getattr(importlib.util.find_spec(module), "origin", None)
    wanted = module != "__main__" and origin and origin.endswith(".py") and Path(origin).is_file()
    return Path(str(origin)).resolve() if wanted else None


def _syntax(path: Path) -> ast.AST:
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # edited since it was imported
        return ast.Constant(path.read_bytes())


def source_hash(module: str) -> str | None:
    """The hash of a module's syntax, without comments or layout; None if it has no file."""
    path = _source_file(module)
    return hashlib.sha256(ast.dump(_syntax(path)).encode()).hexdigest() if path else None


def _imports(module: str, path: Path) -> Iterator[str]:
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(_syntax(path)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (home, *(f"{home}.{alias.name}" for alias in node.names))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Walk:
    def __init__(self, package: str) -> None:
        self.package = package  # the user's, even if it is installed
        self.modules: dict[str, str] = {}
        self.seen: dict[int, Any] = {}

    def _is_library(self, module: str) -> bool:
        top = module.partition(".")[0]
        if top in (self.package, "__main__"):
            return False
        if top in sys.stdlib_module_names:
            return True
        path = _source_file(top) or _source_file(module)
        return path is not None and any(map(path.is_relative_to, _library_folders()))

    def _add_file(self, module: str) -> bool:
        """Hash the module and what it imports. False if it has no file of the user's."""
        new = module not in self.modules and not self._is_library(module)
        if new and (path := _source_file(module)):
            self.modules[module] = str(source_hash(module))
            for other in _imports(module, path):
                self._add_file(other)
        return module in self.modules

    def _definition(self, thing: type | FunctionType) -> Any:
        """Loaded code counts beside its file: a notebook may not have reloaded an edit."""
        module = str(thing.__module__)
        name = thing.__qualname__
        if self._is_library(module):
            return _HASHED_AS.get(module, module), name
        filed = self._add_file(module)
        if isinstance(thing, FunctionType):
            cells = [cell.cell_contents for cell in thing.__closure__ or () if _is_filled(cell)]
            scope = {} if filed else thing.__globals__
            named = {key: scope[key] for key in _names(thing.__code__) if key in scope}
            parts = (thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, named)
            return self.describe(parts)
        in_file = filed and "<locals>" not in name
        members = {
            key: value
            for key, value in vars(thing).items()
            if isinstance(value, FunctionType) or not (in_file or key.startswith(("__", "_abc")))
        }
        return name, self.describe((thing.__bases__, members))

    def describe(self, thing: Any) -> Any:
        """Nested plain values that are equal, in any process, if the code is."""
        if thing is None or isinstance(thing, bool | int | float | complex | str | bytes | range):
            return thing
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, self.describe(thing.co_consts)
        if isinstance(thing, tuple):
            return [self.describe(item) for item in thing]
        if id(thing) in self.seen:
            return "seen"
        self.seen[id(thing)] = thing
        if isinstance(thing, type | FunctionType):
            return self._definition(thing)
        if isinstance(thing, ModuleType):
            return thing.__name__, self._add_file(thing.__name__)
        if isinstance(thing, set | frozenset):
            return sorted(repr(self.describe(item)) for item in thing)
        if isinstance(thing, list | dict):
            return self.describe(tuple(thing.items() if isinstance(thing, dict) else thing))
        if isinstance(thing, partial):
            return self.describe((thing.func, thing.args, thing.keywords))
        if isinstance(thing, MethodType):
            return self.describe((thing.__func__, thing.__self__))
        if hasattr(thing, "__array__"):
            return _array_hash(thing)
        for inner in ("__wrapped__", "py_func", "fget"):  # decorators, Numba, properties
            if hasattr(thing, inner):
                return self.describe(getattr(thing, inner))
        own = not self._is_library(str(type(thing).__module__))
        return self.describe((type(thing), getattr(thing, "__dict__", None) if own else None))


def _array_hash(thing: Any) -> Any:
    array = (thing.detach().cpu() if hasattr(thing, "detach") else thing).__array__()  # a tensor
    content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return array.shape, hashlib.sha256(content).hexdigest()


def _is_filled(cell: Any) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def fingerprint(code: Any) -> Fingerprint:
    """Of a class, a function, or an object that can be called."""
    home = getattr(getattr(code, "func", code), "__module__", None) or "__main__"
    package = home.partition(".")[0]
    walk = _Walk("__main__" if package == "hetnet_sim" else package)
    description = walk.describe(code), sorted(walk.modules.items())
    return Fingerprint(hashlib.sha256(repr(description).encode()).hexdigest(), walk.modules)
