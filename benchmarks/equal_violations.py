"""The QoS rate against the CU violations, so that policies can be compared at equal violations.

`python -m benchmarks.equal_violations` measures the points that are not stored yet, prints the table of
docs/equal-violations.md and draws its figure. Delete equal_violations.json to measure them all again.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_agents import load_agent, train
from d2d_baselines.comparison import ready
from d2d_baselines.policy_names import resolve
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.scores import half_width
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.pictures.journal import journal_style, line_style, save_figure
from d2d_gym.support.atomic import write_text
from d2d_gym.support.tables import markdown_table
from d2d_gym.support.threads import one_torch_thread
from d2d_gym.tasks.catalogue import settings_for

from .leaderboard.entries import DYNAMIC, MULTI_CELL

STORED = Path(__file__).with_suffix(".json")
PICTURE = Path(__file__).parents[1] / "docs" / "figures" / "equal-violations.png"
DROPS = 50
FURTHER_STEPS = 2000


class Point(NamedTuple):
    """With neither a limit nor a cost, the policy is as on the leaderboard."""

    env_id: str
    policy: str
    max_cu_violations: float | None = None
    cu_violation_cost: float | None = None
    """The shipped agent is trained further with it."""

    @property
    def asked(self) -> str:
        return f"cost {self.cu_violation_cost}" if self.cu_violation_cost else f"limit {self.max_cu_violations}"

    @property
    def key(self) -> str:
        return " ".join(f"{name}={value}" for name, value in self._asdict().items() if value is not None)


def _under_limits(env_id: str, policy: str, *limits: float) -> list[Point]:
    return [Point(env_id, policy, limit) for limit in (None, *limits)]


PANELS = {
    "Seven cells": [
        [Point(MULTI_CELL, "pretrained", cu_violation_cost=cost) for cost in (None, 20, 60)],
        _under_limits(MULTI_CELL, "pricing", 0.15),
        _under_limits(MULTI_CELL, "search:effort=0.02", 0.4),
        _under_limits(MULTI_CELL, "ia-stim", 0.8, 0.4, 0.15),
    ],
    "One cell with stale CSI": [
        _under_limits(DYNAMIC, policy, 0.08, 0.03)
        for policy in ("pretrained", "robust-search:effort=0.1", "search:effort=0.1", "ia-stim")
    ],
}
"""The curves of each panel, from the most violations to the fewest."""
Stored = dict[str, dict[str, list[float]]]
"""For the key of each point, its `rate_mbps` and `cu_violations` on each drop."""


def _trained_further(point: Point) -> Any:
    with TemporaryDirectory() as logs:
        done = train(
            point.env_id,
            trained_agent=point.policy,
            hyperparams={"cu_violation_cost": point.cu_violation_cost},
            n_timesteps=FURTHER_STEPS,
            seed=0,
            log_folder=logs,
            eval_freq=-1,
            drops=2,
            baselines=False,
        )
        return load_agent(done.folder)


def measure(point: Point) -> dict[str, list[float]]:
    settings = settings_for(point.env_id, {"threads": 1, "max_cu_violations": point.max_cu_violations})
    policy = _trained_further(point) if point.cu_violation_cost else ready(resolve(point.policy), settings)
    record = run(policy, settings, held_out_seeds(0, DROPS))
    per_drop = {"rate_mbps": record.qos_rate_bps / 1e6, "cu_violations": record.measures["cu_violations"]}
    return {name: values.round(3).tolist() for name, values in per_drop.items()}


def estimates(curves: list[list[Point]], stored: Stored) -> Iterator[np.ndarray]:
    """For each curve, [4, points]: the violations, the rate, and half the interval of each.

    All points share their drops. So a rate's interval is that of its lead over the mean of the panel's points.
    """
    panel_mbps = np.mean([stored[point.key]["rate_mbps"] for curve in curves for point in curve], axis=0)
    for curve in curves:
        violations, mbps = (np.array([stored[p.key][name] for p in curve]) for name in ("cu_violations", "rate_mbps"))
        yield np.array([violations.mean(1), mbps.mean(1), half_width(violations), half_width(mbps - panel_mbps)])


def draw(axes: Axes, curves: list[list[Point]], stored: Stored) -> None:
    """A line leaves out a point that another of its policy beats in both measures."""
    for index, (curve, values) in enumerate(zip(curves, estimates(curves, stored), strict=True)):
        violations, mbps, half_violations, half_mbps = values
        look = line_style(index)
        is_beaten = ((violations < violations[:, None]) & (mbps > mbps[:, None])).any(axis=1)
        axes.plot(violations[~is_beaten], mbps[~is_beaten], label=curve[0].policy, **look)
        axes.errorbar(
            violations, mbps, half_mbps, half_violations, elinewidth=0.6, **line_style(index, linestyle="none")
        )
        axes.plot(violations[0], mbps[0], marker=look["marker"], color=look["color"])
    axes.set(xlabel="CU violations per cell and block, of 5 CUs", ylabel="QoS rate per cell (Mbit/s)", xlim=(0, None))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)


def rows(stored: Stored) -> Iterator[dict[str, str]]:
    for title, curves in PANELS.items():
        for curve, (violations, mbps, *_) in zip(curves, estimates(curves, stored), strict=True):
            free, *others = (f"{rate:.1f} ({count:.2f})" for rate, count in zip(mbps, violations, strict=True))
            stricter = [f"{point.asked}: {cell}" for point, cell in zip(curve[1:], others, strict=True)]
            yield {"Task": title, "Policy": curve[0].policy, "No limit": free, "Stricter": "; ".join(stricter)}


def main() -> None:
    stored: Stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    for point in (point for curves in PANELS.values() for curve in curves for point in curve):
        if point.key not in stored:
            stored[point.key] = measure(point)
            write_text(STORED, json.dumps(stored) + "\n")
    print(markdown_table(list(rows(stored))))
    with journal_style():
        figure = Figure(figsize=(7.2, 3.8))
        for axes, (title, curves) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
            draw(axes, curves, stored)
            axes.set_title(title)
        save_figure(figure, PICTURE, dpi=170)


if __name__ == "__main__":
    with one_torch_thread():
        main()
