import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given
from oracle import plain_score
from strategies import instances

from d2d_agents import load_agent
from d2d_agents.gnn import features
from d2d_agents.gnn.generalist.decoding import guarded
from d2d_agents.gnn.generalist.mixture import Mixture
from d2d_agents.released import shipped
from d2d_agents.released.network import graph_of
from d2d_agents.runs.plan import RunOptions, plan_run
from d2d_baselines import evaluate, make_policy
from d2d_baselines.catalogue import SHIPPED_NAMES
from d2d_baselines.power.settling import scale_free_forms
from d2d_gym import InputError, Instance, Scenario, draw, parallel_env, score

RESULTS = Path(__file__).parents[2] / "benchmarks" / "leaderboard" / "results"
STATIC, DYNAMIC, MULTI_AGENT = "D2DMulticast-v0", "D2DMulticastDynamic-v0", "D2DMulticastMultiAgent-v0"
JAKES = {"fading_process": "jakes", "delay_blocks": 2, "history": 8}


@pytest.fixture(scope="module")
def pretrained():
    return load_agent("pretrained")


def test_every_name_has_a_small_file():
    sizes = {path.stem: path.stat().st_size for path in shipped.FOLDER.glob("*.zip")}
    assert {"pretrained", *sizes} == set(SHIPPED_NAMES)
    assert max(sizes.values()) < 1_000_000


@pytest.mark.parametrize(
    ("name", "table", "env_id", "settings"),
    [
        *(
            (name, f"D2DMulticast{size}-v0", None, {})
            for name in ("pretrained", "pretrained-v1")
            for size in ("", "Large")
        ),
        ("pretrained", "settings/no-thresholds", STATIC, {"cu_min_sinr_db": None, "group_min_sinr_db": None}),
        ("pretrained", DYNAMIC, None, {}),
        ("pretrained", "Jakes", DYNAMIC, JAKES),
        ("pretrained", MULTI_AGENT, None, {}),
    ],
)
def test_the_shipped_weights_give_their_stored_scores(name, table, env_id, settings):
    stored = json.loads((RESULTS / table / f"{name}.json").read_text())["runs"][0]["per_drop_kbps"][:10]
    rates = evaluate({name: load_agent(name)}, env_id or table, drops=10, **settings).per_drop_bps[name] / 1e3
    # Another processor may round a logit differently, and so send the search, or an episode, another way.
    assert rates.sum() == pytest.approx(sum(stored), rel=0.005 if "Dynamic" not in (env_id or table) else 0.015)


@pytest.mark.parametrize("polish", ["powers", "search"])
@given(instance=instances())
def test_it_never_violates_qos_and_is_never_below_the_simple_policies(polish, instance):
    policies = load_agent("pretrained", polish=polish), make_policy("bipartite"), make_policy("cellular-only")
    own, *simple = ([plain_score(instance, policy(instance), b) for b in range(2)] for policy in policies)
    assert [each["violations"] for each in own] == [0, 0]
    for b in range(2):
        assert own[b]["qos_rate_bps"] >= max(each[b]["qos_rate_bps"] for each in simple) * (1 - 1e-9)


@pytest.mark.parametrize(("name", "polish"), [("pretrained", "repair"), ("pretrained-v1", "search")])
@given(instance=instances())
def test_without_a_guard_it_still_never_violates_qos(name, polish, instance):
    allocation = load_agent(name, polish=polish)(instance)
    assert [plain_score(instance, allocation, b)["violations"] for b in range(2)] == [0, 0]


def test_the_guard_takes_over_instance_by_instance():
    instance = draw(Scenario(), range(2))
    good, matched = make_policy("search", effort=0.01)(instance), make_policy("bipartite")(instance)
    good.group_power_w[1] = 0
    kept = guarded(instance, good)
    for field in "channel", "group_power_w", "cu_power_w":
        assert np.array_equal(getattr(kept, field), [getattr(good, field)[0], getattr(matched, field)[1]])


def test_its_search_finds_the_optimum_of_small_cells_however_long_it_runs():
    instance = draw(Scenario(channels=2, groups=5), range(20))
    best = score(instance, make_policy("optimal")(instance)).qos_rate_bps
    rates = score(instance, load_agent("pretrained", moves_per_group=1000)(instance)).qos_rate_bps
    assert rates.sum() == pytest.approx(best.sum(), rel=0.002)


def test_its_result_does_not_depend_on_the_batch(pretrained):
    instance = draw(Scenario(channels=3, groups=6), range(8))
    alone = [score(instance[b], pretrained(instance[b])).qos_rate_bps[0] for b in range(8)]
    assert np.median(np.abs(alone / score(instance, pretrained(instance)).qos_rate_bps - 1)) < 1e-4


@pytest.mark.parametrize("name", ["pretrained", "pretrained-v1"])
def test_pruning_switches_off_exactly_the_groups_far_below_their_threshold(name):
    instance = draw(Scenario(group_min_sinr_db=20), range(20))
    raw, pruned = (load_agent(name, polish=polish)(instance) for polish in ("none", "prune"))
    hopeful = np.array([plain_score(instance, raw, b)["sinr"][5:] for b in range(20)]) >= 50
    assert np.array_equal(pruned.on, hopeful)
    assert 0 < hopeful.sum() < raw.on.sum()


