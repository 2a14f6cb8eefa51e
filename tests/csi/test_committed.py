"""Committed rates: the back-offs of actions and of the baselines, against values worked by hand."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from scipy.special import lambertw

from d2d_baselines import make_policy
from d2d_baselines.backoffs import best_backoffs_db
from d2d_baselines.comparison import opponent
from d2d_baselines.stale.posterior import Posterior
from d2d_gym import Allocation, InputError, Policy, Scenario, draw, parallel_env, score
from d2d_gym.evaluation.running import run
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

ID = "D2DMulticast-v0"
TINY = {"channels": 2, "groups": 3, "episode_blocks": 3, "rate_adaptation": "committed"}
HIDDEN = TINY | {"csi": "statistical"}
TWO_CELLS = {"base_stations": [(0, 0), (600, 0)]}
CONTROLS = {
    "continuous": {},
    "hybrid": {"action_mode": "hybrid"},
    "discrete": {"action_mode": "discrete"},
    "levels": {"action_mode": "levels"},
    "in turns": {"sequential": True},
    "in turns, continuous": {"sequential": True, "action_mode": "continuous"},
    "groups": {"agents": "groups"},
    "central": TWO_CELLS,
    "central, hybrid": TWO_CELLS | {"action_mode": "hybrid"},
    "cells": TWO_CELLS | {"agents": "cells"},
    "cells in turns": TWO_CELLS | {"sequential": True},
    "groups among cells": TWO_CELLS | {"agents": "groups"},
}


def task_of(count=2, **settings):
    task = Task(settings_for(ID, settings), count)
    task.reset(task.rows, range(count))
    return task


def played_by_actions(task, allocate, needs=()):
    memory = {}
    for _ in range(task.control.steps_per_block):
        actions = task.act(allocate, needs, memory)
        task.step(actions)
    return task.last


def test_a_link_gets_the_rate_that_its_action_commits_to_or_nothing():
    task = task_of(40, **HIDDEN, cqi_backoff_db=1)
    known, actual = task.source.known.copy(), task.source.actual.copy()
    plain = np.tile([-1, 1, -1, 0.5, -1, -1, 1, 0.5, 1, -1, -1, 0, 1, 1], (40, 1))
    task.step(np.hstack([plain, np.tile([0.1, 0.2, 0, -0.1, 2], (40, 1))]))
    allocation, outcome = task.last[:2]
    assert allocation.backoff_db[0] == pytest.approx([-2, 31, 4, 7, 1])
    committed = score(known, allocation).sinr / 10 ** (np.array([-2, 31, 4, 7, 1]) / 10)
    carried = committed <= score(actual, allocation).sinr
    assert 0.2 < carried[:, :4].mean() < 0.8
    assert outcome.rate_bps == pytest.approx(known.limits.bandwidth_hz * np.log2(1 + committed) * carried)


def test_a_discrete_action_has_its_plain_options_once_for_each_level():
    task = task_of(1, **HIDDEN, agents="groups", cqi_backoff_db=1)
    assert task.action_space == gymnasium.spaces.Discrete(6 * 23)
    task.step([[5, 23 + 12, 5 * 23]])
    assert task.last.allocation.channel.tolist() == [[0, 1, -1]]
    assert task.last.allocation.backoff_db.tolist() == [[1, 1, 1, 3, 15]]


@pytest.mark.parametrize("control", CONTROLS)
def test_back_offs_pass_through_the_actions_of_every_control(control):
    settings = HIDDEN | CONTROLS[control]
    task, ideal = task_of(**settings, cqi_backoff_db=1), task_of(**settings | {"rate_adaptation": "ideal"})
    policy, mode = make_policy("marginal-greedy"), task.settings.action_mode
    for shift in (0, 1):
        wanted_db = np.roll([1, 3, 5.5, 11, 25], shift)
        got = played_by_actions(
            task, lambda seen, db=wanted_db: replace(policy(seen), backoff_db=np.tile(db, (len(seen), 1)))
        ).allocation
        expected_db = np.roll([1, 3, 8, 11, 15], shift) if mode in ("discrete", "levels") else wanted_db.copy()
        if task.settings.sequential or task.settings.agents == "groups" or mode == "levels":
            expected_db[:2] = 1
        assert got.backoff_db == pytest.approx(np.tile(expected_db, (len(got), 1)), abs=1e-5)
        plain = played_by_actions(ideal, policy).allocation
        assert got.on.any() and (got.channel == plain.channel).all()
        assert got.group_power_w == pytest.approx(plain.group_power_w)


@pytest.mark.parametrize("control", CONTROLS)
def test_the_checkers_accept_every_control_and_a_batch_plays_as_one_does(control):
    settings = HIDDEN | CONTROLS[control]
    if "agents" in settings:
        parallel_api_test(parallel_env(env_id=ID, **settings), 4)
        return
    single, batch = gymnasium.make(ID, **settings), gymnasium.make_vec(ID, 2, **settings)
    check_env(single.unwrapped, skip_render_check=True)
    single.reset(seed=5), batch.reset(seed=4), batch.action_space.seed(0)
    for _ in range(3):
        actions = batch.action_space.sample()
        own = {key: part[1] for key, part in actions.items()} if isinstance(actions, dict) else actions[1]
        assert single.step(own)[1] == pytest.approx(batch.step(actions)[1][1])


def test_a_mask_allows_every_level_of_an_allowed_choice():
    masks = (
        task_of(**HIDDEN | {"sequential": True, "rate_adaptation": kind}).action_masks()
        for kind in ("committed", "ideal")
    )
    assert (next(masks).reshape(2, 6, 23) == next(masks)[:, None]).all()


@pytest.mark.parametrize("agents", [{"agents": "groups"}, TWO_CELLS | {"agents": "cells"}])
def test_a_difference_reward_leaves_the_others_their_back_offs(agents):
    settings = HIDDEN | agents | {"reward_mode": "difference"}
    task, policy = task_of(8, **settings), make_policy("marginal-greedy", rate_backoff_db=7)
    actions = task.act(policy, (), {})
    idle = task.act(lambda _: task.source.idle(), (), {})
    totals = []
    for chosen in actions, np.concatenate([idle[:, :1], actions[:, 1:]], axis=1):
        other = task_of(8, **settings)
        other.step(chosen)
        totals.append(other.last.reward.reshape(8, -1).sum(axis=1))
    assert task.step(actions)[0][:, 0] == pytest.approx(totals[0] - totals[1], abs=1e-5)


@pytest.mark.parametrize("rate_model", ["shannon", "cqi"])
def test_the_demand_mode_sends_what_was_asked_for_and_no_more(rate_model):
    task = task_of(30, **TINY, traffic=True, action_mode="demand", rate_model=rate_model)
    queues = task.source.known.queues
    asked_bps = 0.25 * 2**1.5 * queues.oldest_bits / queues.blocks_left / queues.block_s
    task.step(np.full((30, 3), -0.5))
    on, rate_bps = task.last.allocation.on, task.last.outcome.rate_bps[:, 2:]
    assert on.sum() > 10 and (rate_bps[on] >= asked_bps[on]).all()
    assert (rate_bps[on] <= asked_bps[on] * (1.001 if rate_model == "shannon" else 1.62)).all()


def test_the_best_back_off_of_a_rayleigh_link_alone_is_lamberts():
    """log(1 + x) exp(-x / m) is largest where (1 + x) log(1 + x) = m, or at the threshold if that is higher."""
    task = task_of(20, **HIDDEN, cu_max_power_dbm=0)
    seen, idle = task.source.known.copy(), task.source.idle()
    mean = score(seen, idle).sinr[:, :2]
    best = np.maximum(mean / lambertw(mean).real - 1, seen.limits.cu_min_sinr)
    got_db = best_backoffs_db(seen, Posterior.fit(task.settings, 4096)(seen), idle)[:, :2]
    in_reach = mean > best / 3
    assert in_reach.sum() > 20 and np.ptp(got_db[in_reach]) > 5
    assert got_db[in_reach] == pytest.approx(10 * np.log10(mean / best)[in_reach], abs=0.05)


def test_a_packet_in_its_last_block_gets_just_the_rate_that_sends_it():
    sizes = {"min_packet_bytes": 6000, "max_packet_bytes": 12_000}
    task = task_of(60, **HIDDEN, **sizes, traffic=True, deadline_blocks=1)
    seen = task.source.known.copy()
    allocation = make_policy("marginal-greedy", cu_margin_db=10)(seen)
    shown = score(seen, allocation).sinr[:, 2:]
    needed = 2 ** (seen.queues.oldest_bits / seen.queues.block_s / seen.limits.bandwidth_hz) - 1
    backoff_db = best_backoffs_db(seen, Posterior.fit(task.settings, 4096)(seen), allocation)[:, 2:]
    near = allocation.on & (needed > seen.limits.group_min_sinr) & (shown > needed) & (shown < 30 * needed)
    assert near.sum() > 5
    assert backoff_db[near] == pytest.approx(10 * np.log10(shown[near] / needed[near]) - 0.1, abs=0.1)


@pytest.mark.parametrize("rate_model", ["shannon", "cqi"])
def test_no_shift_of_the_chosen_back_offs_earns_more(rate_model):
    settings = settings_for(ID, HIDDEN | {"rate_model": rate_model})

    def rate_bps(**options):
        policy = make_policy("marginal-greedy", cu_margin_db=10, group_margin_db=8, **options)
        return run(policy, settings, range(300)).qos_rate_bps.mean()

    rivals = [rate_bps(extra_backoff_db=db) for db in (-2, 2)] + [rate_bps(rate_backoff_db=db) for db in (0, 5, 10)]
    assert rate_bps() > max(rivals)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("ia-stim", {}), ("search-true-gains", {"csi": "statistical"}), ("central-search", TWO_CELLS)],
)
def test_a_policy_that_knows_every_sinr_loses_nothing(name, settings):
    policy = make_policy(name, **{} if name == "ia-stim" else {"effort": 0.01})
    ideal, committed = (
        run(policy, settings_for(ID, TINY | settings | {"rate_adaptation": kind}), range(4), 3).qos_rate_bps
        for kind in ("ideal", "committed")
    )
    assert committed == pytest.approx(ideal, rel=1e-4)
    outcome = played_by_actions(task_of(4, **TINY | settings), policy, policy.needs).outcome
    assert (outcome.rate_bps[outcome.sinr > 0] > 0).all()


def test_predict_gives_the_back_offs_of_the_allocation():
    env = gymnasium.make(ID, **TINY, mobility=True, delay_blocks=1)
    policy, (observation, _) = make_policy("marginal-greedy", env), env.reset(seed=0)
    wanted_db = policy(env.unwrapped.instance).backoff_db
    env.step(policy.predict(observation)[0])
    assert wanted_db.max() > 1
    assert env.unwrapped.task.last.allocation.backoff_db == pytest.approx(wanted_db, abs=0.01)


def test_a_policy_that_knows_no_queues_keeps_its_back_offs_and_a_users_has_the_settings():
    settings = HIDDEN | {"traffic": True, "cqi_backoff_db": 3}
    for policy, backoff_db in (make_policy("greedy", rate_backoff_db=6), 6), (Policy(Allocation.cellular_only), 3):
        assert played_by_actions(task_of(**settings), policy).allocation.backoff_db == pytest.approx(backoff_db)


def test_an_extra_back_off_is_tuned_among_cells_only():
    among_cells, alone = (opponent("cellular-only", settings_for(ID, TINY | more))[1] for more in (TWO_CELLS, {}))
    assert "extra_backoff_db" in among_cells and not alone


def test_a_back_off_option_is_refused_under_ideal_rates():
    with pytest.raises(InputError, match="need the setting rate_adaptation 'committed'"):
        make_policy("greedy", gymnasium.make(ID), rate_backoff_db=3)


def test_the_graph_policy_is_refused_and_a_shipped_agent_gets_the_best_back_offs():
    from stable_baselines3 import PPO

    from d2d_agents import GraphPolicy, load_agent

    env = gymnasium.make(ID, **HIDDEN, observation_mode="graph")
    with pytest.raises(InputError, match="chooses no back-offs"):
        PPO(GraphPolicy, env, n_steps=4, batch_size=4).learn(4)
    seen = env.unwrapped.instance
    allocation = load_agent("pretrained-v1", env, polish="none")(seen)
    best_db = best_backoffs_db(seen, Posterior.fit(env.unwrapped.task.settings, 256)(seen), allocation)
    assert best_db.any() and allocation.backoff_db == pytest.approx(best_db)


def test_a_back_off_that_given_instances_would_not_use_is_refused():
    instances = draw(Scenario(channels=1, groups=1), [0])
    with pytest.raises(InputError, match="cqi_backoff_db has no effect on these instances"):
        gymnasium.make("D2DMulticast-v0", instances=instances, cqi_backoff_db=3)
