"""The cells that the generalist is trained on. docs/pretrained.md lists what is kept out."""

from dataclasses import replace
from typing import Any

import numpy as np

from d2d_gym.evaluation.seeds import MAX_DROPS, training_seeds
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.limits import Limits
from d2d_gym.radio.drawing import draw
from d2d_gym.radio.scenario import Scenario

_KINDS_PER_BATCH = 4
_MOST_NODES = 260
_DEFAULT_SIZE, _UNICAST = 0.35, 0.12
"""The share of the batches that have the default size, and that are unicast."""


class Mixture:
    def __init__(self, rng: np.random.Generator, seed: int) -> None:
        self._rng, self._seeds = rng, training_seeds(seed, MAX_DROPS)

    def batch(self, count: int) -> list[Instance]:
        """`count` instances, in a few parts of different kinds. All have the same numbers of channels and groups."""
        seeds = [self._seeds[n] for n in self._rng.integers(MAX_DROPS, size=count)]
        kind, (channels, groups, _) = self._rng.random(), Scenario().size
        unicast = kind > 1 - _UNICAST
        if kind > _DEFAULT_SIZE:
            channels = int(self._rng.choice((1, 1, 1, 1, 2, 3, 4) if unicast else (1, 2, 2, 3, 3, 4, 5, 6, 8, 10)))
            most = min(60, _MOST_NODES // channels)
            groups = round(self._rng.triangular(1.5, 0.6 * most if unicast else min(4 * channels, 20), most))
        parts = [seeds[n::_KINDS_PER_BATCH] for n in range(min(_KINDS_PER_BATCH, count))]
        return [(self._unicast if unicast else self._cell)(channels, groups, part) for part in parts]

    def chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _log_uniform(self, low: float, high: float, count: int | None = None) -> Any:
        return np.exp(self._rng.uniform(np.log(low), np.log(high), count))

    def _cell(self, channels: int, groups: int, seeds: list[int]) -> Instance:
        receivers = {"min": 1, "max": 6} if self.chance(0.2) else int(self._rng.choice((1, 2, 3, 3, 3, 4, 5)))
        settings = self._propagation() | self._thresholds() | self._objective(channels, groups)
        return draw(Scenario(channels=channels, groups=groups, receivers=receivers, **settings), seeds)

    def _propagation(self) -> dict[str, Any]:
        uniform = self._rng.uniform
        if self.chance(0.1):  # one room
            radius_m = self._log_uniform(5, 60)
            loss = {"path_loss_constant_db": uniform(30, 45), "path_loss_exponent": uniform(1.6, 3.2)}
            layout = {"cell_radius_m": radius_m, "min_distance_m": 1, "group_spread_m": radius_m * uniform(0.1, 0.8)}
            return loss | layout | {"shadowing_db": uniform(3, 9)}
        settings: dict[str, Any] = {
            "path_loss": str(self._rng.choice(("paper", "macro-d2d", "uma"), p=(0.6, 0.2, 0.2)))
        }
        if settings["path_loss"] == "paper" and self.chance(0.3):
            settings |= {"path_loss_exponent": uniform(2.8, 4.4), "shadowing_db": uniform(0, 12)}
        if self.chance(0.4):
            settings["cell_radius_m"] = self._log_uniform(150, 1500)
        if self.chance(0.5):
            settings["group_spread_m"] = self._log_uniform(20, 250)
        if self.chance(0.2):  # limited by noise
            settings |= {"cu_max_power_dbm": uniform(-5, 25), "group_max_power_dbm": uniform(-30, 20)}
        return settings

    def _thresholds(self) -> dict[str, Any]:
        keys = "cu_min_sinr_db", "group_min_sinr_db"
        if self.chance(0.28):
            return dict.fromkeys(keys)
        return {key: None if self.chance(0.15) else self._rng.uniform(-5, 25) for key in keys if self.chance(0.3)}

    def _objective(self, channels: int, groups: int) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        if self.chance(0.15):
            settings["max_groups_per_channel"] = int(self._rng.choice((1, 2, 2, 3, 4)))
        if self.chance(0.2):
            ratio = self._log_uniform(1.5, 15)
            settings["group_weight"] = self._log_uniform(1 / ratio, ratio, groups).tolist()
            if self.chance(0.5):
                settings["cu_weight"] = self._log_uniform(0.2, 5, channels).tolist()
        if self.chance(0.2):
            settings["group_max_sinr_db"] = self._rng.uniform(8, 32)
            settings["cu_max_sinr_db"] = self._rng.uniform(12, 32) if self.chance(0.7) else None
        return settings

    def _unicast(self, channels: int, links: int, seeds: list[int]) -> Instance:
        """Links with no CU: placed in a cell, or with independent exponential gains."""
        threshold_db = self._rng.uniform(-5, 15) if self.chance(0.25) else None
        settings = self._propagation() | self._objective(channels, links) | {"group_min_sinr_db": threshold_db}
        cell = draw(Scenario(channels=channels, groups=links, receivers=1, cu_min_sinr_db=None, **settings), seeds)
        among = cell.gains[:, :, 1:, 1:]
        cell.gains[:, :, 0] = cell.gains[..., 0] = 0
        if self.chance(0.5):
            among[:] = self._rng.exponential(size=among.shape)
            among *= 1 + np.eye(links) * self._log_uniform(1, 100) * self.chance(0.3)
            noise_w = self._log_uniform(0.01, 10)
            cell = replace(cell, limits=Limits(noise_w, 1.0, 1.0, 1.0, 0.0, *cell.limits[5:]))
        if self.chance(0.5):  # one matrix for all channels
            among[:] = among[:, :1]
        return cell
