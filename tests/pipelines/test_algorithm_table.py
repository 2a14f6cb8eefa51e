"""Each cell of the table in docs/pipelines.md, tried as the page states it."""

import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import yaml
from ids import ALL_IDS, PARALLEL_IDS, VEHICLE_IDS
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from torch.optim.optimizer import register_optimizer_step_post_hook

from benchmarks.leaderboard import results
from d2d_agents import GraphPolicy, make_vec_env
from d2d_agents.catalogue import recipe_for
from d2d_baselines import evaluate
from d2d_cli.sweeps import local_ray
from d2d_gym.control.actions import ACTION_MODES
from d2d_gym.tasks.catalogue import settings_for

PAGE = (Path(__file__).parents[2] / "docs" / "pipelines.md").read_text(encoding="utf-8")
SECTION = PAGE.split("## Algorithm by environment")[1].split("\n#")[0]
HEAD, _, *BODY = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in SECTION.splitlines() if "|" in line]
ROWS = [dict(zip(HEAD, cells, strict=True)) for cells in BODY]
ON_POLICY = {"n_steps": 4, "batch_size": 4, "n_epochs": 1}
OFF_POLICY = {"buffer_size": 200, "learning_starts": 2, "batch_size": 4, "train_freq": 4}
SB3 = {
    "Graph PPO": (PPO, ON_POLICY),
    "PPO": (PPO, ON_POLICY),
    "SAC": (SAC, OFF_POLICY),
    "TD3": (TD3, OFF_POLICY),
    "DQN": (DQN, OFF_POLICY),
    "MaskablePPO": (MaskablePPO, ON_POLICY),
}
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['Environment']} {row['Setting']}".strip())


def task_in(row):
    return row["Environment"], yaml.safe_load(f"{{{row['Setting']}}}")


def is_ratio(cell):
    return re.fullmatch(r"\d\.\d\d", cell) is not None


def trains(cell):
    return cell == "runs" or is_ratio(cell)


def assert_scored(agent, env_id, settings):
    assert 0 < evaluate({"agent": agent}, env_id, drops=2, blocks=1, **settings)["agent"]["sum_rate_bps"] < np.inf


@pytest.fixture
def updates():
    """Gains an entry for each step of any torch optimizer: whether it had a gradient that is finite and not zero."""
    seen = []

    def note(optimizer, *_):
        gradients = [p.grad for group in optimizer.param_groups for p in group["params"] if p.grad is not None]
        seen.append(0 < sum(float(gradient.norm()) for gradient in gradients) < np.inf)

    handle = register_optimizer_step_post_hook(note)
    yield seen
    handle.remove()


def test_the_table_has_every_id_and_mode_and_no_untried_column():
    assert HEAD[2:] == [*SB3, "RLlib PPO", "TorchRL"]
    assert {row["Environment"] for row in ROWS} == set(ALL_IDS)
    modes = {f"action_mode: {mode}" for mode in ACTION_MODES}
    modes |= {f"observation_mode: {mode}" for mode in ("dict", "compact", "graph")}
    assert {row["Setting"] for row in ROWS} >= modes


def test_the_tables_ratios_are_the_measured_ones():
    labels = {"Graph PPO": "graph-ppo", "MaskablePPO": "masked-ppo"}
    scripts = {"RLlib PPO": "rllib_single_agent.py", "TorchRL": "torchrl_ppo.py"}
    ratios = [(row["Environment"], column, row[column]) for row in ROWS for column in HEAD if is_ratio(row[column])]
    assert len(ratios) >= 10
    for env_id, column, ratio in ratios:
        if column in scripts:
            assert re.search(rf"^\| `{scripts[column]}` \|[^|]*\| {ratio} \|", PAGE, re.MULTILINE)
        else:
            stored = results.read_task(env_id)
            agent, ia_stim = (
                results.scores_of(stored[key]) for key in (labels.get(column, f"stock {column}"), "ia-stim")
            )
            assert ratio == f"{agent.mean() / ia_stim.mean():.2f}", (env_id, column)


@pytest.mark.slow
@each_row
@pytest.mark.parametrize("column", SB3)
def test_stable_baselines3(row, column, updates):
    (env_id, settings), (algorithm, keywords) = task_in(row), SB3[column]

    def train():
        env = make_vec_env(env_id, **settings) if env_id in PARALLEL_IDS else gymnasium.make(env_id, **settings)
        if column == "Graph PPO":
            return algorithm(GraphPolicy, env, policy_kwargs={"rounds": 1}, seed=0, **keywords).learn(12)
        policy = "MultiInputPolicy" if isinstance(env.observation_space, gymnasium.spaces.Dict) else "MlpPolicy"
        tiny = {"net_arch": [4], "activation_fn": torch.nn.Tanh}  # so few ReLUs might all be dead
        rate = 1e-6  # with 100,000 inputs, one update at the usual rate saturates them
        return algorithm(policy, env, learning_rate=rate, policy_kwargs=tiny, seed=0, **keywords).learn(12)

    if row[column] == "no":
        refusals = r"as action spaces|does not support action masking|GraphPolicy needs|the graph network needs"
        with pytest.raises((AssertionError, ValueError), match=refusals):
            train()
        return
    assert trains(row[column])
    assert_scored(train(), env_id, settings)
    assert updates and all(updates)


@pytest.fixture(scope="module")
def ray_on_loopback():
    with local_ray(1) as address:
        yield address


@pytest.mark.pipelines
@each_row
def test_rllib(row, example, ray_on_loopback, updates):
    env_id, settings = task_in(row)
    assert trains(row["RLlib PPO"])
    if env_id in PARALLEL_IDS:
        script = example("rllib_multi_agent")
        agent = script.Agent(script.train(12, 0, env_id=env_id, **settings))
    else:
        agent = example("rllib_single_agent").train(env_id, 12, 0, graph=trains(row["Graph PPO"]), **settings)
    assert_scored(agent, env_id, settings)
    assert updates and all(updates)


@pytest.mark.pipelines
@each_row
def test_torchrl(row, example, updates):
    from torchrl.envs import GymWrapper, check_env_specs

    env_id, settings = task_in(row)
    if env_id in PARALLEL_IDS:  # test_torchrl_env.py checks their specs
        task = settings_for(env_id, settings)
        recipe = recipe_for("mappo", env_id, task, {"n_timesteps": 4, "n_envs": 2, "n_steps": 2})
        learner = recipe.learner(task, 0, "cpu", Logger(None, []))
        learner.learn(4, lambda: True)
        agent = recipe.agent(learner.network, task)
    else:
        env = GymWrapper(inner := gymnasium.make(env_id, **settings).unwrapped)
        check_env_specs(env, seed=0)
        episode = env.rollout(1000)
        assert len(episode) == inner.task.settings.episode_blocks * inner.task.control.steps_per_block
        assert episode["next", "truncated"][-1]
        assert episode["next", "terminated"].sum() == (env_id in VEHICLE_IDS)
        if row["TorchRL"] == "steps":
            return
        agent = example("torchrl_ppo").train(env_id, 12, 0, **settings).allocate
    assert trains(row["TorchRL"])
    assert_scored(agent, env_id, settings)
    assert updates and all(updates)
