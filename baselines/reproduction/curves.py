"""Running an experiment: every scheme under every reading, on the same drops."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outcome import score
from d2d_gym.radio.drawing import draw
from d2d_gym.radio.scenario import Scenario

from ..catalogue import make_policy
from .experiments import Experiment
from .readings import Reading
from .schemes import Options, Plotted

GAINS_PER_BATCH = 2_000_000
MEASURES = ("sum_rate_bps", "qos_rate_bps", "groups_on", "violations")


@dataclass(frozen=True)
class Curves:
    """One experiment under one reading."""

    values: np.ndarray
    """[X]"""
    samples: dict[Plotted, np.ndarray]
    """[X, measure, drop]"""

    def of(self, scheme: Plotted, measure: str = "sum_rate_bps") -> np.ndarray:
        """[X, drop]"""
        return self.samples[scheme][:, MEASURES.index(measure)]

    def at(self, value: float) -> int:
        return self.values.tolist().index(value)


def batches(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Instance]:
    step = max(1, GAINS_PER_BATCH // scenario.size.gains)
    return (draw(scenario, seeds[start : start + step]) for start in range(0, len(seeds), step))


def _run(instance: Instance, policy: str, options: Options) -> np.ndarray:
    allocation = make_policy(policy, **dict(options))(instance)
    outcome = score(instance, allocation)
    return np.stack([outcome.sum_rate_bps, outcome.qos_rate_bps, allocation.on.sum(axis=1), outcome.violations])


def _point(
    experiment: Experiment, value: float, readings: Sequence[Reading], seeds: Sequence[int]
) -> dict[tuple[Reading, Plotted], np.ndarray]:
    """[measure, drop] at one value. What several readings have in common is drawn and solved once."""
    swept = {experiment.swept: value}
    setting, option = (swept, {}) if experiment.swept in Scenario.model_fields else ({}, swept)
    jobs: dict[Scenario, dict[tuple[str, Options], list[tuple[Reading, Plotted]]]] = defaultdict(dict)
    for reading in readings:
        scenario = Scenario(**{**experiment.settings, **reading.settings, **setting})
        for scheme in experiment.schemes:
            changed = reading.options if scheme.policy in reading.policies else {}
            options = tuple({**dict(scheme.options), **changed, **option}.items())
            jobs[scenario].setdefault((scheme.policy, options), []).append((reading, scheme))
    samples: dict[tuple[Reading, Plotted], np.ndarray] = {}
    for scenario, users in jobs.items():
        parts = [[_run(instance, *job) for job in users] for instance in batches(scenario, seeds)]
        for keys, result in zip(users.values(), np.concatenate(parts, axis=-1), strict=True):
            samples |= dict.fromkeys(keys, result)
    return samples


def measure(
    experiment: Experiment, readings: Sequence[Reading], seeds: Sequence[int], point_done: Callable[[], object]
) -> dict[Reading, Curves]:
    points = []
    for value in experiment.values:
        points.append(_point(experiment, value, readings, seeds))
        point_done()
    return {
        reading: Curves(
            np.array(experiment.values),
            {scheme: np.stack([point[reading, scheme] for point in points]) for scheme in experiment.schemes},
        )
        for reading in readings
    }
