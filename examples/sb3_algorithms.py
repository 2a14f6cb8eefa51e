"""Train PPO, SAC or DQN from Stable-Baselines3, and score the agent beside IA-STIM."""

import argparse

import gymnasium
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

from d2d_agents import make_vec_env
from d2d_baselines import evaluate

JOINT, SEQUENTIAL = "D2DMulticastSmall-v0", "D2DMulticastSequential-v0"


def build(algo: str, env_id: str, seed: int) -> BaseAlgorithm:
    if algo == "ppo":  # eight cells, stepped as one batch
        return PPO("MlpPolicy", make_vec_env(env_id, n_envs=8), n_steps=64, seed=seed)
    env = gymnasium.make(env_id)
    if algo == "sac":
        return SAC("MlpPolicy", env, buffer_size=50_000, seed=seed)
    return DQN("MlpPolicy", env, buffer_size=50_000, seed=seed)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algo", choices=["ppo", "sac", "dqn"], default="ppo")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    env_id = SEQUENTIAL if args.algo == "dqn" else JOINT  # DQN needs a Discrete action
    model = build(args.algo, env_id, args.seed).learn(args.steps)
    print(evaluate({args.algo: model, "ia-stim": "ia-stim"}, env_id, drops=args.drops))


if __name__ == "__main__":
    main()
