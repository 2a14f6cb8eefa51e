"""The disk cache of compiled kernels, which goes stale with anything that was compiled into them.

Numba watches a kernel's own file only, though it also freezes the kernels and constants that this file imports.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from ..errors import InputError
from .atomic import replacing


class _FilePerSignature:
    """Numba's own files are numbered in an index, so two processes that save at once can swap their signatures."""

    def __init__(self, folder: str, stem: str) -> None:
        self._folder, self._stem, self.version = Path(folder), stem, b""

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            version, _, code = self._path(key).read_bytes().partition(b"\n")
            if version == self.version:  # first, since an older release's code may name types that have moved
                with suppress(EOFError, pickle.UnpicklingError):
                    return pickle.loads(code)
        return None

    def save(self, key: Any, code: Any) -> None:
        with replacing(self._path(key)) as draft:
            draft.write_bytes(self.version + b"\n" + dumps(code))


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _FilePerSignature(self.cache_path, self._impl.filename_base)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._cache_file.version = f"{numba.__version__} {fingerprint(self._py_func)}".encode()
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, InputError):  # a full disk costs the next run its compiling, and this one nothing
            super().save_overload(sig, data)


def can_be_stored(kernel: Any) -> bool:
    """Whether there is a folder for its machine code."""
    return isinstance(getattr(kernel, "_cache", None), KernelCache)


def fingerprint(function: Any) -> str:
    """Of the files of `function` and the kernels that it calls, the constants they read, and their named tuples."""
    facts = {_stamp(str(Path(__file__).with_name(name))) for name in ("compiled.py", "linking.py")}
    waiting, seen = [function], {function}
    while waiting:
        caller = waiting.pop()
        facts.add(_stamp(caller.__code__.co_filename))
        facts.update(_layouts(caller.__globals__))
        for name, value in _globals_read(caller):
            if not isinstance(value, Dispatcher):
                facts.add(f"{caller.__module__}.{name} = {_constant(value)}")
            elif value.py_func not in seen:
                seen.add(value.py_func)
                waiting.append(value.py_func)
    return hashlib.sha256("\n".join(sorted(facts)).encode(errors="replace")).hexdigest()


@cache
def _stamp(file: str) -> str:
    """Of its text, since copying an install into an image or onto a node changes its times."""
    with suppress(OSError):  # a kernel in a notebook has no file
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return ""


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _globals_read(function: Any) -> Iterator[tuple[str, Any]]:
    names = _names(function.__code__)
    yield f"{function.__name__} defaults", function.__defaults__
    for name in names & function.__globals__.keys():
        if isinstance(value := function.__globals__[name], ModuleType):
            yield from ((f"{name}.{member}", vars(value)[member]) for member in names & vars(value).keys())
        else:
            yield name, value


def _constant(value: Any) -> str:
    """Empty for functions and types, whose text may hold an address that differs between runs."""
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return str([_constant(item) for item in value])
    return repr(value) if isinstance(value, int | float | complex | str | bytes) else ""


def _layouts(namespace: dict[str, Any]) -> Iterator[str]:
    """A kernel reads a named tuple's fields by position, so their order is compiled in too."""
    for value in namespace.values():
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            yield f"{value.__name__} {value._fields}"
            yield from _layouts(value.__annotations__)
