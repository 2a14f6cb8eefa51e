"""Machine code only for the kernels that Python calls, which cuts the time of a first run to a third.

Left alone, Numba optimises every function, emits its machine code and wraps it for Python, and then does the first two
again inside each caller, at every level. Here a function that only kernels call stays an unoptimised *part*. The
*entry* that Python calls links its parts, and is optimised once.

This leans on Numba's private classes, so it is imported only with the versions that are tested.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from .fingerprint import Source

CODE = sys._getframe().f_code
"""This module as it was loaded."""
_MANGLED, _PYTHON_WRAPPER = "_ZN", "_ZN7cpython"
"""How the name of every compiled function starts, and that of a wrapper for Python."""


class _Library(JITCodeLibrary):
    """One function's LLVM module. It is a part unless it has a wrapper for Python."""

    entry_name = ""
    _is_part = False

    def finalize(self) -> None:
        self._is_part = not any(each.name.startswith(_PYTHON_WRAPPER) for each in self._final_module.functions)
        if self._is_part:
            self._finalized = True
            return
        if self.name == self.entry_name:  # and not one of a user's own functions, which an entry may call
            self._link_callees(self._final_module)
            self._linking_libraries: list[Any] = []
            self._hide_functions()
        super().finalize()

    def _hide_functions(self) -> None:
        """Let LLVM drop the unused arguments of all but the wrapper, and the copies that it has inlined.

        An internal function would keep its symbol, and other code would then call it with the arguments that it had.
        """
        for function in self._final_module.functions:
            name = function.name
            if name.startswith(_MANGLED) and not (name.startswith(_PYTHON_WRAPPER) or function.is_declaration):
                function.linkage = "private"

    def _link_callees(self, module: Any) -> None:
        """Each once, and after its callers: the linker takes only what is already asked for."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    if getattr(callee, "_is_part", False):
                        visit(callee)
                    callees_first[callee] = None

        visit(self)
        for callee in reversed(callees_first):
            module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)

    def _get_module_for_linking(self) -> Any:
        """Numba keeps its NumPy functions, so a user's own compiled code may ask for one that is a part."""
        module = super()._get_module_for_linking()
        if self._is_part:
            self._link_callees(module := module.clone())
        return module

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole entry include these."""
        module.data_layout = self._codegen._data_layout

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self._is_part else super().get_pointer_to_function(name)

    @property
    def codegen(self) -> Any:
        """Numba stores a pointer in the machine code of each function, and a part has none."""
        return SimpleNamespace(set_env=lambda *_: None) if self._is_part else self._codegen


@contextmanager
def _linking_parts(context: Any, entry_name: str) -> Iterator[None]:
    """Numba's own NumPy functions become parts too. The lock keeps other threads' compiling out of it."""
    with global_compiler_lock:
        context.refresh()  # Numba's runtime has no wrapper either, and needs its machine code
        codegen = context.codegen()
        was_collecting = gc.isenabled()
        before = codegen._library_class, _Library.entry_name
        codegen._library_class = _Library
        _Library.entry_name = entry_name
        gc.disable()  # compiling makes millions of objects, and frees few
        try:
            yield
        finally:
            codegen._library_class, _Library.entry_name = before
            if was_collecting:
                gc.enable()


class _Part(CPUDispatcher):
    """A kernel as compiled code calls it."""

    source: Source | None = None
    """It is None in a copy that was pickled."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves a variable and every constant."""
        if self.source:
            self.source.remember()
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class Entry(CPUDispatcher):
    """A kernel as Python calls it. Compiled code that calls it gets its part."""

    def __init__(self, function: Any, local_types: dict[str, Any], options: dict[str, Any]) -> None:
        options = {"nopython": True, "no_cfunc_wrapper": True, **options}
        super().__init__(function, local_types, options)
        self.part = _Part(function, local_types, options | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.part)

    def compile(self, sig: Any) -> Any:
        with _linking_parts(self.targetctx, self.py_func.__qualname__):
            return super().compile(sig)
