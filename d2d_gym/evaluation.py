"""Running one policy over given drops, and recording what happened in each."""

import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .allocation import Allocation, Allocator, checked
from .envs.catalogue import make_task
from .envs.settings import DistributedSettings, DynamicSettings, JointSettings, TaskSettings
from .envs.task import Played, Task
from .errors import InputError
from .instance import Instance
from .policy import Policy

MAX_BATCH = 64
GAINS_PER_BATCH = 2_000_000


@dataclass(frozen=True)
class Clairvoyant:
    """Marks a policy that is shown the true gains of the dynamic task, as a reference."""

    allocate: Allocator


@dataclass(frozen=True)
class Record:
    """Per drop, the mean over its blocks of each measure; and the time per block that decisions took."""

    measures: dict[str, np.ndarray]
    decision_time_s: float

    @property
    def qos_rate_bps(self) -> np.ndarray:
        return self.measures["qos_rate_bps"]


def blocks_per_drop(settings: TaskSettings, blocks: int | None = None) -> int:
    """By default a whole episode where one block affects the next. Elsewhere a drop's first block is as good as any."""
    if blocks is None:
        return settings.episode_blocks if isinstance(settings, DynamicSettings | DistributedSettings) else 1
    if not isinstance(blocks, int | np.integer) or blocks < 1:
        raise InputError(f"blocks must be a whole number from 1, not {blocks!r}")
    return blocks


def drops_in_file(settings: TaskSettings, blocks: int | None = None) -> int | None:
    """How many drops the given instances make when none is used twice; None if drops are drawn."""
    if not isinstance(settings.instances, Instance):
        return None
    total, blocks = len(settings.instances), blocks_per_drop(settings, blocks)
    if total < blocks:
        raise InputError(f"{total} instances do not fill a drop of {blocks} blocks; lower episode_blocks or --blocks")
    return total // blocks


def run(
    policy: Any,
    settings: TaskSettings,
    seeds: Sequence[int],
    blocks: int | None = None,
    advance: Callable[[int], object] | None = None,
) -> Record:
    """Play one drop per seed. Given instances are played in order instead, up to a drop per seed.

    `policy` maps an Instance to an Allocation, or has the `predict` of Stable-Baselines3. The first drop is played
    alone and, if there are others, left out of the time, since it may include compilation.
    """
    blocks, available = blocks_per_drop(settings, blocks), drops_in_file(settings, blocks)
    gains = (settings.instances if isinstance(settings.instances, Instance) else settings).size.gains
    total = min(len(seeds), available or len(seeds))
    starts = [0, *range(1, total, max(1, min(MAX_BATCH, GAINS_PER_BATCH // gains)))]
    parts, seconds = [], []
    for start, stop in zip(starts, [*starts[1:], total], strict=True):
        task = make_task(settings, stop - start)
        task.reset(task.rows, seeds[start:stop], {"instance": (start + task.rows) * blocks} if available else None)
        player = Player(policy, task)
        per_block = [_measure(player.play_block()) for _ in range(blocks)]
        parts.append({key: np.mean([block[key] for block in per_block], axis=0) for key in per_block[0]})
        seconds.append(player.seconds)
        if advance:
            advance(stop - start)
    measures = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return Record(measures, sum(seconds[1:] or seconds) / (max(total - 1, 1) * blocks))


def _predicts(policy: Any) -> bool:
    return hasattr(policy, "predict") and not isinstance(policy, Policy)


def as_allocator(policy: Any) -> Allocator:
    """Any policy of the joint task in its default modes, as a map from Instance to Allocation."""
    if callable(policy) and not _predicts(policy):
        return policy

    def allocate(instance: Instance) -> Allocation:
        task = make_task(JointSettings(instances=instance), len(instance))
        task.reset(task.rows, options={"instance": task.rows})
        return Player(policy, task).play_block().allocation

    return allocate


class Player:
    """Any kind of policy, playing whole blocks of a task."""

    def __init__(self, policy: Any, task: Task) -> None:
        self.policy, self.task, self.seconds = policy, task, 0.0
        self._state: Any = None
        self._fresh = True
        self._predicts = _predicts(policy)
        if not (self._predicts or callable(policy) or isinstance(policy, Clairvoyant)):
            raise InputError(f"a policy must be callable on an Instance or have predict; {policy!r:.60} is neither")
        for name in ("observation_space", "action_space"):
            if self._predicts and getattr(policy, name, None) not in (None, getattr(task, name)):
                raise InputError(
                    f"the agent's {name} is {getattr(policy, name)!r:.60}, but this environment's is "
                    f"{getattr(task, name)!r:.60}; evaluate it with the id and settings that it was trained on"
                )

    def play_block(self) -> Played:
        task = self.task
        if self._predicts:
            for _ in range(task.steps_per_block):
                task.step(self._predict(task.observe()))
        else:
            sees_truth = isinstance(self.policy, Clairvoyant)
            instance = (task.source.actual if sees_truth else task.source.known).copy()
            allocation = self._timed(self.policy.allocate if sees_truth else self.policy, instance)
            task.play(checked(allocation, instance))
        assert task.last is not None
        return task.last

    def _predict(self, observations: Any) -> Any:
        task, per_agent = self.task, isinstance(self.task.settings, DistributedSettings)
        if per_agent:
            observations = observations.reshape(task.count * task.size.groups, -1)
        starts = np.full(len(observations) if per_agent else task.count, self._fresh)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        if hasattr(task, "action_masks"):
            offered["action_masks"] = task.action_masks()
        accepted = inspect.signature(self.policy.predict).parameters
        keywords = {key: value for key, value in offered.items() if key in accepted}
        result = self._timed(self.policy.predict, observations, **keywords)
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("predict must return a pair, (actions, state), as in Stable-Baselines3")
        (actions, self._state), self._fresh = result, False
        return np.reshape(actions, (task.count, -1)) if per_agent else actions

    def _timed(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        self.seconds += time.perf_counter() - start
        return result


def _measure(played: Played) -> dict[str, np.ndarray]:
    outcome = played.outcome
    cus, groups = np.s_[:, : outcome.channels], np.s_[:, outcome.channels :]
    earned = outcome.served_rate_bps
    squares = earned.shape[1] * (earned**2).sum(axis=1)
    return {
        "qos_rate_bps": outcome.qos_rate_bps,
        "sum_rate_bps": outcome.sum_rate_bps,
        "violations": outcome.violations,
        "cu_violations": outcome.violation[cus].sum(axis=1),
        "groups_served": outcome.served[groups].sum(axis=1),
        "cu_rate_bps": earned[cus].sum(axis=1),
        "group_rate_bps": earned[groups].sum(axis=1),
        "fairness": np.divide(earned.sum(axis=1) ** 2, squares, out=np.zeros(len(earned)), where=squares > 0),
        "reward": played.reward,
    }
