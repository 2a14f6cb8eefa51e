"""How hot loops are compiled: without the GIL, cached on disk, and with a logarithm that vectorises."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic

from .kernel_cache import KernelCache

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
    # Left unset, fastmath is inherited from whichever caller compiles a kernel first, and is then cached for all.
    dispatcher = numba.njit(nogil=True, error_model="numpy", **{"fastmath": False} | options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return function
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


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, value: (target(source), generate))


_bits_of = _reinterpret(numba.float32, numba.int32)
_float_of = _reinterpret(numba.int32, numba.float32)
_SQRT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))


@kernel
def log32(x: np.float32) -> np.float32:
    """Natural logarithm of a positive float32, within 3e-7 of its value.

    Numba calls the C library for `log`, one number at a time; a loop over this one uses vector instructions.
    With x = m 2^e and m in [√½, √2), log x = e log 2 + 2 atanh((m - 1) / (m + 1)).
    """
    bits = _bits_of(x)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = _float_of(np.int32(bits - (exponent << 23)))
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    s2 = s * s
    series = np.float32(2) + s2 * (np.float32(2 / 3) + s2 * (np.float32(2 / 5) + s2 * np.float32(2 / 7)))
    return np.float32(exponent) * np.float32(0.6931471805599453) + s * series
