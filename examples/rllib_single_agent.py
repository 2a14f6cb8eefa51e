"""Train the graph network with RLlib's PPO, and score it beside IA-STIM."""

import argparse
import sys
from typing import Any

import gymnasium
import torch

from d2d_agents import GraphActorCritic, JointActionDistribution
from d2d_baselines import evaluate
from d2d_cli.sweeps import local_ray

try:
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.distribution.torch.torch_distribution import TorchDeterministic, TorchDistribution
    from ray.rllib.core.rl_module.apis import ValueFunctionAPI
    from ray.rllib.core.rl_module.rl_module import RLModuleSpec
    from ray.rllib.core.rl_module.torch import TorchRLModule
    from ray.tune import register_env
except ModuleNotFoundError:
    sys.exit('RLlib is not installed; in a clone of d2d-gym, run: pip install ".[rllib]"')

CELLS, BATCH = 32, 128


class JointActions(TorchDistribution):
    def _get_torch_distribution(self, parameters: torch.Tensor) -> JointActionDistribution:
        return JointActionDistribution(parameters)

    @classmethod
    def from_logits(cls, logits: torch.Tensor, **_: Any) -> "JointActions":
        return cls(logits)

    def to_deterministic(self) -> TorchDeterministic:
        return TorchDeterministic(self._dist.mode)

    @staticmethod
    def required_input_dim(space: Any, **_: Any) -> int:
        raise TypeError("the action space does not tell C and G, so RLlib's own networks cannot feed this distribution")


class GraphModule(TorchRLModule, ValueFunctionAPI):
    def setup(self) -> None:
        self.network, self.action_dist_cls = GraphActorCritic(), JointActions

    def _forward(self, batch: dict[str, Any], **_: Any) -> dict[str, torch.Tensor]:
        return {"action_dist_inputs": self.network(batch["obs"])[0].parameters}

    def compute_values(self, batch: dict[str, Any], embeddings: Any = None) -> torch.Tensor:
        return self.network(batch["obs"])[1]


def make_env(config: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    """The prefix makes Gymnasium import d2d_gym, which a new Ray worker has not done yet."""
    return gymnasium.make(f"d2d_gym:{config['id']}", **{"observation_mode": "graph"} | config["settings"])


def train(env_id: str, steps: int, seed: int, runners: int = 0, **settings: Any) -> GraphActorCritic:
    register_env("d2d", make_env)
    batch = min(steps, BATCH)
    algorithm = (
        PPOConfig()
        .environment("d2d", env_config={"id": env_id, "settings": settings}, normalize_actions=False)
        .env_runners(num_env_runners=runners, num_envs_per_env_runner=min(batch, CELLS))
        .rl_module(rl_module_spec=RLModuleSpec(GraphModule))
        .training(train_batch_size_per_learner=batch, minibatch_size=batch, num_epochs=1)
        .training(lr=3e-3, grad_clip=0.5, gamma=0.0, use_kl_loss=False)
        .debugging(seed=seed)
        .build_algo()
    )
    for _ in range(0, steps, batch):
        algorithm.train()
    network = algorithm.get_module().network
    algorithm.stop()
    return network


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticast-v0", help="an id of the joint task")
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--runners", type=int, default=0, help="sampling processes; 0 samples in this one")
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    with local_ray(cpus=args.runners + 1):
        network = train(args.env, args.steps, args.seed, args.runners)
    print(evaluate({"rllib-ppo": network.allocate, "ia-stim": "ia-stim"}, args.env, drops=args.drops))


if __name__ == "__main__":
    main()
