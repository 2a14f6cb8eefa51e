"""Large arrays for results, without asking the operating system for their memory at every step."""

import math
import weakref
from collections import deque

import numpy as np

LEAST_BYTES = 2**24
"""The C library keeps smaller blocks by itself. Larger ones it returns, and each new page then costs a fault."""


class Recycler:
    """It reuses an array's memory only once nobody holds that array or a view of it, so each is as good as new."""

    def __init__(self) -> None:
        self._spare: deque[np.ndarray] = deque(maxlen=1)

    def empty(self, shape: tuple[int, ...]) -> np.ndarray:
        """Of float32."""
        size = math.prod(shape)
        if 4 * size < LEAST_BYTES:
            return np.empty(shape, np.float32)
        memory = self._spare.pop() if self._spare else None
        if memory is None or memory.size != size:
            memory = np.empty(size, np.float32)
        lent = np.frombuffer(memory.data, np.float32)  # through a memoryview, so that views keep `lent` alive
        weakref.finalize(lent, self._spare.append, memory)
        return lent.reshape(shape)
