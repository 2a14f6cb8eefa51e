import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from oracle import plain_score
from strategies import instances

from d2d_agents import load_agent
from d2d_agents.graph.network import graph_of
from d2d_agents.loading import PRETRAINED
from d2d_baselines import evaluate
from d2d_gym import Instance, Scenario, draw

RESULTS = Path(__file__).parents[2] / "benchmarks" / "leaderboard" / "results"


@pytest.fixture(scope="module")
def pretrained():
    return load_agent("pretrained")


def test_the_file_is_small():
    assert PRETRAINED.stat().st_size < 2_000_000


@pytest.mark.parametrize("env_id", ["D2DMulticast-v0", "D2DMulticastSmall-v0", "D2DMulticastLarge-v0"])
def test_the_shipped_weights_give_their_stored_scores(pretrained, env_id):
    stored = json.loads((RESULTS / env_id / "pretrained.json").read_text())["runs"][0]["per_drop_kbps"][:10]
    rates = evaluate({"pretrained": pretrained}, env_id, drops=10).per_drop_bps["pretrained"] / 1e3
    # Another processor may round a logit differently, and so send the search another way on the odd drop.
    assert np.median(np.abs(rates - stored)) < 5
    assert rates.sum() == pytest.approx(sum(stored), rel=0.005)


@given(instance=instances())
def test_it_never_violates_qos_at_any_size(pretrained, instance):
    allocation = pretrained(instance)
    assert [plain_score(instance, allocation, b)["violations"] for b in range(2)] == [0, 0]


def test_pruning_switches_off_exactly_the_groups_far_below_their_threshold():
    instance = draw(Scenario(group_min_sinr_db=20), range(5))
    raw, pruned = (load_agent("pretrained", polish=polish)(instance) for polish in ("none", "prune"))
    hopeful = np.array([plain_score(instance, raw, b)["sinr"][5:] for b in range(5)]) >= 50
    assert np.array_equal(pruned.on, hopeful)
    assert 0 < hopeful.sum() < raw.on.sum()


def test_the_network_does_not_care_about_the_order_of_channels_or_the_unit_of_power(pretrained):
    instance, order = draw(Scenario(), [0]), [3, 0, 4, 1, 2]
    limits = instance.limits._replace(noise_w=1e9 * instance.limits.noise_w)
    other = Instance(1e9 * instance.gains[:, order].copy(), instance.receivers, limits)
    with torch.no_grad():
        first, second = (pretrained.allocate.network(graph_of(each, 0.0)).logits[..., 1:] for each in (instance, other))
    torch.testing.assert_close(first[..., order], second, atol=1e-2, rtol=1e-3)
