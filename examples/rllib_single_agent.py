"""Train RLlib's PPO, with the GNN or on the sequential task with its own, and score it beside IA-STIM."""

import argparse
import sys
from dataclasses import dataclass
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
    from ray.rllib.utils.torch_utils import convert_to_torch_tensor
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


@dataclass(frozen=True)
class Agent:
    """Any RLModule, with the `predict` that `evaluate` calls."""

    module: Any

    @torch.no_grad()
    def predict(self, observations: Any) -> tuple[Any, None]:
        output = self.module.forward_inference({"obs": convert_to_torch_tensor(observations)})
        choice = self.module.get_inference_action_dist_cls().from_logits(output["action_dist_inputs"])
        return choice.to_deterministic().sample(), None


def make_env(config: dict[str, Any]) -> gymnasium.Env[Any, Any]:
    """The prefix makes Gymnasium import d2d_gym, which a new Ray worker has not done yet."""
    return gymnasium.make(f"d2d_gym:{config['id']}", **config["settings"])


def train(env_id: str, steps: int, seed: int, runners: int = 0, graph: bool = True, **settings: Any) -> Agent:
    register_env("d2d", make_env)
    batch = min(steps, BATCH)
    config = (
        PPOConfig()
        .environment("d2d", env_config={"id": env_id, "settings": settings}, normalize_actions=False, clip_actions=True)
        .env_runners(num_env_runners=runners, num_envs_per_env_runner=min(batch, CELLS))
        .training(train_batch_size_per_learner=batch, minibatch_size=batch, num_epochs=4, lr=1e-3, gamma=0.5)
        .debugging(seed=seed)
    )
    if graph:
        config.rl_module(rl_module_spec=RLModuleSpec(GraphModule))
        config.training(num_epochs=1, lr=3e-3, grad_clip=0.5, gamma=0.0, use_kl_loss=False)
    algorithm = config.build_algo()
    for _ in range(0, steps, batch):
        algorithm.train()
    module = algorithm.get_module()
    algorithm.stop()
    return Agent(module)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticast-v0")
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--runners", type=int, default=0, help="sampling processes; 0 samples in this one")
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    graph = args.env != "D2DMulticastSequential-v0"
    settings: dict[str, Any] = {"observation_mode": "graph"} if graph else {}
    with local_ray(cpus=args.runners + 1):
        agent = train(args.env, args.steps, args.seed, args.runners, graph, **settings)
    print(evaluate({"rllib-ppo": agent, "ia-stim": "ia-stim"}, args.env, drops=args.drops, **settings))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
