"""An agent that was trained through wrappers is scored through them."""

import json
from functools import partial

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common import env_util
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from d2d_agents import load_agent, with_wrappers
from d2d_baselines import evaluate
from d2d_gym import InputError
from d2d_gym.evaluation.seeds import held_out_seeds

SMALL, SEQUENTIAL = "D2DMulticastSmall-v0", "D2DMulticastSequential-v0"
CELL = {"groups": 2, "channels": 2, "episode_blocks": 3, "cu_min_sinr_db": None, "group_min_sinr_db": None}
FLAGS = "--env-kwargs groups:2 channels:2 episode_blocks:3 cu_min_sinr_db:null group_min_sinr_db:null"
FLAGS += " --drops 3 --blocks 3 --json"


def environment(env_id=SMALL, **keywords):
    return env_util.make_vec_env(env_id, 1, env_kwargs=CELL, **keywords)


def trained(env, algorithm=PPO, policy="MlpPolicy"):
    keywords = (
        {"buffer_size": 99, "learning_starts": 30}
        if algorithm is SAC
        else {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
    )
    return algorithm(policy, env, seed=0, **keywords).learn(32)


def earned(model):
    """Per held-out drop, in the model's own environment, stepped as Stable-Baselines3 does."""
    env, rates = model.get_env(), []
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    for seed in held_out_seeds(0, 3):
        env.seed(seed)
        observation, state, done, blocks = env.reset(), None, [False], []
        while not done[0]:
            masks = {"action_masks": np.array(env.env_method("action_masks"))} if isinstance(model, MaskablePPO) else {}
            action, state = model.predict(observation, state, deterministic=True, **masks)
            observation, _, done, (info,) = env.step(action)
            blocks += [info["qos_rate_bps"]] * info.get("block_finished", True)
        rates.append(np.mean(blocks))
    assert min(rates) > 0
    return pytest.approx(np.array(rates), rel=1e-5)


def scored(agent, env_id=SMALL, blocks=3):
    return evaluate({"m": agent}, env_id, drops=3, blocks=blocks, **CELL).per_drop_bps["m"]


def test_a_models_own_normalisation_is_applied_and_left_unchanged(tmp_path, caplog):
    model = trained(VecNormalize(environment()))
    count = model.get_env().obs_rms.count
    rates = scored(model)
    assert (model.get_env().obs_rms.count, caplog.messages) == (count, [])
    assert rates == earned(model)
    model.save(tmp_path / "model")
    assert scored(PPO.load(tmp_path / "model")) != earned(model)
    scored(PPO.load(tmp_path / "model"))
    assert caplog.text.count("policy m: it was trained under VecNormalize, but has no statistics") == 2
    with pytest.raises(InputError, match="VecNormalize has no statistics"):
        scored(PPO.load(tmp_path / "model", VecNormalize(environment())))
    with pytest.raises(InputError, match="its wrappers do not"):
        scored(with_wrappers(model, lambda env: env))


def test_a_wrapper_that_keeps_the_spaces_is_not_dropped_in_silence(caplog):
    def wrap(env):
        return gymnasium.wrappers.TransformObservation(env, np.negative, env.observation_space)

    model = trained(environment(wrapper_class=wrap))
    assert (scored(with_wrappers(model, wrap)), caplog.messages) == (earned(model), [])
    assert scored(model) != earned(model)
    assert "policy m: its environment wraps observations" in caplog.text


def test_saved_statistics_and_a_frame_stack(tmp_path, caplog):
    model = trained(VecFrameStack(VecNormalize(environment()), 2))
    model.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
    with pytest.raises(InputError, match=r"policy m: .*with_wrappers"):
        scored(model)
    agent = with_wrappers(
        model, vec_env_wrapper=lambda env: VecFrameStack(VecNormalize.load(tmp_path / "statistics.pkl", env), 2)
    )
    assert (scored(agent), caplog.messages) == (earned(model), [])
    scored(agent, blocks=None)
    assert "m: it remembers earlier blocks, but only the first 1" in caplog.text
    with pytest.raises(InputError, match="has no statistics"):
        scored(with_wrappers(model, vec_env_wrapper=lambda env: VecFrameStack(VecNormalize(env), 2)))


def test_gymnasium_wrappers_of_observations_and_actions():
    def wrap(env):
        return gymnasium.wrappers.RescaleAction(
            gymnasium.wrappers.FrameStackObservation(env, 2), np.float32(-3), np.float32(1)
        )

    model = trained(environment(wrapper_class=wrap))
    assert scored(with_wrappers(model, lambda env: gymnasium.wrappers.TimeLimit(wrap(env), 3))) == earned(model)
    with pytest.raises(InputError, match="ended the episode early"):
        scored(with_wrappers(model, lambda env: gymnasium.wrappers.TimeLimit(wrap(env), 2)))


@pytest.mark.parametrize(
    ("env_id", "train"),
    [
        (SMALL, trained),
        (SMALL, partial(trained, algorithm=SAC)),
        (SMALL, partial(trained, algorithm=RecurrentPPO, policy="MlpLstmPolicy")),
        (SEQUENTIAL, partial(trained, algorithm=MaskablePPO)),
    ],
)
def test_a_plain_model_is_scored_from_the_command_line_on_the_users_word(command, env_id, train):
    model = train(VecNormalize(environment(env_id)))
    model.save("model")
    model.get_env().save("vec_normalize.pkl")
    line = f"evaluate --env {env_id} {FLAGS} --policy model.zip"
    assert "--allow-pickle" in command(line, status=2).err
    assert "add :vecnormalize=FILE" in command(f"{line} --allow-pickle", status=2).err
    printed = command(f"{line}:vecnormalize=vec_normalize.pkl --allow-pickle", status=0)
    (scores,) = json.loads(printed.out).values()
    assert scores["qos_rate_bps"] == pytest.approx(earned(model).expected.mean(), rel=1e-5)
    assert printed.err == "model.zip: step 32 of 32\n"


def test_nothing_is_unpickled_without_that_word(command, tmp_path):
    class Marks:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    model = trained(environment())
    model.mark = Marks()
    model.save("model")
    (tmp_path / "sweep.yaml").write_text("policies: ['model.zip:allow_pickle=true']")
    command("sample -o cell.npz")
    for line in (
        "solve cell.npz --policy model.zip",
        "render -o c.png --policy model.zip",
        "train -i model.zip",
        "sweep sweep.yaml",
    ):
        command(line, status=2)
    assert not (tmp_path / "unpickled").exists()
    load_agent("model.zip", allow_pickle=True)
    assert (tmp_path / "unpickled").exists()
