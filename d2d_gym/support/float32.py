"""Elementary functions for kernels. Numba calls the C library for its own, one number at a time; a loop over these uses
vector instructions."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from .compiled import inlined, intrinsic


def _reinterpret(source: type[np.generic], target: type[np.generic]) -> Any:
    """A function that reads the bits of a number as another type."""
    given = numba.from_dtype(np.dtype(source))
    returned = numba.from_dtype(np.dtype(target))

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(returned))

    return intrinsic(lambda value: source(value).view(target), lambda _context, value: (returned(given), generate))


def _multiply_add_in_python(left: Any, right: Any, added: Any) -> np.float32:
    """The product of two float32 is exact in float64."""
    return np.float32(np.float64(np.float32(left)) * np.float32(right) + np.float32(added))


def _multiply_add_in_llvm(_context: Any, left: Any, right: Any, added: Any) -> Any:
    """One instruction, where the processor has it."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        function = builder.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3))
        return builder.call(function, arguments)

    return numba.float32(numba.float32, numba.float32, numba.float32), generate


_multiply_add = intrinsic(_multiply_add_in_python, _multiply_add_in_llvm)
_bits_of = _reinterpret(np.float32, np.int32)
_float_of = _reinterpret(np.int32, np.float32)
_SQRT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_ONE = np.float32(1)
_QUARTER_TURN = np.float32(201 / 128), np.float32(math.pi / 2 - 201 / 128)
"""π/2 in two terms, of which the first has exact small multiples."""
_ATANH = tuple(np.float32(2 / (2 * n + 1)) for n in range(4))
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(1, 5))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(1, 5))


@inlined
def _cubic(terms: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return _multiply_add(_multiply_add(terms[3], x, terms[2]), x * x, _multiply_add(terms[1], x, terms[0]))


@inlined
def log32(x: np.float32) -> np.float32:
    """Natural logarithm of a positive float32, within 3e-7 of its value.

    With x = m 2^e and m in [√½, √2), log x = e log 2 + 2 atanh((m - 1) / (m + 1)).
    """
    bits = _bits_of(x)
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = _float_of(np.int32(bits - (exponent << 23)))
    s = (mantissa - _ONE) / (mantissa + _ONE)
    return _multiply_add(s, _cubic(_ATANH, s * s), np.float32(exponent) * np.float32(0.6931471805599453))


@inlined
def cos_sin32(angle: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle from 0 to 2π, within 2e-7: Taylor's series around the nearest quarter turn."""
    quarters = np.int32(_multiply_add(angle, 2 / math.pi, 0.5))
    back = -np.float32(quarters)
    rest = _multiply_add(back, _QUARTER_TURN[1], _multiply_add(back, _QUARTER_TURN[0], angle))
    square = rest * rest
    cos = _multiply_add(square, _cubic(_COSINE, square), _ONE)
    sin = _multiply_add(rest * square, _cubic(_SINE, square), rest)
    cos, sin = (-sin, cos) if quarters & 1 else (cos, sin)
    return (-cos, -sin) if quarters & 2 else (cos, sin)
