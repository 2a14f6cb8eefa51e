import csv
import io
import json

import numpy as np
import pytest
import torch
from oracle import plain_score
from scipy import stats

from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_gym import Allocation, InputError, Scenario, draw
from d2d_gym.evaluation.seeds import MAX_DROPS, MAX_SEED, held_out_seeds, training_seeds, validation_seeds
from d2d_gym.tasks.catalogue import settings_for

SMALL = "D2DMulticastSmall-v0"


def test_every_measure_agrees_with_a_plain_calculation():
    instance = draw(Scenario(channels=3, groups=6), held_out_seeds(4, 70))
    plain = {
        name: [plain_score(instance, allocation, b) for b in range(70)]
        for name in ("greedy", "ia-stim", "bipartite")
        for allocation in [make_policy(name)(instance)]
    }
    greedy, ia_stim, bipartite = (np.array([row["qos_rate_bps"] for row in rows]) for rows in plain.values())
    sinr = np.array([row["sinr"] for row in plain["greedy"]])
    earned = 1e6 * np.log2(1 + sinr) * (sinr > 3.16)
    expected = {
        "qos_rate_bps": greedy.mean(),
        "qos_rate_ci95_bps": np.ptp(stats.ttest_1samp(greedy, 0).confidence_interval()) / 2,
        "difference_to_ia_stim_bps": (greedy - ia_stim).mean(),
        "difference_ci95_bps": np.ptp(stats.ttest_rel(greedy, ia_stim).confidence_interval()) / 2,
        "ratio_to_ia_stim": greedy.sum() / ia_stim.sum(),
        "reward": greedy.mean() / 72e6,
        "share": greedy.sum() / bipartite.sum(),
        "groups_served": (earned[:, 3:] > 0).sum() / 70,
        "cu_rate_bps": earned[:, :3].sum() / 70,
        "group_rate_bps": earned[:, 3:].sum() / 70,
        "fairness": np.mean(earned.sum(axis=1) ** 2 / (9 * (earned**2).sum(axis=1))),
    }
    scores = evaluate(["greedy"], SMALL, drops=70, seed=4, share_of="bipartite")["greedy"]
    assert {key: scores[key] for key in expected} == pytest.approx(expected)


def test_an_object_with_predict_scores_as_the_policy_behind_it():
    class Agent:
        def predict(self, observations, deterministic):
            return make_policy("bipartite").predict(observations)

    report = evaluate([Agent(), "bipartite"], SMALL, drops=10, blocks=3)
    assert report.per_drop_bps["Agent"] == pytest.approx(report.per_drop_bps["bipartite"], rel=1e-4)


def test_given_instances_are_scored_once_each_in_order():
    instance = draw(Scenario(channels=2, groups=3), range(70))
    report = evaluate([Allocation.cellular_only], instances=instance)
    expected = [plain_score(instance, Allocation.cellular_only(instance), b)["qos_rate_bps"] for b in range(70)]
    assert report.per_drop_bps["cellular_only"] == pytest.approx(expected)
    paired = evaluate(["cellular-only"], instances=instance, blocks=2).per_drop_bps["cellular-only"]
    assert paired == pytest.approx(np.reshape(expected, (35, 2)).mean(axis=1))
    with pytest.raises(InputError, match="only 70"):
        evaluate(["greedy"], instances=instance, drops=71)


def test_a_policy_cannot_change_the_gains_that_it_is_scored_on():
    def vandal(instance):
        instance.gains[:] = 1
        return Allocation.cellular_only(instance)

    report = evaluate([vandal, "cellular-only"], SMALL, drops=3)
    assert report["vandal"]["qos_rate_bps"] == report["cellular-only"]["qos_rate_bps"]


def test_the_ranges_of_seeds_never_meet():
    assert training_seeds(MAX_SEED - 1, MAX_DROPS)[-1] < validation_seeds(1)[0]
    assert validation_seeds(MAX_DROPS)[-1] < held_out_seeds(0, 1)[0]
    assert training_seeds(0, MAX_DROPS)[-1] < training_seeds(1, 1)[0]


def test_on_the_dynamic_task_a_tuned_margin_helps_and_true_gains_help_more():
    names = [
        "search:effort=0.01,cu_margin_db=0,group_margin_db=0,smoothing=0",
        "search:effort=0.01",
        "search-true-gains:effort=0.01",
    ]
    report = evaluate(names, "D2DMulticastDynamic-v0", drops=20, channels=2, groups=4, episode_blocks=4)
    blind, tuned, clairvoyant = (report[name] for name in names)
    assert 1.2 * blind["qos_rate_bps"] < tuned["qos_rate_bps"] < clairvoyant["qos_rate_bps"]
    assert blind["cu_violations"] > tuned["cu_violations"] > clairvoyant["violations"] == 0


def test_a_reference_policy_given_as_an_object_is_not_tuned_and_the_log_says_so(caplog):
    evaluate([make_policy("greedy")], "D2DMulticastDynamic-v0", drops=2, groups=2, episode_blocks=1)
    assert "Greedy has no fade margin" in caplog.text


def test_the_defaults_of_best_response_are_its_tuned_options():
    tuned = opponent("best-response", settings_for("D2DMulticastMultiAgent-v0", {}))[1]
    assert tuned == make_policy("best-response").allocate.model_dump()


def test_a_static_task_needs_no_tuning():
    assert opponent("ia-stim", settings_for(SMALL, {}))[1] == {}


def test_a_users_label_stays_text_and_one_drop_has_no_interval():
    label = "=cmd|<b>*x*"
    report = evaluate({label: "greedy"}, SMALL, drops=1)
    assert json.loads(report.to_json())[label]["qos_rate_ci95_bps"] is None
    assert next(csv.DictReader(io.StringIO(report.to_csv())))["policy"] == f"'{label}"
    assert r"| =cmd\|\<b>\*x\* |" in str(report)


def test_policies_take_turns_so_that_their_times_compare():
    turns = []

    def noting(label):
        return lambda instance: turns.append(label) or make_policy("cellular-only")(instance)

    evaluate({label: noting(label) for label in "ab"}, "D2DMulticastSmall-v0", drops=1 + 3 * 64)
    assert "".join(turns).endswith("abababab")


@pytest.mark.parametrize(("asked_for", "threads"), [("", 1), ("2", 2)])
def test_a_policy_decides_on_one_torch_thread_unless_the_user_asks_for_more(asked_for, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked_for)
    seen, before = set(), torch.get_num_threads()

    def policy(instance):
        seen.add(torch.get_num_threads())
        return Allocation.cellular_only(instance)

    torch.set_num_threads(2)
    try:
        evaluate(policy, SMALL, drops=2)
        assert (seen, torch.get_num_threads()) == ({threads}, 2)
    finally:
        torch.set_num_threads(before)
