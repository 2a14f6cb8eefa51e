"""A user's own task: its id on every face and in every command, its demand, and wrappers that would change it."""

import json
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from parts.combined import CELLS, ID, TINY, Game
from stable_baselines3.common.vec_env import VecEnvWrapper

from d2d_agents import load_agent, make_vec_env, train, with_wrappers
from d2d_baselines import evaluate, make_policy
from d2d_cli.sweeps import run_sweep
from d2d_cli.sweeps.planning import plan_sweep
from d2d_cli.sweeps.worker import run_trial
from d2d_gym import Allocation, Demand, InputError, Scenario, draw, make_instance, parallel_env, register_task
from d2d_gym.radio.sites.site import Site
from d2d_gym.radio.sites.site_file import write_site
from d2d_gym.tasks.presets import PRESETS, SHIPPED_IDS

MODULE = '''
import numpy as np
from d2d_gym import Allocation, parallel_env, Demand, register_task

FILE_BITS = 30_000


class Files(Demand):
    """Each group has one file to send, in blocks of 10 ms. A block is worth the share of a file that it sends."""

    def __init__(self, count, size):
        super().__init__(count, size)
        self.left_bits = np.zeros((count, size.groups))

    def reset(self, row, rng):
        self.left_bits[row] = FILE_BITS

    def sent_bits(self, outcome):
        return np.minimum(self.left_bits, 0.01 * outcome.served_rate_bps[:, outcome.channels :])

    def value(self, allocation, outcome):
        return self.sent_bits(outcome).sum(axis=1) / FILE_BITS

    def advance(self, rows, allocation, outcome):
        self.left_bits[rows] -= self.sent_bits(outcome)[rows]

    def group_weights(self):
        return self.left_bits / FILE_BITS

    def measures(self):
        return {"groups_done": (self.left_bits < 1e-6).sum(axis=1)}


register_task("Files-v0", demand=Files, episode_blocks=3)
register_task("TinyFiles-v0", base="Files-v0", channels=2, groups=3, receivers=2)
'''
OWN_ID = "my_files:TinyFiles-v0"
TINY_PPO = {"n_timesteps": 16, "n_envs": 2, "n_steps": 4, "batch_size": 8}


def forget_own_tasks():
    sys.modules.pop("my_files", None)
    sys.modules.pop("loss", None)
    for env_id in [env_id for env_id in PRESETS if env_id not in SHIPPED_IDS]:
        del PRESETS[env_id], gymnasium.registry[env_id]


@pytest.fixture(autouse=True)
def _in_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_files.py").write_text(MODULE)
    yield
    forget_own_tasks()


def lone_links():
    """At full power, the two groups send 16,000 and 32,000 bits in a block."""
    gains = np.tile(np.diag([3.0, 15.0]), (3, 1, 1))
    return make_instance(gains=gains, gain_axes="tx-rx", noise_w=1, bandwidth_hz=800e3, group_max_power_w=1)


BOTH_AT_FULL_POWER = np.array([-1, 1, 1, -1, 1, 1, -1])


def test_a_demand_worked_by_hand():
    env = gymnasium.make("my_files:Files-v0", instances=lone_links(), group_weight=[1, 2])
    env.reset(seed=0)
    weights, steps = [], []
    for _ in range(3):
        weights.append(env.unwrapped.instance.utility.group_weight[0])
        steps.append(env.step(BOTH_AT_FULL_POWER))
    _, rewards, _, ends, infos = zip(*steps, strict=True)
    assert rewards == pytest.approx([16 / 30 + 1, 14 / 30, 0]) and ends == (False, False, True)
    np.testing.assert_allclose(weights, [[1, 2], [14 / 30, 0], [0, 0]], atol=1e-9)
    assert [info["groups_done"] for info in infos] == [1, 2, 2]
    assert [info["qos_rate_bps"] for info in infos] == pytest.approx([1.6e6 + 2 * 3.2e6] * 3)


def test_evaluate_reports_that_episode():
    report = evaluate("full-power", "my_files:Files-v0", instances=lone_links())
    assert (report["full-power"]["reward"], report["full-power"]["groups_done"]) == pytest.approx((2 / 3, 2))
    assert [cell.strip() for cell in str(report).split("|")[2:5]] == ["Reward", "vs IA-STIM", "groups_done"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make(OWN_ID).reset(seed=3)[0],
        lambda: gymnasium.make_vec(OWN_ID, 2).reset(seed=2)[0][1],
        lambda: make_vec_env(OWN_ID, 2, seed=2).reset()[1],
        lambda: make_vec_env(OWN_ID, 2, seed=2, wrapper_class=gymnasium.Wrapper).reset()[1],
        lambda: make_vec_env("my_files.py:tinyfiles-v0", seed=3).reset()[0],
    ],
)
def test_each_face_imports_the_module_and_makes_the_task(make):
    observation = make()
    spelt_out = gymnasium.make(ID, demand="my_files:Files", **TINY)
    np.testing.assert_array_equal(observation, spelt_out.reset(seed=3)[0])


