"""Other ways to read the paper, and other values for what it leaves open. Each changes one thing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from d2d_gym.radio.scenario import Scenario

from .experiments import Experiment


@dataclass(frozen=True, eq=False)
class Reading:
    label: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    policies: tuple[str, ...] = ()
    """The policies that take the options."""
    studies: str = "3456789"
    """The figures whose captions leave it open."""

    def changes(self, experiment: Experiment) -> bool:
        usual = Scenario(**experiment.settings)
        return experiment.study in self.studies and all(
            key != experiment.swept and value != getattr(usual, key) for key, value in self.settings.items()
        )


def _option(label: str, *policies: str, **options: Any) -> Reading:
    return Reading(label, options=options, policies=policies)


OURS = Reading("ours")
OTHERS = (
    _option("literal tracker", "ia-stim", "oa-stim", literal=True),
    _option("γ_th 10 dB", "ia-stim", "corner-search", min_gain_ratio_db=10),
    _option("γ_th 30 dB", "ia-stim", "corner-search", min_gain_ratio_db=30),
    _option("Θ 0.01", "oa-stim", max_outage=0.01),
    _option("Θ 0.5", "oa-stim", max_outage=0.5),
    _option("objective 1", "oa-stim", objective=1),
    _option("objective 2", "oa-stim", objective=2),
    _option("dominant interferer", "oa-stim", outage="dominant"),
    _option("eq. (10)", "oa-stim", outage="poisson"),
    _option("ΔR > 0 in OA-STIM", "oa-stim", positive_gain_only=True),
    _option("full-power edges", "bipartite", edge_powers="full"),
    Reading("rate counted once", {"rate_per_receiver": False}),
    Reading("rate per receiver", {"rate_per_receiver": True}),
    Reading("path loss without the 10", {"path_loss_exponent": 0.36}),
    Reading("macro-d2d path loss", {"path_loss": "macro-d2d"}),
    Reading("800 m cell", {"cell_radius_m": 800}, studies="345678"),
    Reading("20 groups", {"groups": 20}, studies="45"),
    Reading("3 groups per channel", {"max_groups_per_channel": 3}, studies="6789"),
    Reading("1 receiver", {"receivers": 1}),
    Reading("20 m spread", {"group_spread_m": 20}),
    Reading("150 m spread", {"group_spread_m": 150}),
    Reading("group threshold 15 dB", {"group_min_sinr_db": 15}),
)


def readings_of(experiment: Experiment) -> tuple[Reading, ...]:
    """Ours first."""
    return OURS, *(reading for reading in OTHERS if reading.changes(experiment))
