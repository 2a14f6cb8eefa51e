"""Train the GNN with PPO from TorchRL's parts, and score it beside IA-STIM."""

import argparse
import sys
from typing import Any

import gymnasium
import torch

from d2d_agents import GraphActorCritic, JointActionDistribution
from d2d_baselines import evaluate

try:
    from tensordict.nn import TensorDictModule
    from torchrl.collectors import Collector
    from torchrl.envs import GymWrapper
    from torchrl.modules import ProbabilisticActor
    from torchrl.objectives import ClipPPOLoss
except ModuleNotFoundError:
    sys.exit('TorchRL is not installed; in a clone of d2d-gym, run: pip install ".[torchrl]"')

CELLS, BATCH = 64, 128


class Heads(torch.nn.Module):
    """The network with tensors in and out, as a TensorDictModule needs it."""

    def __init__(self, network: GraphActorCritic) -> None:
        super().__init__()
        self.network = network

    def forward(self, harm: torch.Tensor, links: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        distribution, value = self.network({"harm": harm, "links": links})
        return distribution.parameters, value.unsqueeze(-1)


def train(env_id: str, steps: int, seed: int, **settings: Any) -> GraphActorCritic:
    torch.manual_seed(seed)
    cells = min(steps, CELLS)
    settings |= {"observation_mode": "graph"}
    env = GymWrapper(gymnasium.make_vec(env_id, cells, autoreset_mode="SameStep", **settings))
    env.set_seed(seed * cells)

    network = GraphActorCritic()
    heads = TensorDictModule(Heads(network), ["harm", "links"], ["parameters", "state_value"])
    actor = ProbabilisticActor(heads, ["parameters"], distribution_class=JointActionDistribution, return_log_prob=True)
    objective = ClipPPOLoss(actor, heads, entropy_bonus=False, normalize_advantage=True, functional=False)
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)

    batch = min(steps, BATCH)
    total = steps - steps % batch
    collector = Collector(env, actor, frames_per_batch=batch, total_frames=total, auto_register_policy_transforms=False)
    for rollout in collector:
        played = rollout.reshape(-1)
        # On a static id an action does not change the next block, so a step's reward is its whole return.
        played["value_target"] = played["next", "reward"]
        played["advantage"] = played["value_target"] - played["state_value"]
        losses = objective(played)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimizer.step()
    collector.shutdown()
    return network


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticast-v0", help="an id of the joint task")
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    network = train(args.env, args.steps, args.seed)
    print(evaluate({"torchrl-ppo": network.allocate, "ia-stim": "ia-stim"}, args.env, drops=args.drops))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