@pytest.mark.parametrize(
    "settings",
    [
        {"agents": "groups"},
        {"agents": "groups", "reward_mode": "difference"},
        {"sequential": True},
        CELLS | {"mobility": True, "delay_blocks": 1, "history": 2},
        CELLS | {"agents": "cells"},
        CELLS | {"agents": "groups"},
    ],
)
def test_the_demand_goes_with_the_other_parts(settings):
    game, value, ended = Game(settings, OWN_ID), 0, False
    policy = make_policy("marginal-greedy", game.env, cu_margin_db=10)
    game.reset(seed=0)
    while not ended:
        observation, _, ended = game.step(policy.predict(game.raw_observation)[0])
        info = game.info[game.names[-1]] if game.names else game.info
        value += info["reward_objective"] * info.get("block_finished", True)
        assert all(row in game.task.observation_space for row in (observation if game.names else [observation]))
    source = game.task.source
    left = source.known.utility.group_weight
    assert 0 < value == pytest.approx((1 - left).sum(axis=1).mean())
    assert info["groups_done"] == pytest.approx((left < 1e-9).sum(axis=1).mean())
    assert source.known_network is None or np.array_equal(source.known_network.utility.group_weight, left)


def test_a_policy_that_is_shown_the_true_gains_is_shown_the_demands_weights_too():
    report = evaluate(["search:effort=0.02", "search-true-gains:effort=0.02"], OWN_ID, drops=4)
    np.testing.assert_allclose(*report.per_drop_bps.values())


def demand_with(**methods):
    return type("Own", (Demand,), {"value": lambda self, allocation, outcome: np.zeros(self.count)} | methods)


def test_a_demands_draws_follow_the_seed_and_differ_between_cells():
    drawn = []
    own = demand_with(reset=lambda self, row, rng: drawn.append(rng.random()))
    gymnasium.make_vec(ID, 2, demand=own, **TINY | CELLS).reset(seed=4)
    gymnasium.make(ID, demand=own, **TINY | CELLS).reset(seed=5)
    assert len(set(drawn[:4])) == 4 and drawn[4:] == drawn[2:4]


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (lambda count, size: None, "demand must be a subclass of d2d_gym.Demand, but it makes a NoneType"),
        (Demand, "with a method value; Demand is not"),
        (dict, "demand must be a subclass of d2d_gym.Demand"),
        ("my_files:Filez", "did you mean 'Files'"),
        (demand_with(value=lambda self, allocation, outcome: 1.0), r"value must be finite numbers of shape \(1,\)"),
        (demand_with(value=lambda self, allocation, outcome: [np.nan]), "value must be finite"),
        (demand_with(group_weights=lambda self: np.ones(3)), r"group_weights must be finite numbers of shape \(1, 3\)"),
        (demand_with(group_weights=lambda self: -np.ones((1, 3))), "group_weights must be from 0"),
        (demand_with(measures=lambda self: {"debt": np.ones((1, 3))}), "measure debt must be finite numbers of shape"),
        (demand_with(measures=lambda self: None), "measures must return a dict"),
        (
            demand_with(measures=lambda self: {"group_debt": [0]}),
            "group_debt has the name of one of ours, or its first",
        ),
    ],
)
def test_a_bad_demand_is_refused_by_the_first_step(demand, message):
    with pytest.raises(InputError, match=message):
        env = gymnasium.make(ID, demand=demand, **TINY)
        env.reset(seed=0)
        env.step(env.action_space.sample())


