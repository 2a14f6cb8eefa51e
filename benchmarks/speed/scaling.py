"""Time and memory per gain at ten times the size, and memory over a long run."""

import math
import mmap
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import PLATOON_ID, SHIPPED_IDS, URBAN_ID

from .timers import batched, has_agents, in_rounds, per_second, single

_GAINS_AT_FIRST = 400_000
_DEFAULT = "D2DMulticast-v0"
_IDS = [env_id for env_id in SHIPPED_IDS if env_id not in (PLATOON_ID, URBAN_ID)]
"""Those of round cells, whose groups can grow alone."""


def _episode(env_id: str, count: int, groups: int) -> tuple[Callable[[], None], int]:
    """And the gains of all its blocks."""
    settings = settings_for(env_id, {"groups": groups})
    episode = batched(env_id, count, groups=groups) if not has_agents(env_id) else single(env_id, groups=groups)
    return episode[0], count * settings.gains_per_drop * settings.episode_blocks


def _peak_per_gain(env_id: str, count: int, groups: int) -> float:
    tracemalloc.start()
    episode, gains = _episode(env_id, count, groups)
    episode()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / gains


def _row(env_id: str, rounds: int) -> dict[str, str]:
    settings = settings_for(env_id, {})
    count = math.ceil(_GAINS_AT_FIRST / settings.gains_per_drop) if not has_agents(env_id) else 1
    sizes = {"": (count, settings.groups), "gains": (count, math.ceil(math.sqrt(10) * (settings.groups + 0.5)))}
    sizes |= {"envs": (10 * count, settings.groups)} if not has_agents(env_id) else {}
    rates = in_rounds({key: per_second(*_episode(env_id, *size)) for key, size in sizes.items()}, rounds)
    peaks = {key: _peak_per_gain(env_id, *size) for key, size in sizes.items()}
    row = {"Id": env_id}
    for key in ("gains", "envs"):
        row[f"Time, 10 × the {key}"] = f"{np.median(rates[''] / rates[key]):.2f}" if key in sizes else ""
        row[f"Memory, 10 × the {key}"] = f"{peaks[key] / peaks['']:.2f}" if key in sizes else ""
    return row


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def _growth_mb(episode: Callable[[], None], steps: int) -> float:
    """Over a million steps, after a first tenth as many."""
    for _ in range(100_000 // steps):
        episode()
    before = _resident_mb()
    for _ in range(1_000_000 // steps):
        episode()
    return _resident_mb() - before


def report(rounds: int) -> str:
    table = markdown_table([_row(env_id, rounds) for env_id in _IDS])
    growths = _growth_mb(*batched(_DEFAULT, 250)), _growth_mb(*single(_DEFAULT))
    return "{}\n\nResident memory over a million steps: {:+.1f} MB batched, {:+.1f} MB single.".format(table, *growths)
