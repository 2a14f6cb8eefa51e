"""The reference policies and the shipped agents play every combination, and `evaluate` scores what happens."""

from dataclasses import replace

import numpy as np
import pytest
from parts.combined import GROUPS, ID, TINY, Game, each_combination

from d2d_agents import load_agent
from d2d_baselines import evaluate, make_policy
from d2d_gym import score
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.tasks.catalogue import settings_for

MARGINS = {"cu_margin_db": 6, "group_margin_db": 2}
SCHEDULERS = ("max-weight", "edf", "m-lwdf", "proportional-fair", "demand-aware")


def options_by_name(settings):
    """The policies whose needs the combination meets, each with options that save tuning it."""
    names = {"ia-stim": MARGINS, "search": MARGINS | {"effort": 0.02}}
    if "traffic" in settings:
        names |= dict.fromkeys(SCHEDULERS, MARGINS)
    if "base_stations" in settings:
        names["pricing"] = MARGINS
        names |= {} if "mobility" in settings else {"central-search": {"effort": 0.1}}
    return names


def policy_for(name, options, env=None):
    return load_agent(name, env, **options) if name == "pretrained" else make_policy(name, env, **options)


def play_episode(game, policy, seed):
    """The episode's mean QoS rate and its packets' fate, from what `info` says after each block."""
    game.reset(seed=seed)
    ended, infos = False, []
    while not ended:
        ended = game.step(policy.predict(game.raw_observation)[0])[2]
        info = game.info[game.names[0]] if game.names else game.info
        infos += [info] if info.get("block_finished", True) else []
    return {
        "qos_rate_bps": np.mean([info["qos_rate_bps"] for info in infos]),
        "on_time_share": info.get("on_time_share"),
    }


def check_predict_against_evaluate(settings, names):
    if not settings.keys() & {"agents", "sequential"}:  # a full observation rounds the gains, which sways an annealer
        settings = settings | {"observation_mode": "compact"}
    seed, blocks = held_out_seeds(0, 1)[0], settings["episode_blocks"]
    policies = {name: policy_for(name, options) for name, options in names.items()}
    report, game = evaluate(policies, ID, drops=1, blocks=blocks, **settings), Game(settings)
    for name, options in names.items():
        played = play_episode(game, policy_for(name, options, game.env), seed)
        assert played["qos_rate_bps"] > 0
        if game.task.settings.action_mode == "demand":  # evaluate plays the allocation, and predict asks for rates
            continue
        for key in ("qos_rate_bps", *["on_time_share"] * ("traffic" in settings)):
            assert report[name][key] == pytest.approx(played[key], rel=1e-3), (name, key)
    return report


@each_combination()
def test_evaluate_scores_what_predict_plays_by_the_tasks_measure(settings):
    report = check_predict_against_evaluate(settings, options_by_name(settings))
    key, heading = ("on_time_share", "On time %") if "traffic" in settings else ("qos_rate_bps", "QoS Mbit/s")
    unaided = evaluate("ia-stim", ID, drops=1, blocks=settings["episode_blocks"], **settings)["ia-stim"]
    assert report["search"]["ratio_to_ia_stim"] == pytest.approx(report["search"][key] / unaided[key])
    assert str(report).split("|")[2].strip().startswith(heading)


@pytest.mark.slow
@each_combination()
def test_pretrained_plays_it(settings):
    check_predict_against_evaluate(settings, {"pretrained": MARGINS if "traffic" in settings else {}})


def mean_score(policy, settings, drops=8):
    task = settings_for(ID, settings)
    return run(policy, task, range(drops)).mean(task.score.key)


@each_combination(lacking=["per_cell"])
def test_each_baseline_is_well_above_having_no_groups(settings):
    settings = settings | ({"speed_mps": 0.5} if "mobility" in settings else {})  # which the margins suit
    floor = mean_score(make_policy("cellular-only"), settings)
    for name, options in options_by_name(settings).items():
        assert mean_score(make_policy(name, **options), settings) > max(floor, 0.2), name


@pytest.mark.parametrize("name", ["ia-stim", "oa-stim", "greedy", "bipartite", "marginal-greedy", "search"])
def test_groups_without_a_packet_take_nothing_from_the_others_among_cells(name):
    """A network of one cell is decided with its idle groups in place, and a lone cell without them."""
    light = TINY | {"traffic": True, "groups": 3 * GROUPS, "arrival_probability": 0.25, "cells": 1}
    game, policy = Game(light), make_policy(name)
    for seed in range(8):
        game.reset(seed=seed)
        among_cells = game.env.unwrapped.instance
        alone = replace(among_cells, neighbours=None)
        rates_bps = [score(alone, policy(problem)).qos_rate_bps for problem in (among_cells, alone)]
        np.testing.assert_allclose(*rates_bps, rtol=0.02)
