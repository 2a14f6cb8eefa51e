"""An environment's `render`: frames of its task, as arrays or in a window."""

from typing import Any

import gymnasium
import numpy as np

from ..allocation import Allocation
from ..errors import unknown
from ..outcome import score_trusted
from ..placement import Positions
from .task import Task

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 2}


def frame(task: Task, row: int, title: str = "") -> np.ndarray:
    """The latest allocation of one cell, or `cellular-only` before the first step."""
    from ..picture import draw_cell

    actual, points = task.source.actual, task.source.positions
    idle = Allocation.cellular_only(actual)
    allocation, outcome = task.last[:2] if task.last else (idle, score_trusted(actual, idle))
    positions = points and Positions(*(values[row] for values in points))
    return draw_cell(positions, task.settings.cell_radius_m, actual.receivers[row], allocation, outcome, row, title)


class Viewer:
    def __init__(self, task: Task, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown("render_mode", mode, RENDER_METADATA["render_modes"])
        self._task, self._mode = task, mode
        self._image: Any = None

    def render(self, row: int) -> np.ndarray | None:
        if self._mode is None:
            gymnasium.logger.warn("render() needs a render_mode; pass render_mode='rgb_array' or 'human' to make")
        self.update()
        return frame(self._task, row) if self._mode == "rgb_array" else None

    def update(self) -> None:
        """In human mode, show the first cell."""
        if self._mode != "human":
            return
        from matplotlib import pyplot

        pixels = frame(self._task, 0)
        if self._image is None:
            figure = pyplot.figure("d2d-gym", figsize=(pixels.shape[1] / 100, pixels.shape[0] / 100))
            self._image = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(pixels)
        self._image.set_data(pixels)
        if self._image.figure.canvas.required_interactive_framework:
            pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def close(self) -> None:
        if self._image is not None:
            from matplotlib import pyplot

            pyplot.close(self._image.figure)
            self._image = None
