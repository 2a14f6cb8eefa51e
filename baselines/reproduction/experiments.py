"""What each figure sweeps. The paper's text gives few ranges and settings; the rest are ours."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .schemes import BIPARTITE, CORNER, GREEDY, IA, OA, OA_VARIANTS, RANDOM, RANDOM_TWO, Plotted


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    """The stem of its files."""
    study: str
    """What `--figure` calls it."""
    swept: str
    """A setting of the scenario, or else an option of the schemes."""
    axis_label: str
    values: tuple[float, ...]
    schemes: tuple[Plotted, ...]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Where its scenario differs from the default one."""
    log_axis: bool = False


_ALL = (IA, OA, BIPARTITE, GREEDY, RANDOM)
_PAIRED = (IA, OA, CORNER, BIPARTITE, RANDOM_TWO)
_ONE_EACH = {"groups": 5, "max_groups_per_channel": 1}
_TWO_EACH = {"groups": 10, "max_groups_per_channel": 2}
_RECEIVERS = "receivers", "Receivers per group", (1, 2, 3, 4, 5, 6, 8, 10)
_SPREAD = "group_spread_m", "Group spread (m)", (10, 25, 50, 75, 100, 150, 200)
_CU_QOS = "cu_min_sinr_db", "CU SINR threshold (dB)"

FIGURE_3 = Experiment("figure3", "3", *_RECEIVERS, _ALL, {**_ONE_EACH, "rate_per_receiver": True})
FIGURE_4 = Experiment("figure4", "4", *_RECEIVERS, _PAIRED, {**_TWO_EACH, "rate_per_receiver": True})
FIGURE_5 = Experiment("figure5", "5", *_SPREAD, _PAIRED, _TWO_EACH)
FIGURE_6 = Experiment("figure6", "6", "groups", "Multicast groups", (5, 10, 15, 20, 30, 45, 60), _ALL)
FIGURE_7 = Experiment("figure7", "7", *_SPREAD, _ALL)
FIGURE_8 = Experiment("figure8", "8", *_CU_QOS, (0, 4, 8, 12, 14, 16, 20), _ALL)
FIGURE_8_WIDE = Experiment("figure8_wide", "8", *_CU_QOS, (20, 40, 60, 80), _ALL)
FIGURE_9 = Experiment("figure9", "9", "group_max_power_dbm", "Largest group power (dBm)", (*range(-10, 31, 5),), _ALL)
GAIN_RATIO = Experiment(
    "thresholds_ia",
    "thresholds",
    "min_gain_ratio_db",
    r"Gain ratio threshold $\gamma_{th}$ (dB)",
    (*range(0, 61, 5),),
    (IA, CORNER),
)
MAX_OUTAGE = Experiment(
    "thresholds_oa",
    "thresholds",
    "max_outage",
    r"Outage threshold $\Theta$",
    (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0),
    (OA, *OA_VARIANTS),
    log_axis=True,
)

EXPERIMENTS = (
    FIGURE_3,
    FIGURE_4,
    FIGURE_5,
    FIGURE_6,
    FIGURE_7,
    FIGURE_8,
    FIGURE_8_WIDE,
    FIGURE_9,
    GAIN_RATIO,
    MAX_OUTAGE,
)
