"""How far the default thresholds of Algorithms 1 and 2 are from their best values."""

from typing import Any, NamedTuple

from d2d_gym.evaluation.scores import half_width

from ..catalogue import make_policy
from .curves import Curves
from .experiments import Experiment


class Threshold(NamedTuple):
    scheme: str
    option: str
    default: str
    mbps_at_default: str
    best: str
    mbps_at_best: str
    gain: str
    """With its paired 95% interval."""


def compare_thresholds(experiment: Experiment, curves: Curves) -> list[Threshold]:
    rows = []
    for scheme in experiment.schemes:
        policy: Any = make_policy(scheme.policy).allocate
        default, rates = getattr(policy, experiment.swept), curves.of(scheme) / 1e6
        top = rates.mean(axis=1).argmax()
        usual, best = rates[curves.at(default)], rates[top]
        gain = (best - usual) / usual.mean()
        rows.append(
            Threshold(
                scheme.label,
                experiment.swept,
                f"{default:g}",
                f"{usual.mean():.1f}",
                f"{curves.values[top]:g}",
                f"{best.mean():.1f}",
                f"{gain.mean():.1%} ± {half_width(gain):.1%}",
            )
        )
    return rows
