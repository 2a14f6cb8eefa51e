"""How hot loops are compiled: on first use, without the GIL, and cached on disk."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np

from .fingerprint import Source
from .kernel_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

TESTED_VERSIONS = ("0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")
"""The versions of Numba on which the tests of compiling and the stored rollouts have passed."""
PLAIN_VARIABLE = "D2D_GYM_PLAIN_NUMBA"
IS_PLAIN = ".".join(numba.__version__.split(".")[:2]) not in TESTED_VERSIONS or bool(os.environ.get(PLAIN_VARIABLE))
"""Whether kernels do without Numba's private classes and options."""

_CODE = sys._getframe().f_code
"""This module as it was loaded."""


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


def intrinsic(in_python: Function, in_llvm: Callable[..., Any]) -> Function:
    """Numba's intrinsic `in_llvm`, for kernels to call. With NUMBA_DISABLE_JIT, `in_python` does its work."""
    return in_python if numba.config.DISABLE_JIT else numba.extending.intrinsic(in_llvm)


def _compiled(function: Any, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # machine code, too, overflows and divides by zero in silence
    # Left unset, fastmath is inherited from whichever caller compiles a kernel first, and is then cached for all.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False} | options
    if IS_PLAIN:
        del options["_nrt"]
        dispatcher: Any = numba.njit(**options)(function)
        dispatcher.source = Source(function, options, (_CODE,))
    else:
        from . import linking

        dispatcher = linking.Entry(function, {}, options)
        dispatcher.source = dispatcher.part.source = Source(function, options, (_CODE, linking.CODE))
    keep_on_disk(dispatcher)
    return dispatcher


def _without_owner(_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
        return view._getvalue()

    return array(array), generate


borrowed: Callable[[np.ndarray], np.ndarray] = intrinsic(np.asarray, _without_owner)
"""In a kernel, a view that costs nothing to pass on, since it leaves it to the caller to keep the array alive."""
