"""How hot loops are compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from .kernel_cache import KernelCache
from .linking import Entry

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Arithmetic is strict IEEE, so results do not depend on the vector width.

    Numba fails on `:=`, with a message that does not name it.
    """
    return _compiled(function, _nrt=True)


def lean(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those that it is given.

    Counting would cost a short step more than its work. It returns no array, and gets one only from a kernel that is
    `viewing`.
    """
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A `lean` kernel that becomes a part of each caller, since passing its arguments would cost more than its work."""
    return _compiled(function, _nrt=False, forceinline=True)


def summing(function: Function) -> Function:
    """A `lean` kernel that may add in any order, so that its sums use vector instructions. Their last digits then
    depend on the processor."""
    return _compiled(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def viewing(function: Function) -> Function:
    """An inlined kernel that returns `borrowed` views. Any kernel may call it, and so may Python."""
    return _compiled(function, _nrt=True, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    # Left unset, fastmath is inherited from whichever caller compiles a kernel first, and is then cached for all.
    dispatcher: Any = Entry(function, {"nogil": True, "error_model": "numpy", "fastmath": False} | options)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        dispatcher._cache = KernelCache(function)
    return dispatcher


def _without_owner(_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
        return view._getvalue()

    return array(array), generate


borrowed: Callable[[np.ndarray], np.ndarray] = np.asarray if numba.config.DISABLE_JIT else intrinsic(_without_owner)
"""In a kernel, a view that costs nothing to pass on, since it leaves it to the caller to keep the array alive."""
