"""The learning curve on validation drops, with the baselines beside it: for TensorBoard and as a picture."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from d2d_gym.envs.settings import TaskSettings
from d2d_gym.evaluation import run
from d2d_gym.report import half_interval
from d2d_gym.seeds import validation_seeds

TAG = "eval/qos_rate_mbps"


class Curve:
    def __init__(self, settings: TaskSettings, drops: int, baselines: Mapping[str, Any], tensorboard: Path) -> None:
        self._settings, self._seeds = settings, validation_seeds(drops)
        self._levels_bps = {name: self._rates_bps(policy).mean() for name, policy in baselines.items()}
        self._writers = {name: SummaryWriter(str(tensorboard / name)) for name in ("agent", *baselines)}
        self.steps: list[int] = []
        self.rates_bps: list[np.ndarray] = []

    def _rates_bps(self, policy: Any) -> np.ndarray:
        return run(policy, self._settings, self._seeds).qos_rate_bps

    def add(self, steps: int, agent: Any) -> float:
        """Score `agent`, and return its mean QoS rate in bit/s."""
        self.steps.append(steps)
        self.rates_bps.append(self._rates_bps(agent))
        for name, rate_bps in {"agent": self.rates_bps[-1].mean(), **self._levels_bps}.items():
            self._writers[name].add_scalar(TAG, rate_bps / 1e6, steps)
            self._writers[name].flush()
        return float(self.rates_bps[-1].mean())

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def draw(self, path: Path, title: str) -> None:
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        axes = figure.subplots()
        mean = np.mean(self.rates_bps, axis=1) / 1e6
        half = np.array([half_interval(rates) or 0.0 for rates in self.rates_bps]) / 1e6
        axes.plot(self.steps, mean, "o-", color="black", markersize=4, label="agent, with 95% interval")
        axes.fill_between(self.steps, mean - half, mean + half, color="black", alpha=0.1, linewidth=0)
        for i, (name, rate_bps) in enumerate(sorted(self._levels_bps.items(), key=lambda item: -item[1])):
            axes.axhline(rate_bps / 1e6, color=f"C{i}", linestyle=("--", "-.", ":")[i % 3], label=name)
        axes.set(xlabel="Training steps", ylabel="QoS rate on validation drops (Mbit/s)", title=title)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(path, dpi=130)
