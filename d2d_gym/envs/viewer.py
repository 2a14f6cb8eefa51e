"""An environment's `render`: frames of its task, as arrays, in a window or in a notebook."""

import sys
import time
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from ..errors import known_name
from ..problem.outcome import Outcome
from ..radio.multi_cell import Cells
from ..radio.placement import Positions
from ..radio.simulator import Simulator
from ..tasks.task import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODES = ("human", "rgb_array")
RENDER_METADATA: dict[str, Any] = {"render_modes": list(_MODES), "render_fps": 2}


def figure_of(task: Task, row: int, title: str = "") -> "Figure":
    """The latest allocation of one drop, or that with every group off before the first step."""
    from ..pictures.cell import cell_figure
    from ..pictures.network import Ground, network_figure
    from ..pictures.roads import Road

    source, idle = task.source, task.source.idle()
    actual, own = source.actual, slice(row * source.cells, (row + 1) * source.cells)
    allocation, outcome = task.last[:2] if task.last else (idle, source.score(idle))
    timeline = task.demand.timeline(own)
    if not (isinstance(source, Simulator) and isinstance(source.layout, Cells)):
        positions = source.positions and Positions(*(points[row] for points in source.positions))
        settings = task.settings
        radius_m = settings.cell_radius_m if settings.site is None else 0.0
        road = None if settings.road is None else Road(settings.road, settings.grid_base_station)
        cell = positions, road or radius_m, actual.receivers[row], allocation, outcome, row
        return cell_figure(*cell, title, actual.has_cu[row], timeline)
    thresholds = np.asarray(task.last.cu_min_sinr if task.last else actual.limits.cu_min_sinr)
    with np.errstate(divide="ignore", invalid="ignore"):
        margin_db = 10 * np.log10(outcome.sinr[own, : outcome.channels] / thresholds[own])
    ground = None
    if source.positions is not None and source.layout.stations is not None:
        positions = Positions(*(points[own] for points in source.positions))
        ground = Ground(source.layout.stations, positions, actual.used[own])
    return network_figure(
        ground, allocation[own], Outcome(*(part[own] for part in outcome)), margin_db, title, timeline
    )


def frame(task: Task, row: int, title: str = "") -> np.ndarray:
    from ..pictures.cell import pixels_of

    return pixels_of(figure_of(task, row, title))


class Viewer:
    def __init__(self, task: Task, mode: str | None) -> None:
        self._task, self.mode = task, None if mode is None else known_name("render_mode", mode, _MODES)
        self._image: Any = None
        self._output: tuple[int, Any] | None = None
        """In a notebook, the cell that shows the picture, and the handle that replaces it."""

    def render(self, row: int) -> np.ndarray | None:
        if self.mode is None:
            gymnasium.logger.warn("render() needs a render_mode; pass render_mode='rgb_array' or 'human' to make")
        self.update()
        return frame(self._task, row) if self.mode == "rgb_array" else None

    def update(self) -> None:
        """In human mode, show the first cell."""
        if self.mode != "human":
            return
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if shell is not None and hasattr(shell, "kernel"):
            self._show_in_notebook(frame(self._task, 0), shell.execution_count)
        else:
            self._show_in_window(frame(self._task, 0))

    def _show_in_notebook(self, pixels: np.ndarray, cell: int) -> None:
        from IPython.display import display
        from PIL import Image

        if self._output is None or self._output[0] != cell:
            self._output = cell, display(Image.fromarray(pixels), display_id=True)
        else:
            self._output[1].update(Image.fromarray(pixels))
        time.sleep(1 / RENDER_METADATA["render_fps"])

    def _show_in_window(self, pixels: np.ndarray) -> None:
        from matplotlib import pyplot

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
