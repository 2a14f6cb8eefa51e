"""A policy gradient in plain torch on the batched environment, scored beside IA-STIM.

An action does not change the next block in this task, so each step is a whole lesson and no return is summed.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import flatdim
from torch import nn

from d2d_baselines import evaluate

ENV_ID, CELLS = "D2DMulticastSmall-v0", 256


class Agent(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.mean = nn.Sequential(nn.Linear(inputs, 128), nn.Tanh(), nn.Linear(128, outputs))
        self.value = nn.Sequential(nn.Linear(inputs, 128), nn.Tanh(), nn.Linear(128, 1), nn.Flatten(0))
        self.log_std = nn.Parameter(torch.full((outputs,), -1.0))

    @torch.no_grad()
    def predict(self, observations: np.ndarray) -> tuple[np.ndarray, None]:
        """All that `evaluate` needs: a batch of actions, and a recurrent state or None."""
        return self.mean(torch.as_tensor(observations)).clamp(-1, 1).numpy(), None


def train(steps: int, seed: int, **settings: Any) -> Agent:
    torch.manual_seed(seed)
    # Under Gymnasium's default mode, the step after an episode's end ignores its action and pays 0.
    envs = gymnasium.make_vec(ENV_ID, num_envs=CELLS, autoreset_mode="SameStep", **settings)
    agent = Agent(flatdim(envs.single_observation_space), flatdim(envs.single_action_space))
    optimizer = torch.optim.Adam(agent.parameters(), 1e-3)
    observations, _ = envs.reset(seed=seed * CELLS)  # cell i takes this seed plus i
    for _ in range(0, steps, CELLS):
        seen = torch.as_tensor(observations)
        choice = torch.distributions.Normal(agent.mean(seen), agent.log_std.exp())
        actions = choice.sample()
        observations, rewards, *_ = envs.step(actions.clamp(-1, 1).numpy())
        advantage = torch.as_tensor(rewards, dtype=torch.float32) - agent.value(seen)
        loss = (advantage.square() - advantage.detach() * choice.log_prob(actions).sum(dim=1)).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    envs.close()
    return agent


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    agent = train(args.steps, args.seed)
    print(evaluate({"plain-torch": agent, "ia-stim": "ia-stim"}, ENV_ID, drops=args.drops))


if __name__ == "__main__":
    main()
