"""Finding what a user names as `module:name` or `file.py:name`."""

import hashlib
import inspect
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, unknown

ALIAS_PREFIX = "users_code_"
"""Opens the name of a user's module whose own is taken."""
_roots: set[Path] = set()


def file_of(module: str) -> Path | None:
    """The file that `module` names: itself, or a module under the current folder."""
    stem = Path(*module.split("."))
    places = [Path(module)] if module.endswith(".py") else []
    places += [stem / "__init__.py", Path(f"{stem}.py")]
    return next((place.absolute() for place in places if place.is_file()), None)


def root_of(module: str, file: Path) -> tuple[Path, list[str]]:
    """The folder that `file` is imported from, and the parts of its name there."""
    if file != Path(module).absolute():
        return Path.cwd(), module.split(".")
    root, parts = file.parent, [] if file.name == "__init__.py" else [file.stem]
    while (root / "__init__.py").is_file() and root != root.parent:
        root, parts = root.parent, [root.name, *parts]
    return root, parts


def _import(module: str) -> ModuleType:
    """The user's file comes before an installed module of its name, and is kept from hiding that one from others."""
    file = file_of(module)
    if file is None and module.endswith(".py"):
        raise InputError(f"there is no file {module}")
    root, (top, *inner) = root_of(module, file) if file else (Path.cwd(), module.split("."))
    with _importing_from(root):
        if file and not _leads_to(top, root):
            top = _under_another_name(root, top)
        return import_module(".".join([top, *inner]))


@contextmanager
def _importing_from(root: Path) -> Iterator[None]:
    """Two versions of a policy, in two folders, must each get their own helper modules of one name."""
    others = [other for other in _roots if other != root and str(other) in sys.path]
    _roots.add(root)
    shared = {
        name
        for other in others
        for name in _modules_in(root) & _modules_in(other)
        if sys.modules.get(name, ...) is None or _leads_to(name, other) or _leads_to(name, root)
    }
    for name in [name for name in sys.modules if name.partition(".")[0] in shared]:
        del sys.modules[name]
    places = [sys.path.index(str(other)) for other in others]
    if shared or str(root) not in sys.path:
        sys.path.insert(min(places, default=len(sys.path)), str(root))
    invalidate_caches()
    try:
        yield
    finally:
        blocked: dict[str, Any] = dict.fromkeys(shared)  # a later import could be from either, so it fails
        sys.modules.update(blocked)


def _modules_in(folder: Path) -> set[str]:
    return {module.name for module in pkgutil.iter_modules([str(folder)])}


def _leads_to(top: str, root: Path) -> bool:
    try:
        spec = find_spec(top) if top.isidentifier() else None
    except ValueError:  # such as __main__
        return False
    places = [] if spec is None else list(spec.submodule_search_locations or [spec.origin or ""])
    return any(Path(place).resolve().parent == root.resolve() for place in places if Path(place).exists())


def _under_another_name(root: Path, top: str) -> str:
    name = f"{ALIAS_PREFIX}{hashlib.sha256(bytes(root / top)).hexdigest()[:12]}"
    if name not in sys.modules:
        plain = (root / f"{top}.py").is_file() and not (root / top / "__init__.py").is_file()
        file = root / f"{top}.py" if plain else root / top / "__init__.py"
        spec = spec_from_file_location(name, file, submodule_search_locations=None if plain else [str(root / top)])
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module_from_spec(spec)
        try:
            if file.is_file():
                spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return name


def split_name(text: str) -> tuple[str, str] | None:
    """The module or file, and the name in it; or None if `text` has another form."""
    module, _, attribute = text.rpartition(":")
    importable = module.endswith(".py") or all(part.isidentifier() for part in module.split("."))
    return (module, attribute) if importable and attribute.isidentifier() else None


def import_users_module(module_name: str) -> ModuleType:
    try:
        return _import(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {module_name}: {error}; run from its folder or install it") from None


def find_named(module_name: str, attribute: str) -> Any:
    module = import_users_module(module_name)
    if not hasattr(module, attribute):
        raise unknown(f"name in {module_name}", attribute, [name for name in vars(module) if name[0] != "_"])
    return getattr(module, attribute)


def named_function(module: str, name: str, *parameters: str) -> Any:
    """The function of this name, if it takes these parameters."""
    function = find_named(module, name)
    try:
        inspect.signature(function).bind(*parameters)
    except (TypeError, ValueError):
        raise InputError(f"{module}:{name} must be a function of ({', '.join(parameters)})") from None
    return function
