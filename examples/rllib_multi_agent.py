"""Train RLlib's PPO on the PettingZoo environment, with one policy for all groups, and score it beside IA-STIM."""

import argparse
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from d2d_baselines import evaluate
from d2d_cli.sweeps import local_ray
from d2d_gym import parallel_env

try:
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune import register_env
except ModuleNotFoundError:
    sys.exit('RLlib is not installed; in a clone of d2d-gym, run: pip install ".[rllib]"')

BATCH = 512
SETTINGS: dict[str, Any] = {"channels": 3, "groups": 6, "reward_mode": "difference"}


def train(steps: int, seed: int, runners: int = 0, **settings: Any) -> Any:
    """The trained RLModule. In a step, every group acts."""
    register_env("d2d-groups", lambda config: ParallelPettingZooEnv(parallel_env(**config)))
    batch = min(steps, BATCH)
    algorithm = (
        PPOConfig()
        .environment("d2d-groups", env_config=settings)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .env_runners(num_env_runners=runners)
        .training(train_batch_size_per_learner=batch, minibatch_size=min(batch, 256), num_epochs=4, lr=1e-3, gamma=0.5)
        .debugging(seed=seed)
        .build_algo()
    )
    for _ in range(0, steps, batch):
        algorithm.train()
    module = algorithm.get_module("shared")
    algorithm.stop()
    return module


@dataclass(frozen=True)
class Agent:
    """An RLModule with the `predict` that `evaluate` calls, on one row per group."""

    module: Any

    def predict(self, observations: np.ndarray) -> tuple[np.ndarray, None]:
        output = self.module.forward_inference({"obs": torch.as_tensor(observations)})["action_dist_inputs"]
        choices = self.module.get_inference_action_dist_cls().from_logits(output)
        return choices.to_deterministic().sample().numpy(), None


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--runners", type=int, default=1, help="sampling processes; 0 samples in this one")
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    with local_ray(cpus=args.runners + 1):
        module = train(args.steps, args.seed, args.runners, **SETTINGS)
    policies = {"rllib-shared-ppo": Agent(module), "ia-stim": "ia-stim"}
    print(evaluate(policies, "D2DMulticastMultiAgent-v0", drops=args.drops, **SETTINGS))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
