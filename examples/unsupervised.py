"""Train the GNN on the gradient of the QoS rate, with no environment and no reward, and score it."""

import argparse

import torch

from d2d_agents import GraphActorCritic, torch_score
from d2d_baselines import evaluate
from d2d_gym import Scenario, draw, graph_observation

BATCH, VIOLATION_COST_BPS = 32, 1e6


def train(scenario: Scenario, steps: int, seed: int) -> GraphActorCritic:
    """A step is one drop."""
    torch.manual_seed(seed)
    network = GraphActorCritic()
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)
    for first in range(seed * steps, (seed + 1) * steps, BATCH):
        instance = draw(scenario, seeds=range(first, first + BATCH))
        scores, powers = network(graph_observation(instance))[0].parameters.unbind(dim=-1)  # each [B, C, 1+G]
        shares = torch.nn.functional.pad(scores[..., 1:].mT, (1, 0)).softmax(dim=-1)[..., 1:]  # off has the score 0
        of_largest = 10 ** (5 * (powers.clamp(max=1) - 1))  # an action's unit is 50 dB
        group_w = torch.tensor(instance.limits.group_max_power_w).float()[..., None] * of_largest[..., 1:].mT
        cu_w = torch.tensor(instance.limits.cu_max_power_w).float() * of_largest[..., 0]
        outcome = torch_score(instance, shares, group_w, cu_w, softness_db=0.5)
        unserved = shares.sum(dim=(1, 2)) - outcome.served[:, scenario.channels :].sum(dim=1)
        optimizer.zero_grad()
        ((VIOLATION_COST_BPS * unserved - outcome.qos_rate_bps).mean() / 1e6).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    return network


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=16_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    network = train(Scenario(), args.steps, args.seed)
    print(evaluate({"unsupervised": network.allocate, "ia-stim": "ia-stim"}, drops=args.drops))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
