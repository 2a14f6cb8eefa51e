"""Train RLlib's PPO on a Gymnasium id, and score the agent beside IA-STIM."""

import argparse
import sys
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import Dict
from gymnasium.wrappers import FlattenObservation

from d2d_baselines import evaluate
from d2d_cli.sweeps import local_ray

try:
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.tune import register_env
except ModuleNotFoundError:
    sys.exit('RLlib is not installed; in a clone of d2d-gym, run: pip install ".[rllib]"')

BATCH = 512


def make_env(config: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    """The prefix makes Gymnasium import d2d_gym, which a new Ray worker has not done yet."""
    env = gymnasium.make(f"d2d_gym:{config['id']}", **config["settings"])
    return FlattenObservation(env) if isinstance(env.observation_space, Dict) else env


def train(env_id: str, steps: int, seed: int, runners: int = 0, **settings: Any) -> Any:
    """The trained RLModule."""
    register_env("d2d", make_env)
    batch = min(steps, BATCH)
    algorithm = (
        PPOConfig()
        .environment("d2d", env_config={"id": env_id, "settings": settings}, normalize_actions=False, clip_actions=True)
        .env_runners(num_env_runners=runners)
        .training(train_batch_size_per_learner=batch, minibatch_size=min(batch, 128), num_epochs=4, lr=1e-3, gamma=0.5)
        .debugging(seed=seed)
        .build_algo()
    )
    for _ in range(0, steps, batch):
        algorithm.train()
    module = algorithm.get_module()
    algorithm.stop()
    return module


@dataclass(frozen=True)
class Agent:
    """An RLModule with the `predict` that `evaluate` calls."""

    module: Any

    def predict(self, observations: Any) -> tuple[Any, None]:
        if isinstance(observations, dict):  # in the order of FlattenObservation
            observations = np.hstack([value.reshape(len(value), -1) for _, value in sorted(observations.items())])
        output = self.module.forward_inference({"obs": torch.as_tensor(observations)})
        choice = self.module.get_inference_action_dist_cls().from_logits(output["action_dist_inputs"])
        return choice.to_deterministic().sample(), None


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticastSmall-v0")
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--runners", type=int, default=1, help="sampling processes; 0 samples in this one")
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    with local_ray(cpus=args.runners + 1):
        module = train(args.env, args.steps, args.seed, args.runners)
    print(evaluate({"rllib-ppo": Agent(module), "ia-stim": "ia-stim"}, args.env, drops=args.drops))


if __name__ == "__main__":
    main()
