"""RL Zoo's defaults and the lines of its files mean here what they mean there."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import yaml
from stable_baselines3 import A2C, PPO, TD3
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from d2d_agents import load_agent, make_vec_env, train
from d2d_gym import InputError

SMALL = "D2DMulticastSmall-v0"
BRIEF = f"--env {SMALL} --drops 2 --eval-episodes 2 --eval-freq -1 --no-baselines"
FILE = f"""
CartPole-v1: &defaults
  normalize: true
  n_envs: 2
  n_timesteps: !!float 6.4e1
  policy: 'MlpPolicy'
  n_steps: 16
  batch_size: 32
  n_epochs: 1
  gamma: 0.9
{SMALL}:
  <<: *defaults
  learning_rate: lin_0.001
  clip_range: lin_0.2
  use_sde: True
  env_kwargs: {{groups: 2}}
  policy_kwargs: "dict(log_std_init=-2,
                       activation_fn=nn.ReLU,
                       net_arch=dict(pi=[16], vf=[8]))"
"""


def test_a_file_of_rl_zoo_with_its_default_flags(command):
    Path("ppo.yml").write_text(FILE)
    command(f"train {BRIEF} --algo PPO -conf ppo.yml --device auto --seed -1 -n -1 --num-threads -1 -tb= -i=")
    run = Path("logs/ppo", f"{SMALL}_1")
    model = PPO.load(run / f"{SMALL}.zip")
    assert (model.num_timesteps, model.lr_schedule(0.5), model.clip_range(0.25)) == pytest.approx((64, 0.0005, 0.05))
    assert [type(layer) for layer in model.policy.mlp_extractor.policy_net] == [torch.nn.Linear, torch.nn.ReLU]
    assert yaml.safe_load((run / "args.yml").read_text())["seed"] == model.seed >= 0

    normalizer = VecNormalize.load(run / SMALL / "vecnormalize.pkl", make_vec_env(SMALL, groups=2))
    assert (normalizer.gamma, round(normalizer.obs_rms.count)) == (0.9, 66)
    observation, _ = gymnasium.make(SMALL, groups=2).reset(seed=0)
    action = model.predict(normalizer.normalize_obs(observation), deterministic=True)[0]
    (run / SMALL / "vecnormalize.pkl").unlink()
    assert np.array_equal(load_agent(run).predict(observation, deterministic=True)[0], action)
    assert not np.allclose(model.predict(observation, deterministic=True)[0], action)

    resumed = train(trained_agent=run, n_timesteps=32, drops=2, eval_episodes=2, eval_freq=-1, baselines=False)
    assert round(load_agent(resumed.folder).normalizer.obs_rms.count) == 66 + 34
    assert np.array_equal(
        *(np.load(path / "evaluations.npz")["results"][i] for path, i in ((run, -1), (resumed.folder, 0)))
    )


@pytest.mark.parametrize("value", ["{net_arch:[16]}", "dict(net_arch=[16],optimizer_class=RMSpropTFLike)"])
def test_a2c_takes_policy_kwargs_and_its_library_opens_every_checkpoint(command, value):
    command(f"train {BRIEF} --algo a2c -n 80 -params policy_kwargs:{value}")
    files = list(Path("logs").rglob("*.zip"))
    assert {"untrained_model.zip", "best_model.zip", f"{SMALL}.zip"} <= {file.name for file in files}
    assert {A2C.load(file).policy.action_net.in_features for file in files} == {16}


def test_the_noise_and_train_freq_of_td3(command):
    Path("td3.yml").write_text(
        "default: {n_timesteps: 20, n_envs: 1, train_freq: [1, episode], noise_type: ornstein-uhlenbeck,\n"
        "  noise_std: 0.5,\n"
        "  normalize: \"{'norm_obs': False, 'norm_reward': True}\", policy_kwargs: 'dict(net_arch=[8])'}"
    )
    command(f"train {BRIEF} --algo td3 -conf td3.yml")
    model = TD3.load(f"logs/td3/{SMALL}_1/{SMALL}.zip")
    assert (type(model.action_noise), model.train_freq.unit.value) == (OrnsteinUhlenbeckActionNoise, "episode")


@pytest.mark.parametrize(
    ("algo", "hyperparams", "cause"),
    [
        ("ppo", {"policy": "CnnPolicy"}, "write MlpPolicy"),
        ("masked-ppo", {"policy": "MlpPolicy"}, "use --algo ppo"),
        ("graph-ppo", {"normalize": True}, "remove normalize"),
        ("ppo", {"normalize": "dict(training=False)"}, "not training"),
        ("ppo", {"learning_rate": "lin_fast"}, "learning_rate must be a number"),
        ("ppo", {"policy_kwargs": "dict(net_arch=__import__('os'))"}, "plain values"),
        ("ppo", {"policy_kwargs": "dict(activation_fn=nn.Relo)"}, "unknown activation_fn"),
        ("ppo", {"policy_kwargs": {"net_arch": [-1]}}, "PPO refuses"),
        ("ppo", {"policy_kwargs": 3}, "must be a dict"),
        ("ppo", {"frame_stack": 4}, "train with RL Zoo itself"),
    ],
)
def test_a_line_that_cannot_be_followed_is_refused(tmp_path, algo, hyperparams, cause):
    with pytest.raises(InputError, match=cause):
        train(SMALL, algo=algo, hyperparams=hyperparams, log_folder=tmp_path)
    assert not list(tmp_path.iterdir())
