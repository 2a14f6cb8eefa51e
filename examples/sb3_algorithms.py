"""Train PPO, SAC, TD3 or DQN from Stable-Baselines3 on a task that it can learn, and score it beside IA-STIM."""

import argparse
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from d2d_agents import GraphPolicy, make_vec_env
from d2d_baselines import evaluate

TASKS: dict[str, dict[str, Any]] = {
    "ppo": {"env_id": "D2DMulticast-v0", "observation_mode": "graph"},
    "sac": {"env_id": "D2DMulticastSequential-v0", "action_mode": "continuous"},
    "td3": {"env_id": "D2DMulticastSequential-v0", "action_mode": "continuous"},
    "dqn": {"env_id": "D2DMulticastSequential-v0"},
}


def build(algo: str, env: VecEnv, seed: int) -> BaseAlgorithm:
    if algo == "ppo":
        return PPO(GraphPolicy, env, n_steps=8, batch_size=128, n_epochs=1, gamma=0, learning_rate=3e-3, seed=seed)
    shared: dict[str, Any] = {"buffer_size": 50_000, "learning_rate": 1e-3, "gamma": 0.8, "seed": seed}
    if algo == "sac":
        return SAC("MlpPolicy", env, ent_coef=0.02, **shared)
    if algo == "td3":
        zeros = np.zeros(env.action_space.shape or ())
        return TD3("MlpPolicy", env, action_noise=NormalActionNoise(zeros, zeros + 0.25), **shared)
    return DQN("MlpPolicy", env, train_freq=1, target_update_interval=2_000, **shared)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algo", choices=TASKS, default="ppo")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--drops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    env = make_vec_env(n_envs=16, **TASKS[args.algo])  # sixteen cells, stepped as one batch
    model = build(args.algo, env, args.seed).learn(args.steps)
    print(evaluate({args.algo: model, "ia-stim": "ia-stim"}, drops=args.drops, **TASKS[args.algo]))


if __name__ == "__main__":
    torch.set_num_threads(1)  # on a busy machine, more threads are far slower
    main()
