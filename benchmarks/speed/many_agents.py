"""Blocks per second of the multi-agent task: one environment beside a batch, without and with TorchRL."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from d2d_baselines import make_policy
from d2d_gym import parallel_env, parallel_vector_env
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.presets import MULTI_AGENT_ID

from .timers import Rate, in_rounds, per_second, single

COUNT = 64
PETTINGZOO, BATCH = "parallel_env", f"parallel_vector_env, {COUNT}"
WRAPPER, NATIVE = "TorchRL's PettingZooWrapper", f"TorchRLEnv, {COUNT}"
BARE = f"{NATIVE}, without the state and info"
TARGETS = {BATCH: (PETTINGZOO, 4), NATIVE: (WRAPPER, 30), BARE: (WRAPPER, 30)}
"""For a batch: the single environment that it replaces, and how many times as fast it must be."""


def _batch() -> Rate:
    """An episode and its reset. Like the single environment, it repeats IA-STIM's action."""
    env = parallel_vector_env(num_envs=COUNT, threads=1)
    actions = make_policy("ia-stim", env).predict(env.reset(seed=0)[0])[0]
    blocks = env.task.settings.episode_blocks

    def episode() -> None:
        for _ in range(blocks):
            env.step(actions)
        env.reset()

    return per_second(episode, blocks * COUNT)


def _rollouts(env: Any) -> Rate:
    """TorchRL's rollout of an episode, with its random actions."""
    env.set_seed(0)
    blocks = env.rollout(10_000).numel()
    return per_second(lambda: env.rollout(10_000), blocks)


def _in_torchrl() -> dict[str, Rate]:
    from torchrl.envs import PettingZooWrapper

    from d2d_agents.marl.torchrl_env import TorchRLEnv

    return {
        WRAPPER: _rollouts(PettingZooWrapper(parallel_env(threads=1), categorical_actions=True)),
        NATIVE: _rollouts(TorchRLEnv(parallel_vector_env(num_envs=COUNT, threads=1))),
        BARE: _rollouts(TorchRLEnv(parallel_vector_env(num_envs=COUNT, threads=1), state=False, info=False)),
    }


def _row(name: str, rates: dict[str, np.ndarray]) -> dict[str, str]:
    row = {
        "Environment": name,
        "Blocks per second": f"{np.median(rates[name]):,.0f}",
        "Times as fast": "",
        "Target": "",
    }
    if name in TARGETS:
        replaced, target = TARGETS[name]
        ratio = np.median(rates[name] / rates[replaced])
        row |= {"Times as fast": f"{ratio:.1f}", "Target": f"{target}, {'met' if ratio >= target else 'missed'}"}
    return row


def report(rounds: int) -> str:
    has_torchrl = find_spec("torchrl") is not None
    forms = {PETTINGZOO: per_second(*single(MULTI_AGENT_ID, threads=1)), BATCH: _batch()}
    torch.set_num_threads(1)
    rates = in_rounds(forms | (_in_torchrl() if has_torchrl else {}), rounds)
    table = markdown_table([_row(name, rates) for name in rates])
    return table if has_torchrl else f'{table}\n\nFor the rows of TorchRL, run: pip install ".[torchrl]"'
