"""An agent per group, all choosing at once from what they can measure. The base station sets the CUs' powers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import spaces

from ..allocation import OFF, Allocation, Allocator, checked
from ..errors import InputError
from ..links.channel import Problem, channel_of, problem_of
from ..outcome import group_sinr, list_members, score_trusted
from ..radio.source import Source
from ..support.compiled import kernel
from .actions import choices, nearest_choices, split_choice
from .feasible_powers import with_better_cu_powers
from .observations import box, scaled
from .power_levels import LEVELS
from .settings import TaskSettings
from .shown_terms import in_units
from .task import Info, Task

MEASUREMENTS = ("own_gain", "gain_to_bs", "interference", "budget", "last_channel", "last_power")
"""An agent sees these for each channel. Powers are shares of its own largest power, scaled as gains are."""
CU_TERMS, OWN_TERMS = ("weight", "max_sinr"), ("weight", "min_sinr", "max_sinr")
"""With terms per link it then sees these of each CU, and of itself. That makes the observation's width odd."""


def observed_channels(width: int) -> int:
    """The C that an observation of this width is for, or 0 if there is none."""
    per_link = width % 2
    channels, rest = divmod(width - per_link * len(OWN_TERMS), len(MEASUREMENTS) + per_link * len(CU_TERMS))
    return 0 if rest else max(channels, 0)


def measurements_in(observations: Any) -> Any:
    """[N, C, MEASUREMENTS] of an array or tensor of N observations."""
    channels = observed_channels(observations.shape[-1])
    return observations[:, : channels * len(MEASUREMENTS)].reshape(len(observations), channels, -1)


@kernel
def _sinr_per_watt(problem: Problem, channel: np.ndarray, power_w: np.ndarray, cu_w: np.ndarray) -> np.ndarray:
    """[B, C, G]: each group's SINR at 1 W on each channel, while the others repeat their last action."""
    (count, channels), groups = cu_w.shape, channel.shape[1]
    out, members = np.empty((count, channels, groups)), np.empty(groups, np.int64)
    for b in range(count):
        trial_w = power_w[b].copy()
        for k in range(channels):
            h, on = channel_of(problem, b, k), members[: list_members(channel[b], k, members)]
            for g in range(groups):
                trial_w[g] = 1.0
                out[b, k, g] = group_sinr(h, on, trial_w, cu_w[b, k], g)
                trial_w[g] = power_w[b, g]
    return out


class DistributedSettings(TaskSettings):
    task_name = "distributed"
    default_algorithm = "shared-ppo"
    baselines = ("best-response", *TaskSettings.baselines)
    blocks_interact = True
    multi_agent = agent_per_group = True

    reward_mode: Literal["shared", "own", "difference"] = "shared"

    def check_for_users(self) -> None:
        if self.reward_mode == "own" and not self.rewards_qos_rate:
            raise InputError("reward_mode 'own' is a group's own QoS rate; use 'shared' or 'difference' with others")
        super().check_for_users()

    def task(self, count: int) -> Task:
        return DistributedTask(self, self.source(count))


class DistributedTask(Task):
    """The spaces are one agent's. Observations are [B, G, width]; actions and rewards are [B, G]."""

    settings: DistributedSettings

    def __init__(self, settings: DistributedSettings, source: Source) -> None:
        super().__init__(settings, source)
        self._options = 1 + self.size.channels * LEVELS
        self.action_space = spaces.Discrete(self._options)
        self._on_air = Allocation.cellular_only(source.actual)
        self.observation_space = box(self.observe().shape[-1])

    def reset(
        self, rows: np.ndarray, seeds: Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        super().reset(rows, seeds, options)
        on_air, cu_w = self._on_air, Allocation.cellular_only(self.source.actual).cu_power_w
        on_air.channel[rows], on_air.group_power_w[rows], on_air.cu_power_w[rows] = OFF, 0, cu_w[rows]

    def observe(self) -> np.ndarray:
        instance, on_air, (channels, groups, _) = self.source.actual, self._on_air, self.size
        problem, own = problem_of(instance), instance.worst_own
        cu, most_w = problem.links[:, :channels], problem.links["max_power_w"][:, None, channels:]
        per_watt = _sinr_per_watt(problem, on_air.channel, on_air.group_power_w, on_air.cu_power_w)
        noise_w = np.full(own.shape, problem.noise_w[:, None, 1 :: self.size.slots])
        interference_w = np.divide(own, per_watt, out=noise_w, where=per_watt > 0)
        bearable_w = cu["max_power_w"] * instance.cu_to_bs / np.maximum(cu["min_sinr"], 1e-20)
        budget_w = np.maximum(bearable_w - problem.noise_w[:, :1], 0)[..., None]  # I_th of eq. (17)
        last = on_air.channel[:, None] == np.arange(channels)[:, None]
        last_power = np.log10((on_air.group_power_w[:, None] / most_w).clip(1e-5, 1)) / 5 + 1
        gains = own, instance.group_to_bs, interference_w / most_w, budget_w / most_w
        stacked = np.stack([*map(scaled, gains), last, last * last_power], axis=-1, dtype=np.float32)
        measured = stacked.transpose(0, 2, 1, 3).reshape(self.count, groups, -1)
        return np.concatenate([measured, *self._terms(problem)], axis=-1) if instance.per_link else measured

    def _terms(self, problem: Problem) -> list[np.ndarray]:
        """[B, G, C * CU_TERMS] and [B, G, OWN_TERMS]."""
        channels, groups, _ = self.size
        cus = np.stack([problem.links[term][:, :channels] for term in CU_TERMS], axis=-1)
        own = np.stack([problem.links[term][:, channels:] for term in OWN_TERMS], axis=-1)
        parts = cus.reshape(len(cus), 1, -1), own
        return [np.full((self.count, groups, part.shape[-1]), in_units(part), np.float32) for part in parts]

    def step(self, actions: Any) -> tuple[np.ndarray, Info]:
        chosen = choices(actions, (self.count, self.size.groups), self._options)
        instance = self.source.actual
        allocation = with_better_cu_powers(instance, *split_choice(chosen, instance.limits.group_max_power_w))
        shared, info = self._judge(allocation)
        rewards = self._per_agent(shared, allocation)
        self._on_air = allocation[self.rows]
        self._next_block(self.rows, allocation)
        return rewards, info

    def _per_agent(self, shared: np.ndarray, allocation: Allocation) -> np.ndarray:
        instance, (channels, groups, _) = self.source.actual, self.size
        if self.settings.reward_mode == "own":
            outcome = score_trusted(instance, allocation)
            earned = problem_of(instance).links["weight"] * outcome.served_rate_bps / self.reward.scale
            return (earned + self.reward.penalties(instance, outcome)[0])[:, channels:]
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
        instance = self.source.actual.copy()
        return nearest_choices(instance, checked(allocate(instance), instance))


class LocalPolicy(ABC):
    """A policy that every agent follows alone, on its own observation."""

    @abstractmethod
    def choose(self, observations: np.ndarray) -> np.ndarray:
        """N actions for N observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Actions for one agent's observation, a batch of them, or PettingZoo's dict of them."""
        return self.act(observation), None

    def act(self, observation: Any) -> Any:
        if isinstance(observation, Mapping):
            return dict(zip(observation, self.act(list(observation.values())), strict=True))
        values = np.asarray(observation, np.float32)
        if values.ndim == 0 or not observed_channels(values.shape[-1]):
            raise InputError("this policy runs on the multi-agent task only")
        return self.choose(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])[()]
