"""Digests of code, so that a result is reused only while the code that made it is the same."""

import hashlib
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

CORE = ("d2d_gym", "d2d_baselines", "d2d_cli")
AGENTS = "d2d_agents"
_LIBRARIES = {"d2d_gym": ("numpy", "numba", "scipy"), AGENTS: ("torch", "stable-baselines3", "sb3-contrib")}
_SOURCE_SUFFIXES = (".py", ".yaml")


def digest(files: Mapping[str, bytes]) -> str:
    total = hashlib.sha256()
    for name in sorted(files):
        total.update(hashlib.sha256(name.encode()).digest() + hashlib.sha256(files[name]).digest())
    return total.hexdigest()


def places_of(name: str) -> list[Path]:
    """The folders of a top-level package, or the file of a module, found without importing it."""
    spec = find_spec(name)
    if spec is None:
        return []
    places = map(Path, spec.submodule_search_locations or filter(None, [spec.origin]))
    return [place.resolve() for place in places if place.exists()]


def fingerprint(packages: Iterable[str]) -> str:
    """Of the sources of `packages`, wherever they are installed, and the releases of the libraries under them."""
    parts = {}
    for package in packages:
        for place in places_of(package):
            inside = [path for path in place.rglob("*") if path.suffix in _SOURCE_SUFFIXES and path.is_file()]
            for path in inside if place.is_dir() else [place]:
                parts[f"{package}/{path.relative_to(place).as_posix()}"] = path.read_bytes().replace(b"\r\n", b"\n")
        for library in _LIBRARIES.get(package, ()):
            parts[library] = version(library).partition("+")[0].encode()
    return digest(parts)
