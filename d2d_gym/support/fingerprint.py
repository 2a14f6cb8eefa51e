"""A hash of everything that decides a kernel's machine code.

It is taken from the objects that are loaded, and never from files, which may have been edited since the import.
"""

import dis
import hashlib
import re
import sys
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType, NoneType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic, is_jitted

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy", "typing"}
"""The packages whose version stands for all that is in them."""
_HARMLESS_SETTINGS = re.compile("CACHE|COLOR|CUDA|DUMP|GDB|THREAD|WARN")
"""Numba's settings that change no machine code. Any other is taken to change it."""
_INTRINSIC = type(intrinsic(lambda _context: None))


def _settings() -> str:
    names = [name for name in dir(numba.config) if name.isupper() and not _HARMLESS_SETTINGS.search(name)]
    return repr({name: getattr(numba.config, name) for name in names})


_FIRST_SETTINGS = _settings()


class Source:
    """What a kernel is compiled from: a function, Numba's options, and the code of the modules that compile it."""

    def __init__(self, function: FunctionType, options: dict[str, Any], compiler: tuple[CodeType, ...]) -> None:
        self._function = function
        self._options = options
        self._compiler = compiler
        self._as_compiled: tuple[str, list[Source]] | None = None

    def remember(self) -> None:
        """Note what the function holds as it is first compiled, since Numba gives that code to every later caller."""
        if self._as_compiled is None:
            self._as_compiled = "", []
            with suppress(_Indescribable, RecursionError):
                self._as_compiled = self._read()

    def fingerprint(self, signature: Any) -> str | None:
        """The hash for these types of arguments.

        It is None if something that the kernel reads cannot be described, or has changed since it was compiled.
        """
        if _settings() != _FIRST_SETTINGS:
            return None
        with suppress(_Indescribable, RecursionError):
            facts = [_platform(), _FIRST_SETTINGS, _describe((self._compiler, signature), [])]
            sources = [self]
            for source in sources:  # the list grows with the callees
                text, callees = source._read()
                if source._as_compiled not in (None, (text, callees)):
                    return None
                sources += [callee for callee in dict.fromkeys(callees) if callee not in sources]
                facts.append(f"{text} {[sources.index(callee) for callee in callees]}")
            return hashlib.sha256(repr(facts).encode()).hexdigest()
        return None

    def _read(self) -> tuple[str, list["Source"]]:
        """The kernel as text, and the kernels that it calls."""
        callees: list[Source] = []
        text = _describe_function(self._function, callees, in_intrinsic=False)
        return f"{_describe(self._options, callees)} {text}", callees


class _Indescribable(Exception):
    """A value whose effect on machine code is unknown, such as a function that Numba replaces by an overload."""


def _describe(value: Any, callees: list[Source], in_intrinsic: bool = False, names: tuple[str, ...] = ()) -> str:
    """Text that is the same for an equal value in every process. A kernel is only added to `callees`.

    An intrinsic may call plain functions. A module stands for those of its members that are among `names`.
    """

    def each(items: Any) -> list[str]:
        return [_describe(item, callees, in_intrinsic, names) for item in items]

    if is_jitted(value) and isinstance(getattr(value, "source", None), Source):
        callees.append(value.source)
        return "kernel"
    if isinstance(value, _INTRINSIC):
        return _describe_function(value.__wrapped__, callees, in_intrinsic=True)
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"{each([type(value), *value])}"
    if isinstance(value, numba.types.BaseTuple):
        return f"{each([getattr(value, 'instance_class', tuple), *value])}"
    if isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple's fields are read by position
        return f"{_name(value)} {value._fields} {each([value.__new__.__defaults__])}"
    if isinstance(value, dict):
        return f"{each(value.items())}"
    if isinstance(value, set | frozenset):
        return f"set {sorted(each(value))}"
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, NoneType | int | float | complex | str | bytes | slice | np.dtype) or value is ...:
        return repr(value)
    if isinstance(value, numba.types.Type) and " at 0x" not in repr(value):
        return repr(value)
    if _name(value).partition(".")[0] in _LIBRARIES:
        return _name(value)
    if isinstance(value, ModuleType):
        return f"{each((name, vars(value)[name]) for name in names if name in vars(value))}"
    if isinstance(value, FunctionType) and in_intrinsic:
        return _describe_function(value, callees, in_intrinsic)
    raise _Indescribable


def _name(value: Any) -> str:
    """The full name of a module, a class or a function. It is empty for anything else."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, np.ufunc):
        name = value.__name__
        return f"numpy.{name}" if getattr(np, name, None) is value else ""
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else ""


def _describe_function(function: FunctionType, callees: list[Source], in_intrinsic: bool) -> str:
    read, names = _names_in(function.__code__)
    held = (
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        tuple(cell.cell_contents for cell in function.__closure__ or ()),
        {name: function.__globals__[name] for name in read if name in function.__globals__},
    )
    return f"{_name(function)} {_describe(held, callees, in_intrinsic, names)}"


@cache
def _names_in(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The globals that `code` reads; and all its names, which include those of attributes."""
    read = tuple(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    names = code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            inner_read, inner_names = _names_in(inner)
            read += inner_read
            names += inner_names
    return read, names


@cache
def _describe_code(code: CodeType) -> str:
    """A hash of `code` without its file and line numbers, so that it may move."""
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    text = _describe((code.co_code, code.co_exceptiontable, code.co_consts, arguments, names), [])
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _platform() -> str:
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    if numba.config.CPU_FEATURES is None:
        with suppress(RuntimeError):  # LLVM cannot list the features of every processor
            processor += llvmlite.binding.get_host_cpu_features().flatten()
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return f"{versions} {llvmlite.binding.get_process_triple()} {processor}"
