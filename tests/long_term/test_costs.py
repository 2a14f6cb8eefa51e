"""The costs in `info` and in reports, against counts made in plain loops."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from d2d_baselines import evaluate
from d2d_cli.flags import pairs
from d2d_cli.sweeps.shipping import receive_task, shipped_id, shipped_settings
from d2d_gym import InputError, UniformInfo, parallel_env, parallel_vector_env, register_task
from d2d_gym.tasks.presets import PRESETS

SMALL = "D2DMulticastSmall-v0"
SOURCE = "def groups_on(instance, allocation, outcome):\n    return (allocation.channel >= 0).sum(axis=1)\n"


def groups_on(instance, allocation, outcome):
    return (allocation.channel >= 0).sum(axis=1)


def count_on(info):
    return np.count_nonzero(info["group_sinr_db"] > -200)


def random_steps(env, count):
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample())[-1] for _ in range(count)]


@pytest.mark.parametrize("cells", [None, 7])
def test_each_cost_counts_its_own_and_is_a_mean_over_cells(cells):
    infos = random_steps(gymnasium.make(SMALL, costs={"on": groups_on}, cells=cells), 5)
    for info in infos:
        counts = info["cu_violation"].sum(), info["group_violation"].sum(), count_on(info)
        costs = info["cost_cu"], info["cost_group"], info["cost_on"]
        assert costs == pytest.approx(np.divide(counts, cells or 1))
        assert info["cost"] == pytest.approx(info["cost_cu"] + info["cost_group"])
        assert all(cost.dtype == np.float64 for cost in costs)
    assert 0 < sum(info["cost_cu"] for info in infos) != sum(info["cost_group"] for info in infos) > 0


@pytest.mark.parametrize("settings", [{}, {"cells": 7}, {"mobility": True, "delay_blocks": 3}], ids=str)
def test_the_steps_of_a_sequential_block_add_up_to_its_costs(settings):
    env = gymnasium.make(SMALL, sequential=True, costs={"on": groups_on}, min_mean_rate_bps=3e6, **settings)
    infos, cells = random_steps(env, 4 * 6), settings.get("cells", 1)
    ends = [info for info in infos if info["block_finished"]]
    lacking = np.maximum(1 - ends[-1]["group_mean_rate_bps"] / 3e6, 0).sum()
    expected = {
        "cost_group": sum(info["group_violation"].sum() for info in ends),
        "cost_cu": sum(info["cu_violation"].sum() for info in ends),
        "cost_on": sum(map(count_on, ends)),
        "cost_min_rate": len(ends) * lacking,
    }
    assert len(ends) == 4 and expected["cost_on"] > 0 and bool(settings) == any(info["cost"] for info in ends)
    assert [info["cost"] for info in infos] == [info["violations"] for info in infos]
    for key, total in expected.items():
        assert sum(info[key] for info in infos) == pytest.approx(total / cells), key


def test_sequential_environments_of_a_batch_are_each_charged_at_their_own_last_turn():
    envs = gymnasium.make_vec(SMALL, 2, sequential=True, costs={"block": lambda *_: [1, 10]})
    envs.reset(seed=0)
    envs.step(np.zeros(2, int))
    envs.reset(options={"reset_mask": np.array([False, True])})
    costs = [envs.step(np.zeros(2, int))[-1]["cost_block"].tolist() for _ in range(6)]
    assert costs == [[0, 0]] * 4 + [[1, 0], [0, 10]]


def test_every_agent_is_told_the_costs_of_all():
    env = UniformInfo(parallel_env(env_id=SMALL, agents="groups", costs={"on": groups_on}))
    assert env.reset(seed=0)[1]["group_0"]["cost_on"] == 0
    infos = env.step({agent: n % 2 for n, agent in enumerate(env.agents)})[-1]
    assert [info["cost_on"] for info in infos.values()] == [3] * 6
    envs = parallel_vector_env(env_id=SMALL, num_envs=2, agents="groups", costs={"on": groups_on})
    envs.reset(seed=0)
    assert envs.step(np.array([[1, 1, 0, 0, 0, 0], [1] * 6]))[-1]["cost_on"].tolist() == [2, 6]


@pytest.mark.parametrize("settings", [{}, {"sequential": True}], ids=str)
def test_a_report_has_the_mean_per_block(settings):
    given = {"costs": {"on": groups_on}, "min_mean_rate_bps": 3e6, "episode_blocks": 4} | settings
    report = evaluate(["ia-stim", "cellular-only"], SMALL, drops=3, **given)
    groups = report.per_link().query("policy == 'ia-stim' and kind == 'group'")
    mean_bps = (groups["rate_bps"] * groups["served"]).to_numpy().reshape(3, 4, 6).mean(axis=1)
    assert report["ia-stim"]["cost_on"] == pytest.approx((groups["channel"] >= 0).sum() / 12)
    assert report["ia-stim"]["cost_min_rate"] == pytest.approx(np.maximum(1 - mean_bps / 3e6, 0).sum() / 3)
    assert (report["cellular-only"]["cost_on"], report["cellular-only"]["cost_min_rate"]) == (0, 6)
    assert "cost_on" in str(report)


@pytest.mark.parametrize(
    ("costs", "cause"),
    [
        (groups_on, "costs takes functions by name"),
        ({"on": 3}, "setting costs cannot be"),
        ({"cu": groups_on}, "cost_cu is one of our costs"),
        ({"min_rate": groups_on}, "cost_min_rate is one of our costs"),
        ({"a b": groups_on}, "letters, digits and _"),
        ({"on": "missing.py:groups_on"}, "setting costs: there is no file missing.py"),
        ({"on": "math:sqrt"}, r"must be a function of \(instance, allocation, outcome\)"),
        *(
            ({"on": lambda *_, value=value: value}, r"^the cost on must return one finite number per instance \(1\).*$")
            for value in (np.nan, None, "many", np.ones((3, 3)), {})
        ),
    ],
)
def test_a_bad_cost_is_refused(costs, cause):
    with pytest.raises(InputError, match=cause):
        random_steps(gymnasium.make(SMALL, costs=costs), 1)


@pytest.mark.parametrize("text", ["{a:f.py:x,b:m:y}", "{a: 'f.py:x', 'b':m:y}", "dict(a='f.py:x', b='m:y')"])
def test_a_command_line_names_costs(text):
    assert pairs([f"costs:{text}"]) == {"costs": {"a": "f.py:x", "b": "m:y"}}


def test_a_command_takes_a_cost_and_a_reward_from_a_file(command):
    Path("of_a_command.py").write_text(SOURCE)
    settings = "costs:{on:of_a_command.py:groups_on} reward:of_a_command.py:groups_on"
    scores = json.loads(command(f"evaluate --env {SMALL} --policy ia-stim --drops 3 --json --env-kwargs {settings}"))
    assert scores["ia-stim"]["cost_on"] == scores["ia-stim"]["reward"] >= scores["ia-stim"]["groups_served"] > 0


def test_a_sweep_ships_the_file_of_a_cost_and_no_address_of_a_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "of_a_sweep.py").write_text(SOURCE)
    costs = {"on": f"{tmp_path}/of_a_sweep.py:groups_on"}
    theirs, needs = shipped_settings({"costs": costs})
    assert (theirs, needs.files) == ({"costs": {"on": "of_a_sweep.py:groups_on"}}, {"of_a_sweep.py": SOURCE.encode()})
    register_task("WithCosts-v0", costs=costs | {"also": groups_on})
    text, preset, _ = shipped_id("of_a_sweep.py:WithCosts-v0")
    assert preset == theirs
    assert PRESETS[receive_task(text, preset)]["costs"] == theirs["costs"] | {"also": groups_on}


@pytest.mark.parametrize("setting", ["costs", "reward"])
def test_a_users_function_that_writes_to_its_arguments_changes_no_score(setting):
    def in_mbps(instance, allocation, outcome):
        outcome.rate_bps[:] /= 1e6
        return outcome.rate_bps.sum(axis=1)

    given = {"costs": {"mbps": in_mbps}} if setting == "costs" else {"reward": in_mbps}
    plain, changed = (evaluate("ia-stim", SMALL, drops=2, **settings)["ia-stim"] for settings in ({}, given))
    assert changed["group_rate_bps"] == plain["group_rate_bps"]
