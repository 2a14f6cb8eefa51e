"""The learning curve on validation drops, with the baselines beside it: for TensorBoard and as a picture."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from d2d_gym.control.settings import COSTS_OF_VIOLATIONS
from d2d_gym.demand.users import demands_measures
from d2d_gym.evaluation.running import Record, run
from d2d_gym.evaluation.scores import half_interval, means
from d2d_gym.evaluation.seeds import validation_seeds
from d2d_gym.pictures.journal import COLUMN_INCHES, journal_style, line_style, save_as_png_and_pdf
from d2d_gym.problem.allocation import Allocation
from d2d_gym.support.atomic import writing
from d2d_gym.tasks.settings import REWARD, Measure, TaskSettings

_ALSO_LOGGED_AMONG_CELLS = ("cu_violations", "cu_rate_p5_bps", "group_rate_p5_bps")


def _has_score(settings: TaskSettings, seeds: Sequence[int]) -> bool:
    """Whether any of these drops has a score. The same packets fall due under every policy, so any policy can tell."""
    return not settings.traffic or run(Allocation.cellular_only, settings, seeds).known(settings.score.key).size > 0


def curve_measure(settings: TaskSettings, drops: int) -> Measure:
    """The task's score; or the reward, if that is about something else or no validation drop has a score."""
    return settings.score if settings.rewards_score and _has_score(settings, validation_seeds(drops)) else REWARD


class Curve:
    """An agent's `curve_measure` over its training."""

    def __init__(self, settings: TaskSettings, drops: int, baselines: Mapping[str, Any], tensorboard: Path) -> None:
        self._settings, self._seeds = settings, validation_seeds(drops)
        self._measure, self._scale, self._tag, self.label = curve_measure(settings, drops)
        if settings.weighted:
            self.label = self.label.replace("QoS", "Weighted")
        self._baselines = {name: run(policy, settings, self._seeds) for name, policy in baselines.items()}
        self._folder = tensorboard
        with writing(tensorboard):
            self._writers = {name: SummaryWriter(str(tensorboard / name)) for name in ("agent", *baselines)}
        self.steps: list[int] = []
        self.results: list[np.ndarray] = []

    def _level(self, record: Record) -> float:
        return float(record.known(self._measure).mean() * self._scale)

    def _also_logged(self, record: Record) -> list[str]:
        """The measures that TensorBoard gets beside the curve's: those of the demand, of costs and of several cells."""
        keys = demands_measures(record.measures)
        keys += ["cu_rate_bps", "cu_violations"] if keys else []
        keys += self._settings.reported_costs
        return [*keys, *_ALSO_LOGGED_AMONG_CELLS] if self._settings.cells else keys

    def cost(self, key: str) -> float:
        """The mean per block of a cost of `info`, at the latest point."""
        measures = self._latest.measures
        both, cus = measures["violations"], measures["cu_violations"]
        return float((measures | dict(zip(COSTS_OF_VIOLATIONS, (both, cus, both - cus), strict=True)))[key].mean())

    def add(self, steps: int, agent: Any) -> float:
        """Score `agent`, and return its mean in the unit of `label`."""
        self._latest = own = run(agent, self._settings, self._seeds)
        self.steps.append(steps)
        self.results.append(own.known(self._measure))
        for name, record in {"agent": own, **self._baselines}.items():
            scores = means(record, self._settings)
            logged = {f"eval/{key}": scores[key] for key in self._also_logged(record) if scores[key] is not None}
            with writing(self._folder):
                for tag, value in (logged | {self._tag: self._level(record)}).items():
                    self._writers[name].add_scalar(tag, value, steps)
                self._writers[name].flush()
        return self._level(own)

    def close(self) -> None:
        for writer in self._writers.values():
            with suppress(OSError):  # each point was flushed, and a failure reported then
                writer.close()

    def draw(self, stem: Path, title: str) -> None:
        """As PNG and PDF."""
        mean = np.mean(self.results, axis=1) * self._scale
        half = np.array([half_interval(result) or 0.0 for result in self.results]) * self._scale
        with journal_style():
            figure = Figure((1.6 * COLUMN_INCHES, 2.9))
            axes = figure.subplots()
            axes.plot(self.steps, mean, "o-", color="black", markerfacecolor="none", label="agent, with 95% interval")
            axes.fill_between(self.steps, mean - half, mean + half, color="black", alpha=0.1, linewidth=0)
            levels = {name: self._level(record) for name, record in self._baselines.items()}
            for i, (name, level) in enumerate(sorted(levels.items(), key=lambda item: -item[1])):
                axes.axhline(level, label=name, **line_style(i, marker=""))
            axes.set(xlabel="Training steps", ylabel=f"{self.label} on validation drops", title=title)
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.locator_params(axis="x", nbins=5)
            figure.legend(loc="outside right upper")
        save_as_png_and_pdf(figure, stem)
