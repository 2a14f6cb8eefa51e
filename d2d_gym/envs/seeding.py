"""Gymnasium's `np_random` and `np_random_seed`, for environments whose draws come from generators of their own."""

from typing import Any

import numpy as np

_SET_BY_THE_USER = -1
"""The `np_random_seed` of an environment that was given a generator."""


def implied_seeds(env: Any, rows: np.ndarray) -> list[int | None] | None:
    """The seeds of a reset that was given none. None lets a cell's draws go on."""
    if (first := env.np_random_seed) == _SET_BY_THE_USER:
        return env.np_random.integers(2**63, size=len(rows)).tolist()
    used = env.task.source.seeds
    if None not in used:
        return None
    return [first + row if used[row] is None and isinstance(first, int) else None for row in rows.tolist()]
