"""The step of the SFC64 generator, equal bit for bit to `numpy.random.SFC64`. A state is four uint64 words."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .compiled import inlined, intrinsic, lean

LANES = 4
"""So many generators step at once in the processor's vector registers, in less than twice the time of one."""


@lean
def fill_raw(state: np.ndarray, words: np.ndarray) -> None:
    """Fill `words` (uint64) from one generator, and advance it."""
    # The state goes through memory on purpose. Kept in locals, LLVM expands the recurrence over eight unrolled rounds,
    # which takes two to three times as long.
    for i in range(words.size):
        a, b, c, counter = state[0], state[1], state[2], state[3]
        words[i] = word = a + b + counter
        state[0] = b ^ (b >> np.uint64(11))
        state[1] = c + (c << np.uint64(3))
        state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        state[3] = counter + np.uint64(1)


def _build_lanes(context: Any, code: Any, signature: Any, arguments: Any) -> None:
    """The loop of `fill_raw` in LLVM's vectors, which Numba has no type for. The arrays are C-contiguous."""
    states, rows, words = (
        context.make_array(kind)(context, code, given) for kind, given in zip(signature.args, arguments, strict=True)
    )
    whole, length = ir.IntType(64), code.extract_value(words.shape, 1)
    vector = ir.VectorType(whole, LANES)
    starts = [code.mul(code.load(code.gep(rows.data, [whole(lane)])), whole(4)) for lane in range(LANES)]
    stored = [[code.gep(states.data, [code.add(start, whole(n))]) for start in starts] for n in range(4)]
    state = []
    for places in stored:
        value = vector(None)
        for lane, place in enumerate(places):
            value = code.insert_element(value, code.load(place), whole(lane))
        state.append(cgutils.alloca_once_value(code, value))
    with cgutils.for_range(code, length) as loop:
        a, b, c, counter = map(code.load, state)
        word = code.add(code.add(a, b), counter)
        code.store(code.xor(b, code.lshr(b, vector(11))), state[0])
        code.store(code.add(c, code.shl(c, vector(3))), state[1])
        code.store(code.add(code.or_(code.shl(c, vector(24)), code.lshr(c, vector(40))), word), state[2])
        code.store(code.add(counter, vector(1)), state[3])
        for lane in range(LANES):
            place = code.gep(words.data, [code.add(loop.index, code.mul(length, whole(lane)))])
            code.store(code.extract_element(word, whole(lane)), place)
    for value, places in zip(state, stored, strict=True):
        for lane, place in enumerate(places):
            code.store(code.extract_element(code.load(value), whole(lane)), place)


@inlined
def _fill_in_turn(states: np.ndarray, rows: np.ndarray, words: np.ndarray) -> None:
    for lane in range(rows.size):
        fill_raw(states[rows[lane]], words[lane])


_fill_lanes = intrinsic(
    _fill_in_turn,
    lambda _context, states, rows, words: (
        numba.void(numba.uint64[:, ::1], numba.int64[::1], numba.uint64[:, ::1]),
        _build_lanes,
    ),
)


@lean
def fill_raw_rows(states: np.ndarray, rows: np.ndarray, words: np.ndarray) -> None:
    """Fill a row of `words` [LANES, N] from each of up to LANES different `rows` of `states`."""
    if rows.size == LANES:
        _fill_lanes(states, rows, words)
    else:
        _fill_in_turn(states, rows, words)
