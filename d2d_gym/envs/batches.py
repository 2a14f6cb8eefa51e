"""Between a task's batches and the single values that environments take and give."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..demand.part import Info
from ..radio.placement import Positions
from ..support.read_only import read_only
from ..tasks.task import Task


def single_info(info: Info) -> dict[str, Any]:
    """The `info` of a batch of one."""
    return {key: value[0] if value.ndim > 1 or key.startswith("cost") else value.item() for key, value in info.items()}


def info_per_drop(info: Info, count: int) -> list[dict[str, Any]]:
    """Each drop's `info`. Its numbers are Python's own, but costs are NumPy's floats, whose `dtype` TorchRL reads."""
    columns = [value if value.ndim > 1 or key.startswith("cost") else value.tolist() for key, value in info.items()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)] or [{} for _ in range(count)]


def by_agent(task: Task, actions: Any) -> np.ndarray:
    """The actions of a task that has agents, from one row per agent of each drop."""
    return np.reshape(actions, (task.count, len(task.agents.names), *(task.action_space.shape or ())))


def as_batch(action: Any) -> Any:
    return {key: [value] for key, value in action.items()} if isinstance(action, Mapping) else [action]


def take(batch: Any, rows: int | np.ndarray) -> Any:
    """Some rows of a batch that is an array or a dict of arrays."""
    return {key: value[rows] for key, value in batch.items()} if isinstance(batch, dict) else batch[rows]


def positions_of(task: Task, rows: int | slice) -> Positions | None:
    """A read-only copy of the present positions in some drops, with an axis for the cells where there are several."""
    if (positions := task.source.positions) is None:
        return None
    leading = (task.count, task.source.cells) if task.settings.cells else (task.count,)
    return read_only(Positions(*(points.reshape(leading + points.shape[1:])[rows].copy() for points in positions)))