def test_a_measure_cannot_take_the_place_of_an_entry_of_info_or_of_a_report():
    settings = TINY | {"cells": 1, "demand": demand_with()}
    report = evaluate("greedy", drops=1, share_of="greedy", **settings)
    names = {*report["greedy"], *report.per_drop().columns}
    for mode in ("discrete", "continuous"):
        game = Game(settings | {"sequential": True, "action_mode": mode})
        game.reset(seed=0)
        game.step(game.random_action(np.random.default_rng(0)))
        names |= game.info.keys()
    for name in names:
        own = demand_with(measures=lambda self, name=name: {name: [7]})
        with pytest.raises(InputError, match=f"{name} has the name of one of ours"):
            evaluate("greedy", drops=1, demand=own, **TINY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["my task"], "an id has letters, digits"),
        (["my_files:Mine-v0"], "an id has letters, digits"),
        ([None], "an id has letters, digits"),
        (["d2dmulticast-v0"], "is taken"),
        (["CartPole-v1"], "is taken"),
        (["Mine-v0", "D2DMulticastSmal-v0"], "did you mean 'D2DMulticastSmall-v0'"),
        (["Mine-v0", "CartPole-v1"], "CartPole-v1 is no task of d2d-gym"),
    ],
)
def test_a_bad_id_is_refused_and_not_registered(arguments, message):
    before = set(PRESETS)
    with pytest.raises(InputError, match=message):
        register_task(*arguments)
    assert set(PRESETS) == before


@pytest.mark.parametrize(
    ("env_id", "message"),
    [
        ("Unheard-v0", "write a task of your own as MODULE:ID"),
        ("my_filez:Files-v0", "cannot import my_filez"),
        ("my_files:Filez-v0", "did you mean 'Files-v0'"),
    ],
)
def test_an_id_that_cannot_be_found(env_id, message):
    with pytest.raises(InputError, match=message):
        evaluate("ia-stim", env_id)


def test_registering_again_replaces_a_task_and_a_wrong_setting_is_refused_on_making():
    register_task("Mine-v0", groops=2)
    with pytest.raises(InputError, match="did you mean 'groups'"):
        gymnasium.make("Mine-v0")
    register_task("Mine-v0", base="D2DMulticastTrafficMultiAgent-v0", groups=2)
    assert parallel_env(env_id="Mine-v0").possible_agents == ["group_0", "group_1"]


