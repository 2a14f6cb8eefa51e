"""`iterated-pricing` and `message-gnn`: what they decide, learn and refuse."""

from copy import deepcopy
from dataclasses import astuple
from itertools import product

import numpy as np
import pytest

from d2d_agents import load_agent, train
from d2d_agents.gnn.messages.objective import choice_gains
from d2d_baselines import evaluate, make_policy
from d2d_gym import InputError, Scenario, draw, parallel_env, parallel_vector_env, score
from d2d_gym.control.actions import split_choice
from d2d_gym.evaluation.player import as_allocator
from d2d_gym.problem.channel import problem_of
from d2d_gym.tasks.needs import Need

GROUPS_ID, CELLS_ID = "D2DMulticastMultiAgent-v0", "D2DMulticastMultiCellMultiAgent-v0"
BUDGET = {"message_neighbours": 8, "message_rounds": 3}
FEW_CELLS = {"base_stations": [(0, 0), (600, 0)], "groups": 2, "message_neighbours": 1, "message_rounds": 1}
BRIEFLY = {"eval_freq": -1, "save_freq": -1, "eval_episodes": 2, "drops": 8, "baselines": False}


def test_a_choices_gain_is_what_the_environment_pays_for_it():
    env = parallel_env(channels=2, groups=4, cu_min_sinr_db=15)
    env.reset(seed=1)
    choices, cost, verdicts = np.array([4, 0, 16, 0]), 3.0, set()

    def value(actions):
        info = deepcopy(env).step(dict(zip(env.agents, actions, strict=True)))[4]["group_0"]
        verdicts.add((info["cu_violation"].any(), info["violations"] > 0))
        return info["qos_rate_bps"] / 1e6 - cost * info["violations"]

    cell = env.task.source.actual
    gains, total = choice_gains(problem_of(cell), *split_choice(choices[None], 1.0), cost)
    assert total == pytest.approx(value(choices))
    for g in range(4):
        values = np.array([value(np.where(np.arange(4) == g, choice, choices)) for choice in range(23)])
        np.testing.assert_allclose(gains[0, g], values - values[0], atol=1e-4)
    assert len(verdicts) == 3


def pricing_actions(instance, **budget):
    env = parallel_vector_env(instances=instance, **budget)
    observations, _ = env.reset(seed=0)
    # With no assumed price, the base station's first announcement does not depend on any group's own gains.
    return make_policy("iterated-pricing", env, group_price_db=-100).predict(observations)[0][0]


def test_in_one_round_of_pricing_a_group_is_moved_only_by_those_that_it_hears():
    cell = draw(Scenario(), [0])
    budget = {"message_neighbours": 3, "message_rounds": 1}
    env = parallel_vector_env(instances=cell, **budget)
    env.reset(seed=0)
    before, moved = pricing_actions(cell, **budget), set()
    for g in range(20):
        changed = cell.copy()
        changed.gains[0, :, 1 + g, 1 + 3 * g : 4 + 3 * g] *= np.logspace(-3, 0, 5)[:, None]  # its own links alone
        others = set(np.flatnonzero(pricing_actions(changed, **budget) != before)) - {g}
        moved |= others
        assert all(g in env.neighbours()[0, other] for other in others)
    assert moved


def test_after_many_rounds_of_pricing_no_small_change_of_a_power_adds_to_the_sum_rate():
    network = {"base_stations": [(0, 0), (300, 0)], "channels": 1, "groups": 2, "receivers": 1}
    terms = {"cu_min_sinr_db": None, "group_min_sinr_db": None, "message_neighbours": 1, "message_rounds": 100}
    env = parallel_vector_env(CELLS_ID, **network, **terms)
    observations, _ = env.reset(seed=0)
    gains = env.task.source.network.copy()
    env.step(make_policy("iterated-pricing", env, price_db=0, stickiness=0).predict(observations)[0])
    played = env.task.last.allocation
    reached, inside = score(gains, played).sum_rate_bps.sum(), 0
    for name, factor in product(("cu_power_w", "group_power_w"), (0.8, 1.25)):
        for place in np.ndindex(getattr(played, name).shape):
            changed = deepcopy(played)
            getattr(changed, name)[place] = min(getattr(played, name)[place] * factor, 1)
            assert score(gains, changed).sum_rate_bps.sum() <= reached * (1 + 1e-6)
            inside += 1e-6 < getattr(played, name)[place] < 0.5
    assert inside


def test_training_goes_on_from_the_shipped_agent_with_fewer_rounds(tmp_path):
    brief = BRIEFLY | {"n_timesteps": 16, "log_folder": tmp_path, "env_kwargs": BUDGET}
    run = train(GROUPS_ID, trained_agent="pretrained", hyperparams={"learning_rate": 1e-12}, **brief)
    shipped = evaluate("pretrained", GROUPS_ID, drops=8, **BUDGET)["pretrained"]
    assert run.report["agent"]["qos_rate_bps"] == pytest.approx(shipped["qos_rate_bps"])
    with pytest.raises(InputError, match="trained with 3 message_rounds"):
        train(trained_agent=run.folder, **brief | {"env_kwargs": {"message_rounds": 4}})
    assert (
        train(trained_agent=run.folder, **brief | {"env_kwargs": {"message_rounds": 1}}).report["agent"]["drops"] == 8
    )


