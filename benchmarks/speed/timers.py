"""Work to be timed. Every round takes each measurement once, so that drift in the machine cancels in a ratio."""

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import gymnasium
import numpy as np

from d2d_baselines import make_policy
from d2d_gym import parallel_env
from d2d_gym.tasks.presets import PRESETS

Rate = Callable[[], float]
Key = TypeVar("Key")

_LEAST_S = 0.15


def per_second(work: Callable[[], object], units: int) -> Rate:
    """`work` is done once beforehand, and is repeated until a measurement is long enough."""
    work()

    def measure() -> float:
        start, calls = time.perf_counter(), 0
        while (seconds := time.perf_counter() - start) < _LEAST_S:
            work()
            calls += 1
        return units * calls / seconds

    return measure


def in_rounds(rates: Mapping[Key, Rate], rounds: int) -> dict[Key, np.ndarray]:
    return dict(zip(rates, np.array([[rate() for rate in rates.values()] for _ in range(rounds)]).T, strict=True))


def has_agents(env_id: str) -> bool:
    return "agents" in PRESETS[env_id]


def _steps_per_episode(env: Any) -> int:
    return env.unwrapped.task.settings.episode_blocks * env.unwrapped.task.control.steps_per_block


def batched(env_id: str, count: int, threads: int = 1, **settings: Any) -> tuple[Callable[[], None], int]:
    """An episode of a vector env, with the step that resets; and its number of steps. It repeats IA-STIM's action."""
    env = gymnasium.make_vec(env_id, count, threads=threads, **settings)
    actions, steps = make_policy("ia-stim", env).predict(env.reset(seed=0)[0])[0], _steps_per_episode(env)

    def episode() -> None:
        for _ in range(steps + 1):
            env.step(actions)

    return episode, steps * count


def single(env_id: str, **settings: Any) -> tuple[Callable[[], None], int]:
    """The same for `gymnasium.make` or PettingZoo."""
    env: Any = parallel_env(env_id=env_id, **settings) if has_agents(env_id) else gymnasium.make(env_id, **settings)
    action, steps = make_policy("ia-stim", env).predict(env.reset(seed=0)[0])[0], _steps_per_episode(env)

    def episode() -> None:
        for _ in range(steps):
            env.step(action)
        env.reset()

    return episode, steps
