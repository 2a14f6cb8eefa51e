"""Train BenchMARL's MAPPO on a task with agents, and score it beside IA-STIM."""

import argparse
import sys
import tempfile
from typing import Any

import numpy as np
import torch

from d2d_baselines import evaluate

try:
    from benchmarl.algorithms import MappoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig
    from tensordict import TensorDict
    from torchrl.envs import ExplorationType, set_exploration_type

    from d2d_agents.marl.benchmarl_task import BenchMARLTask
except ModuleNotFoundError:
    sys.exit('BenchMARL is not installed; in a clone of d2d-gym, run: pip install ".[benchmarl]"')

ENVS, BLOCKS_PER_ROUND = 64, 640


class Agent:
    """BenchMARL's policy with `predict`. `evaluate` gives it one row per agent of each drop."""

    def __init__(self, experiment: Experiment) -> None:
        self.policy = experiment.policy
        self.n_agents = len(experiment.group_map["agents"])

    def predict(self, observations: np.ndarray) -> tuple[np.ndarray, None]:
        by_agent = torch.tensor(observations).unflatten(0, (-1, self.n_agents))
        seen = TensorDict({"agents": TensorDict({"observation": by_agent}, by_agent.shape[:2])}, len(by_agent))
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return self.policy(seen)["agents", "action"].flatten(0, 1).numpy(), None


def train(env_id: str, steps: int, seed: int, folder: str, **settings: Any) -> Agent:
    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = steps
    config.on_policy_n_envs_per_worker = ENVS
    config.on_policy_collected_frames_per_batch = BLOCKS_PER_ROUND
    config.on_policy_minibatch_size = 64
    config.on_policy_n_minibatch_iters = 3
    config.gamma = 0.5
    config.lr = 2e-3
    config.evaluation = False
    config.loggers = ["csv"]
    config.save_folder = folder
    model = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.ReLU)
    experiment = Experiment(BenchMARLTask(env_id, **settings), MappoConfig.get_from_yaml(), model, seed, config)
    experiment.run()
    return Agent(experiment)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="D2DMulticastMultiAgent-v0", help="an id that has agents")
    parser.add_argument("--steps", type=int, default=64_000)
    parser.add_argument("--drops", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    with tempfile.TemporaryDirectory() as folder:
        agent = train(args.env, args.steps, args.seed, folder)
    print(evaluate({"benchmarl-mappo": agent, "ia-stim": "ia-stim"}, args.env, drops=args.drops))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
