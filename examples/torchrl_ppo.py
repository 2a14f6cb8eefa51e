"""Train PPO from TorchRL's parts, and score the agent beside IA-STIM."""

import argparse
import sys
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import flatdim

from d2d_baselines import evaluate

try:
    from tensordict import TensorDict
    from tensordict.nn import NormalParamExtractor, TensorDictModule
    from torchrl.collectors import Collector
    from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
    from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
    from torchrl.objectives import ClipPPOLoss
    from torchrl.objectives.value import GAE
except ModuleNotFoundError:
    sys.exit('TorchRL is not installed; in a clone of d2d-gym, run: pip install ".[torchrl]"')

BATCH, EPOCHS = 512, 8


@dataclass(frozen=True)
class Agent:
    """An actor with the `predict` that `evaluate` calls."""

    actor: ProbabilisticActor

    def predict(self, observations: np.ndarray) -> tuple[np.ndarray, None]:
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return self.actor(TensorDict(observation=observations, batch_size=len(observations)))[
                "action"
            ].numpy(), None


def train(env_id: str, steps: int, seed: int, **settings: Any) -> Agent:
    torch.manual_seed(seed)
    inner = gymnasium.make(env_id, **settings)
    inputs, outputs = flatdim(inner.observation_space), flatdim(inner.action_space)
    env = GymWrapper(inner)
    env.set_seed(seed)

    network = torch.nn.Sequential(MLP(inputs, 2 * outputs, num_cells=[128]), NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["loc", "scale"]),
        in_keys=["loc", "scale"],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(inputs, 1, num_cells=[128]))
    advantage = GAE(gamma=0.5, lmbda=0.5, value_network=critic, average_gae=True)
    objective = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimizer = torch.optim.Adam(objective.parameters(), 1e-3)

    batch = min(steps, BATCH)
    collector = Collector(env, actor, frames_per_batch=batch, total_frames=steps - steps % batch)
    for rollout in collector:
        with torch.no_grad():
            advantage(rollout)
        for _ in range(EPOCHS):
            losses = objective(rollout)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
    collector.shutdown()
    return Agent(actor)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticastSmall-v0", help="an id with a Box action")
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    agent = train(args.env, args.steps, args.seed)
    print(evaluate({"torchrl-ppo": agent, "ia-stim": "ia-stim"}, args.env, drops=args.drops))


if __name__ == "__main__":
    main()