def test_before_any_message_a_cell_that_prices_knows_nothing_of_the_others_links():
    env = parallel_vector_env(CELLS_ID, message_neighbours=6, message_rounds=1, groups=3)
    env.reset(seed=0)
    graphs, pricing = env.task.problem_for([Need.MESSAGES])._replace(rounds=0), make_policy("iterated-pricing")
    before = pricing(graphs)
    graphs.nodes[:, :, 4:, [2, 3, 8, 9]] -= 0.2
    after = pricing(graphs)
    np.testing.assert_equal(astuple(after[0]), astuple(before[0]))
    assert not np.array_equal(after.cu_power_w, before.cu_power_w)


def test_a_common_factor_in_the_weights_changes_nothing_and_agents_that_ignore_them_are_marked():
    policies = {"pricing": make_policy("iterated-pricing"), "agent": "pretrained"}
    plain, scaled = (evaluate(policies, GROUPS_ID, drops=2, cu_weight=w, group_weight=w, **BUDGET) for w in (1, 100))
    assert scaled["pricing"]["qos_rate_bps"] == pytest.approx(100 * plain["pricing"]["qos_rate_bps"])
    assert [str(report).count("does not optimise") for report in (plain, scaled)] == [0, 1]
    assert "does not optimise" in str(evaluate("pretrained", GROUPS_ID, drops=2, cu_weight=2))
    assert "does not optimise" in str(
        evaluate("pretrained-cell-messages-v1", CELLS_ID, drops=1, blocks=1, cu_weight=2, **FEW_CELLS)
    )


def test_a_file_is_solved_with_messages():
    cell = draw(Scenario(), [0])
    env = parallel_vector_env(instances=cell, **BUDGET)
    observations, _ = env.reset(seed=0)
    info = env.step(load_agent("pretrained", env).predict(observations)[0])[4]
    solved = as_allocator(load_agent("pretrained"), agents="groups", **BUDGET)(cell)
    assert score(cell, solved).qos_rate_bps == pytest.approx(info["qos_rate_bps"])


def test_messages_pay_and_the_shipped_agent_beats_pricing():
    pricing = make_policy("iterated-pricing")
    report = evaluate({"agent": "pretrained", "pricing": pricing}, GROUPS_ID, drops=10, **BUDGET)
    silent = evaluate("pretrained", GROUPS_ID, drops=10)["pretrained"]
    assert report["agent"]["qos_rate_bps"] > report["pricing"]["qos_rate_bps"] > silent["qos_rate_bps"]
    assert report["agent"]["violations"] < silent["violations"] / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "settings", "steps"),
    [(GROUPS_ID, {"groups": 6}, 2400), (CELLS_ID, {"base_stations": [(0, 0), (600, 0), (0, 700)], "groups": 4}, 300)],
)
def test_the_default_algorithm_learns_and_is_saved(env_id, settings, steps, tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_baselines.comparison.tuned_options", lambda *_: {})
    settings = settings | {"channels": 2, "message_neighbours": 2, "message_rounds": 1}
    run = train(env_id, env_kwargs=settings, n_timesteps=steps, log_folder=tmp_path, **BRIEFLY)
    assert run.folder.parent.name == "message-gnn"
    assert run.report["agent"]["qos_rate_bps"] > 1.1 * run.report["untrained"]["qos_rate_bps"]
    again = evaluate({"agent": str(run.folder)}, env_id, drops=8, **settings)
    assert again["agent"]["qos_rate_bps"] == run.report["agent"]["qos_rate_bps"]


def test_a_task_without_what_they_need_is_refused(tmp_path):
    with pytest.raises(InputError, match="iterated-pricing needs agents that may exchange messages"):
        evaluate("iterated-pricing", GROUPS_ID)
    with pytest.raises(InputError, match="pretrained needs an agent per group with local measurements"):
        evaluate("pretrained", GROUPS_ID, observation_mode="neighbourhood")
    with pytest.raises(InputError, match="needs an agent per cell"):
        evaluate("pretrained-cell-messages-v1", GROUPS_ID, **BUDGET)
    with pytest.raises(InputError, match="this policy exchanges messages"):
        load_agent("pretrained-group-messages-v1")(draw(Scenario(), [0]))
    with pytest.raises(InputError, match=r"message-gnn needs exact CSI.*use --algo shared-ppo"):
        train(
            "D2DMulticastDynamic-v0", algo="message-gnn", env_kwargs={"agents": "groups", **BUDGET}, log_folder=tmp_path
        )
