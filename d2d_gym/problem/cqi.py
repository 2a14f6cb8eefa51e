"""The rate model `cqi`: a link sends at one of the 15 steps of CQI table 1 in 3GPP TS 38.214."""

import numpy as np

from ..support.compiled import inlined

BITS_PER_HZ = np.array(
    [0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141,
     2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547]
)  # fmt: skip
SINR_DB = np.array([-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7])
"""What each step needs. These values are in common use, and are no part of the standard."""
SINR = 10 ** (SINR_DB / 10)
MAX_SINR = 10**2.28
"""Solvers see this as every link's cap. It is a little above the last step, so that one that aims at it gets there."""


@inlined
def steps_reached(sinr: float) -> int:
    """From 0 to 15."""
    count = 0
    for needed in SINR:
        count += sinr >= needed
    return count


@inlined
def bits_at(steps: int) -> float:
    """In bit/s/Hz."""
    return BITS_PER_HZ[steps - 1] if steps else 0.0
