"""Train sb3-contrib's MaskablePPO on the sequential task, and score the agent beside IA-STIM."""

import argparse

import torch
from sb3_contrib import MaskablePPO

from d2d_agents import make_vec_env
from d2d_baselines import evaluate

ENV_ID = "D2DMulticastSequential-v0"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    # No wrapper is needed: the environment has action_masks(), and evaluate passes the masks to predict.
    model = MaskablePPO("MlpPolicy", make_vec_env(ENV_ID, n_envs=8), n_steps=64, gamma=0.9, seed=args.seed)
    model.learn(args.steps)
    print(evaluate({"maskable-ppo": model, "ia-stim": "ia-stim"}, ENV_ID, drops=args.drops))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
