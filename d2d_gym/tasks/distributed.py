"""An agent per group, all choosing at once from what they can measure. The base station sets the CUs' powers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ..allocation import OFF, Allocation, Allocator, checked
from ..errors import InputError
from ..outcome import score_trusted
from ..radio.source import Source
from ..support.compiled import kernel
from .actions import choices, nearest_choices, split_choice
from .feasible_powers import LEVELS, group_sinr, list_members, with_better_cu_powers
from .observations import box, scaled
from .settings import TaskSettings
from .task import Info, Task

MEASUREMENTS = ("own_gain", "gain_to_bs", "interference", "budget", "last_channel", "last_power")
"""An agent sees these for each channel. Powers are shares of the largest group power, scaled as gains are."""


@kernel
def _sinr_per_watt(
    gains: np.ndarray, receivers: np.ndarray, noise_w: float, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray
) -> np.ndarray:
    """[B, C, G]: each group's SINR at 1 W on each channel, while the others repeat their last action."""
    count, channels, groups = len(gains), gains.shape[1], channel.shape[1]
    out, members = np.empty((count, channels, groups)), np.empty(groups, np.int64)
    for b in range(count):
        trial_w = power_w[b].copy()
        for k in range(channels):
            on = members[: list_members(channel[b], k, members)]
            for g in range(groups):
                trial_w[g] = 1.0
                out[b, k, g] = group_sinr(gains[b, k], receivers[b], noise_w, on, trial_w, cu_w[b, k], g)
                trial_w[g] = power_w[b, g]
    return out


class DistributedSettings(TaskSettings):
    task_name = "distributed"
    default_algorithm = "shared-ppo"
    baselines = ("best-response", *TaskSettings.baselines)
    blocks_interact = True
    agent_per_group = True

    reward_mode: Literal["shared", "own", "difference"] = "shared"

    def check_for_users(self) -> None:
        if self.reward_mode == "own" and not self.rewards_qos_rate:
            raise InputError("reward_mode 'own' is a group's own QoS rate; use 'shared' or 'difference' with others")
        super().check_for_users()

    def task(self, count: int) -> Task:
        return DistributedTask(self, self.source(count))


class DistributedTask(Task):
    """The spaces are one agent's. Observations are [B, G, C * measurements]; actions and rewards are [B, G]."""

    settings: DistributedSettings

    def __init__(self, settings: DistributedSettings, source: Source) -> None:
        super().__init__(settings, source)
        self._options = 1 + self.size.channels * LEVELS
        self.action_space = spaces.Discrete(self._options)
        self.observation_space = box(self.size.channels * len(MEASUREMENTS))
        self._on_air = Allocation.cellular_only(source.actual)

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        on_air = self._on_air
        on_air.channel[rows], on_air.group_power_w[rows], on_air.cu_power_w[rows] = OFF, 0, self.limits.cu_max_power_w

    def observe(self) -> np.ndarray:
        instance, limits, on_air = self.source.actual, self.limits, self._on_air
        own = instance.worst_own
        per_watt = _sinr_per_watt(
            instance.gains, instance.receivers, limits.noise_w, on_air.channel, on_air.group_power_w, on_air.cu_power_w
        )
        interference_w = np.divide(own, per_watt, out=np.full(own.shape, limits.noise_w), where=per_watt > 0)
        signal_w = limits.cu_max_power_w * instance.cu_to_bs.astype(np.float64)[..., None]
        budget_w = np.maximum(signal_w / max(limits.cu_min_sinr, 1e-20) - limits.noise_w, 0)  # I_th of eq. (17)
        last = on_air.channel[:, None] == np.arange(self.size.channels)[:, None]
        last_power = np.log10(np.maximum(on_air.group_power_w / limits.group_max_power_w, 1e-5)) / 5 + 1
        powers = [power_w / limits.group_max_power_w for power_w in (interference_w, budget_w)]
        columns = [*map(scaled, (own, instance.group_to_bs, *powers)), last, last * last_power[:, None]]
        stacked = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
        return stacked.transpose(0, 2, 1, 3).reshape(self.count, self.size.groups, -1)

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        chosen = choices(actions, (self.count, self.size.groups), self._options)
        allocation = with_better_cu_powers(self.source.actual, *split_choice(chosen, self.limits))
        shared, info = self._judge(allocation)
        rewards = self._per_agent(shared, allocation)
        self._on_air = allocation[self.rows]
        self._next_block(self.rows, allocation)
        return rewards, info

    def _per_agent(self, shared: np.ndarray, allocation: Allocation) -> np.ndarray:
        instance, (channels, groups, _) = self.source.actual, self.size
        if self.settings.reward_mode == "own":
            outcome = score_trusted(instance, allocation)
            return (outcome.served_rate_bps / self.reward.scale + self.reward.penalties(outcome)[0])[:, channels:]
        rewards = np.repeat(shared[:, None], groups, axis=1)
        if self.settings.reward_mode == "difference":
            for g in range(groups):
                others = np.arange(groups) != g
                without = with_better_cu_powers(
                    instance, np.where(others, allocation.channel, OFF), allocation.group_power_w * others
                )
                rewards[:, g] -= self.reward(instance, without, score_trusted(instance, without))[0]
        return rewards

    def play(self, allocation: Allocation) -> None:
        self.step(nearest_choices(self.source.actual, allocation))

    def act(self, allocate: Allocator, memory: dict[str, Any]) -> Any:
        """Agents that take turns ask once each, so the answer is kept until the policy clears its memory."""
        if not memory:
            instance = self.source.actual.copy()
            memory["actions"] = nearest_choices(instance, checked(allocate(instance), instance))
        return memory["actions"].copy()


class LocalPolicy(ABC):
    """A policy that every agent follows alone, on its own observation."""

    @abstractmethod
    def choose(self, observations: np.ndarray) -> np.ndarray:
        """N actions for N observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Actions for one agent's observation, a batch of them, or PettingZoo's dict of them."""
        if isinstance(observation, Mapping):
            return dict(zip(observation, self.predict(list(observation.values()))[0], strict=True)), None
        values = np.asarray(observation, np.float32)
        if values.ndim == 0 or values.shape[-1] % len(MEASUREMENTS):
            raise InputError("this policy runs on the multi-agent task only")
        return self.choose(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])[()], None


def agent_names(groups: int) -> list[str]:
    return [f"group_{g}" for g in range(groups)]
