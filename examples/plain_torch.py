"""A policy gradient in plain torch, with the GNN on the batched environment, scored beside IA-STIM.

An action does not change the next block in this task, so a step's reward is its whole return.
"""

import argparse
from typing import Any

import gymnasium
import torch

from d2d_agents import GraphActorCritic
from d2d_baselines import evaluate

ENV_ID, CELLS = "D2DMulticast-v0", 128


def train(steps: int, seed: int, **settings: Any) -> GraphActorCritic:
    torch.manual_seed(seed)
    # Under Gymnasium's default mode, the step after an episode's end ignores its action and pays 0.
    envs = gymnasium.make_vec(ENV_ID, CELLS, observation_mode="graph", autoreset_mode="SameStep", **settings)
    network = GraphActorCritic()
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)
    observations, _ = envs.reset(seed=seed * CELLS)  # cell i takes this seed plus i
    for _ in range(0, steps, CELLS):
        distribution, values = network(observations)
        actions = distribution.sample()
        observations, rewards, *_ = envs.step(actions.numpy())
        error = torch.as_tensor(rewards, dtype=torch.float32) - values
        advantage = (error - error.mean()).detach() / (error.std().item() + 1e-8)
        optimizer.zero_grad()
        (error.square() - advantage * distribution.log_prob(actions)).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimizer.step()
    envs.close()
    return network


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    network = train(args.steps, args.seed)
    print(evaluate({"plain-torch": network.allocate, "ia-stim": "ia-stim"}, ENV_ID, drops=args.drops))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