@pytest.mark.parametrize(
    ("name", "logits"),
    [
        ("pretrained-v1", lambda network, instance: network(graph_of(instance, 0.0)).logits),
        (
            "pretrained-v2",
            lambda network, instance: network(features.graph_of(list(scale_free_forms(instance)))).logits,
        ),
    ],
)
def test_the_network_does_not_care_about_the_order_of_channels_or_the_unit_of_power(name, logits):
    instance, order = draw(Scenario(), [0]), [3, 0, 4, 1, 2]
    limits = instance.limits._replace(noise_w=1e9 * instance.limits.noise_w)
    other = Instance(1e9 * instance.gains[:, order].copy(), instance.receivers, limits)
    with torch.no_grad():
        first, second = (logits(load_agent(name).allocate.network, each)[..., 1:] for each in (instance, other))
    torch.testing.assert_close(first[..., order], second, atol=1e-2, rtol=1e-3)


def test_the_mixture_leaves_out_what_the_docs_say(monkeypatch):
    scenarios = []
    monkeypatch.setattr(
        "d2d_agents.gnn.generalist.mixture.draw", lambda *given: scenarios.append(given[0]) or draw(*given)
    )
    mixture = Mixture(np.random.default_rng(0), 0)
    for _ in range(100):
        mixture.batch(4)
    assert {each.path_loss for each in scenarios} == {"paper", "macro-d2d", "uma"}
    kinds = {(each.site, each.fading, each.rate_per_receiver, each.shadowing_per_channel) for each in scenarios}
    assert kinds == {(None, "rayleigh", False, False)}


@pytest.mark.parametrize(
    ("env_id", "settings", "name"),
    [
        (STATIC, {}, "pretrained-v2"),
        ("D2DMulticastSequential-v0", {}, "pretrained-v2"),
        (DYNAMIC, {}, "pretrained-dynamic-v1"),
        (DYNAMIC, JAKES, "pretrained-jakes-v1"),
        (MULTI_AGENT, {}, "pretrained-multi-agent-v1"),
    ],
)
def test_pretrained_is_the_agent_of_the_task_in_a_loop_and_to_train_on(env_id, settings, name):
    env = parallel_env() if env_id == MULTI_AGENT else gymnasium.make(env_id, **settings)
    observation = env.reset(seed=0)[0]
    np.testing.assert_equal(*(load_agent(each, env).predict(observation)[0] for each in ("pretrained", name)))
    plan = plan_run(RunOptions(env=env_id, trained_agent="pretrained", env_kwargs=settings))
    assert plan.resumed.command == plan_run(RunOptions(trained_agent=name)).resumed.command


@pytest.mark.parametrize("options", [{"algo": "graph"}, {"hyperparams": {"smoothing": 0.1}}])
def test_a_command_that_trained_on_from_the_first_agent_still_does(options):
    assert plan_run(RunOptions(trained_agent="pretrained", **options)).algo == "graph"


def test_training_on_from_pretrained_keeps_the_task_that_was_asked_for():
    def plan(history):
        return plan_run(RunOptions(env=DYNAMIC, trained_agent="pretrained", env_kwargs={"history": history}))

    assert plan(8).settings == {"history": 8}
    with pytest.raises(InputError, match="a history of 1 or 8"):
        plan(4)


def test_a_learning_rate_does_not_change_the_agent_to_train_on():
    options = RunOptions(env=MULTI_AGENT, trained_agent="pretrained", hyperparams={"learning_rate": 1e-4})
    assert plan_run(options).algo == "shared-ppo"


def test_it_takes_fewer_draws_of_a_dynamic_cell_that_has_no_room_for_all(monkeypatch, pretrained):
    def rate():
        return evaluate({"agent": pretrained}, DYNAMIC, drops=10, groups=4)["agent"]["qos_rate_bps"]

    with_all = rate()
    for module in "d2d_agents.gnn.forecasting.decoding", "d2d_baselines.search.robust":
        monkeypatch.setattr(f"{module}.MAX_BATCH_GAINS", 32 * Scenario(groups=4).size.gains)
    assert with_all != rate() == pytest.approx(with_all, rel=0.03)


def test_without_the_env_it_tells_the_dynamic_task_by_its_observation(pretrained):
    observation = gymnasium.make(DYNAMIC).reset(seed=0)[0]
    np.testing.assert_equal(pretrained.predict(observation), load_agent("pretrained-dynamic-v1").predict(observation))
    with pytest.raises(InputError, match="give load_agent the env"):
        pretrained.predict(gymnasium.make(DYNAMIC, **JAKES).reset(seed=0)[0])


@pytest.mark.slow
def test_under_other_fading_a_fitted_forecast_beats_the_learned_one(pretrained):
    agents = {"fitted": pretrained, "learned": load_agent("pretrained-dynamic-v1")}
    fitted, learned = evaluate(agents, DYNAMIC, drops=20, groups=8, speed_mps=6).values()
    assert fitted["qos_rate_bps"] > 1.02 * learned["qos_rate_bps"]
    assert fitted["cu_violations"] < learned["cu_violations"]