class Doubled(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


class Bonus(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 1, *rest


class Watching(gymnasium.Wrapper):
    pass


@pytest.mark.parametrize("wrapper", [Doubled, Bonus])
def test_a_wrapper_that_changes_the_reward_is_refused(wrapper):
    with pytest.raises(InputError, match=f"{wrapper.__name__} changes the reward.*register_task"):
        evaluate(with_wrappers(make_policy("greedy"), wrapper), drops=2, **TINY)


class HalvedBatch(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        return observations, rewards / 2, *rest


def test_a_wrapper_of_the_batch_that_changes_the_reward_is_refused():
    with pytest.raises(InputError, match="HalvedBatch changes the reward"):
        evaluate(with_wrappers(make_policy("greedy"), vec_env_wrapper=HalvedBatch), drops=2, **TINY)


@pytest.mark.parametrize(
    "wrapper", [Watching, lambda env: Watching(gymnasium.wrappers.TransformReward(env, lambda reward: 2 * reward))]
)
def test_a_wrapper_that_leaves_the_task_alone_scores_as_no_wrapper(wrapper):
    policies = {"wrapped": with_wrappers(make_policy("greedy"), wrapper), "bare": "greedy"}
    report = evaluate(policies, drops=2, **TINY)
    assert report["wrapped"]["qos_rate_bps"] == pytest.approx(report["bare"]["qos_rate_bps"], rel=1e-4)


def agents_row(table):
    """The cells of the table's first policy, without its name and its time."""
    lines = [[cell.strip() for cell in line.split("|")[2:-1]] for line in table.splitlines() if line.startswith("|")]
    return lines[2][: lines[0].index("ms")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "algo"),
    [("demand=Files", "graph-ppo"), ("sequential=True", "masked-ppo"), ("observation_mode='compact'", "ppo")],
)
def test_solve_plays_an_agent_of_a_users_task_in_its_modes(settings, algo, command):
    register_in_file(settings)
    options = {"eval_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
    run = train("my_files:Named-v0", algo=algo, hyperparams=TINY_PPO, **options)
    command("sample --env-kwargs channels:2 groups:3 receivers:2 -n 3 -o cells.npz")
    modes = {key: value for key, value in PRESETS["Named-v0"].items() if key in ("sequential", "observation_mode")}
    expected = evaluate({"agent": run.folder}, instances="cells.npz", **modes).per_drop_bps["agent"]
    forget_own_tasks()
    line = f"solve cells.npz --policy {run.folder} --json"
    assert "--env FILE.py:Named-v0" in command(line, 2).err
    printed = command(f"{line} --env my_files.py:Named-v0", 0)
    assert [solution["qos_rate_bps"] for solution in json.loads(printed.out)] == pytest.approx(expected)
    assert f"are not used: episode_blocks{', demand' * ('demand' in settings)}\n" in printed.err


def test_solve_plays_an_agent_per_group(command):
    register_task("Mine-v0", agents="groups", message_neighbours=2, message_rounds=1)
    command("sample --env D2DMulticastSmall-v0 -n 1 -o cell.npz")
    printed = command("solve cell.npz --policy best-response --env Mine-v0 --json", 0)
    expected = evaluate("best-response", "Mine-v0", instances="cell.npz", blocks=1)["best-response"]["qos_rate_bps"]
    assert json.loads(printed.out)[0]["qos_rate_bps"] == pytest.approx(expected)
    assert "not used" not in printed.err


def test_solve_refuses_an_agent_per_cell(command):
    command("sample -n 1 -o cell.npz")
    assert "an instance is one cell" in command("solve cell.npz --env D2DMulticastMultiCellMultiAgent-v0", 2).err


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["graph-ppo", "ppo"])
def test_training_resuming_and_the_printed_command(algo, command):
    options = {"eval_freq": -1, "eval_episodes": 2, "drops": 3, "baselines": False}
    run = train(OWN_ID, algo=algo, hyperparams=TINY_PPO, **options)
    forget_own_tasks()
    assert agents_row(command(shlex.join(shlex.split(run.next_command)[1:]))) == agents_row(str(run.report))
    forget_own_tasks()
    assert evaluate({"agent": run.folder}, OWN_ID, drops=3)["agent"]["reward"] == run.report["agent"]["reward"]
    forget_own_tasks()
    for use in load_agent, lambda folder: train(trained_agent=folder):
        with pytest.raises(InputError, match=r"trained on TinyFiles-v0, which is not registered.*--env FILE"):
            use(run.folder)
    resumed = train(OWN_ID, trained_agent=run.folder, n_timesteps=16, **options)
    with np.load(resumed.folder / "evaluations.npz") as curve:
        assert curve["timesteps"].tolist() == [16, 32]
    assert resumed.report["untrained"]["reward"] == run.report["untrained"]["reward"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sequential": True},
        {"agents": "groups"},
        {"mobility": True, "history": 2},
        CELLS,
        CELLS | {"agents": "groups"},
    ],
)
@pytest.mark.parametrize("own", ["demand", "reward"])
def test_the_default_algorithm_trains_on_a_users_demand_or_reward(own, settings, train_briefly):
    given = {"demand": "my_files:Files", "reward": lambda instance, allocation, outcome: outcome.served.sum(axis=1)}
    register_task("Mine-v0", **TINY | settings | {own: given[own]})
    run = train_briefly("Mine-v0")
    report = evaluate({"agent": run.folder}, "Mine-v0", drops=2, settings_file=run.folder / "settings.yml")
    assert report["agent"]["reward"] == run.report["agent"]["reward"]


@pytest.mark.slow
def test_a_sweep_runs_it_in_workers_and_again_after_an_edit():
    Path("sweep.yaml").write_text(f"{{env: '{OWN_ID}', drops: 2, policies: [greedy]}}")
    first = run_sweep("sweep.yaml", "out", jobs=1)
    expected = evaluate("greedy", OWN_ID, drops=2)["greedy"]
    assert [(row["reward"], row["groups_done"]) for row in first.rows] == [
        (expected["reward"], expected["groups_done"])
    ]
    assert run_sweep("sweep.yaml", "out", jobs=1).ran == 0
    Path("my_files.py").write_text(MODULE.replace("30_000", "3_000_000"))
    edited = run_sweep("sweep.yaml", "out", jobs=1)
    assert edited.ran == 1 and edited.rows[0]["groups_done"] == 0 < expected["groups_done"]


@pytest.mark.slow
def test_a_sweep_trains_on_it():
    Path("sweep.yaml").write_text(f"{{env: '{OWN_ID}', drops: 2, algorithms: {{graph-ppo: {TINY_PPO}}}}}")
    (row,) = run_sweep("sweep.yaml", "out", jobs=1).rows
    (saved,) = Path("out").rglob("*.zip")
    assert row["reward"] == pytest.approx(evaluate({"agent": saved}, OWN_ID, drops=2)["agent"]["reward"])


def write_street(spacing_m):
    points_m = np.column_stack([spacing_m * np.arange(30.0), np.zeros(30)])
    write_site("data/street.npz", Site(tuple(map(str, range(30))), None, points_m, 7))


def write_trace(size):
    rows = "".join(f"{n / 150},{n % 3},{size * 50}\n" for n in range(60))
    Path("data/trace.csv").write_text(f"time_s,group,bytes\n{rows}")


def write_loss(slope):
    Path("data/loss.py").write_text(f"def loss(distance_m, to_base_station): return 60 + distance_m / {slope}")


def register_in_file(settings):
    Path("data").mkdir()
    line = f"register_task('Named-v0', channels=2, groups=3, receivers=2, episode_blocks=6, {settings})"
    Path("my_files.py").write_text(f"{MODULE}\nfrom pathlib import Path\n{line}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "write", "method"),
    [
        ("site='data/street.npz'", write_street, f"algorithms: {{graph-ppo: {TINY_PPO}}}"),
        ("site=Path(__file__).parent / 'data/street.npz'", write_street, "policies: [greedy]"),
        ("trace='data/trace.csv'", write_trace, "policies: [greedy]"),
        ("path_loss='data/loss.py:loss'", write_loss, "policies: [greedy]"),
    ],
)
def test_a_file_that_a_task_names_travels_with_a_trial_and_counts_by_its_content(settings, write, method):
    register_in_file(settings)
    Path("sweep.yaml").write_text(f"{{env: 'my_files:Named-v0', drops: 2, {method}}}")
    trials = []
    for number in (5, 20, 20):
        write(number)
        forget_own_tasks()
        trials += [entry.trial for entry in plan_sweep("sweep.yaml")]
    assert trials[0].key != trials[1].key == trials[2].key
    expected = evaluate("ia-stim", "Named-v0", drops=2)["ia-stim"]["qos_rate_bps"]
    shutil.rmtree("data")
    forget_own_tasks()
    scores = run_trial(trials[1]).scores
    assert scores["qos_rate_bps"] - scores["difference_to_ia_stim_bps"] == pytest.approx(expected)


def test_a_tasks_settings_file_counts_by_its_content(tmp_path):
    register_in_file(f"settings_file={str(tmp_path / 'cell.yaml')!r}")
    Path("sweep.yaml").write_text("{env: 'my_files:Named-v0', policies: [greedy]}")
    keys = set()
    for radius_m in (300, 400, 400):
        Path("cell.yaml").write_text(f"cell_radius_m: {radius_m}")
        forget_own_tasks()
        keys.add(plan_sweep("sweep.yaml")[0].trial.key)
    assert len(keys) == 2


def test_a_sweep_refuses_a_task_on_given_instances():
    register_in_file("instances='cells.npz'")
    Path("sweep.yaml").write_text("{env: 'my_files:Named-v0', policies: [greedy]}")
    with pytest.raises(InputError, match="a sweep draws its own drops"):
        plan_sweep("sweep.yaml")


def test_a_sweep_needs_the_module_in_the_id():
    import_module("my_files")
    Path("sweep.yaml").write_text("{env: TinyFiles-v0, policies: [greedy]}")
    with pytest.raises(InputError, match="write env: MODULE:TinyFiles-v0"):
        run_sweep("sweep.yaml", "out")


def test_a_demand_sees_the_powers_that_were_played():
    class Battery(Demand):
        used_w = 0

        def value(self, allocation, outcome):
            return -allocation.group_power_w.sum(axis=1)

        def advance(self, rows, allocation, outcome):
            self.used_w += allocation.group_power_w.sum()

        def measures(self):
            return {"used_w": np.full(self.count, self.used_w)}

    def one_group_at_a_milliwatt(instance):
        allocation = Allocation.cellular_only(instance)
        allocation.channel[:, 0], allocation.group_power_w[:, 0] = 0, 1e-3
        return allocation

    penalties = {"cu_penalty": 0, "group_penalty": 0}
    scores = evaluate({"one": one_group_at_a_milliwatt}, drops=1, blocks=3, demand=Battery, **penalties)["one"]
    assert (scores["reward"], scores["used_w"]) == pytest.approx((-1e-3, 3e-3))


def test_an_id_in_the_place_of_the_render_mode_is_told_where_it_goes():
    with pytest.raises(InputError, match=r"write parallel_env\(env_id='D2DMulticast-v0'\)"):
        parallel_env("D2DMulticast-v0", agents="groups")


def test_given_instances_take_the_place_of_a_tasks_own_cell():
    register_task("Narrow-v0", cell_radius_m=100, groups=3)
    cells = draw(Scenario(groups=4), [0, 1])
    assert evaluate("ia-stim", "Narrow-v0", instances=cells)["ia-stim"]["drops"] == 2
    with pytest.raises(InputError, match="cell_radius_m has no effect on given instances"):
        evaluate("ia-stim", "Narrow-v0", instances=cells, cell_radius_m=200)
