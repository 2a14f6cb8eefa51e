"""What every scheme promises, whatever the instance."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from oracle import plain_score

from d2d_baselines import make_policy
from d2d_baselines.two_step import CHANNEL_ALLOCATIONS, POWER_ALLOCATIONS, TwoStep
from d2d_gym import InputError, Scenario, draw, score
from d2d_gym.control.actions import ContinuousActions

SCHEMES = [
    ("cellular-only", {}),
    ("greedy", {}),
    ("bipartite", {}),
    ("bipartite", {"edge_powers": "full"}),
    ("corner-search", {}),
    ("ia-stim", {}),
    ("ia-stim", {"literal": True}),
    ("ia-stim", {"min_gain_ratio_db": -100}),
    ("oa-stim", {}),
    ("oa-stim", {"objective": 1, "priority_group": 0, "outage": "dominant"}),
    ("oa-stim", {"objective": 2, "outage": "poisson", "max_outage": 1}),
    *(
        ("two-step", {"channels": "random", "groups_per_channel": 3, "powers": powers})
        for powers in ("stim", "single-group", "corners")
    ),
]
SETTINGS = [
    {},
    {"cu_min_sinr_db": None, "group_min_sinr_db": None},
    {"cu_min_sinr_db": None},
    {"group_min_sinr_db": None},
    {"cu_min_sinr_db": 35},
    {"cu_min_sinr_db": -20, "group_min_sinr_db": -20},
    {"receivers": {"min": 1, "max": 5}, "rate_per_receiver": True},
    {"channels": 1},
    {"groups": 1},
    {"channels": 1, "groups": 1, "receivers": 1},
    {"max_groups_per_channel": 1},
    {"max_groups_per_channel": 2},
    {"group_max_power_dbm": 0, "cell_radius_m": 50},
]


@pytest.fixture(scope="module")
def batches():
    """Each scenario as drawn, and with a third of its gains set to zero."""
    rng = np.random.default_rng(0)
    drawn = [draw(Scenario(**settings), range(40)) for settings in SETTINGS]
    return drawn + [replace(batch, gains=batch.gains * (rng.random(batch.gains.shape) > 1 / 3)) for batch in drawn]


@pytest.mark.parametrize(("name", "options"), SCHEMES, ids=str)
def test_qos_is_met_without_the_slack(batches, name, options):
    for batch in batches:
        allocation, limits = make_policy(name, **options)(batch), batch.limits
        outcome = score(batch, allocation)
        cu_sinr, group_sinr = np.hsplit(outcome.sinr, [outcome.channels])
        assert not outcome.violation.any()
        assert (cu_sinr[~outcome.unservable] >= limits.cu_min_sinr * (1 - 1e-12)).all()
        assert (group_sinr[allocation.on] >= limits.group_min_sinr * (1 - 1e-12)).all()
        assert ((allocation.channel >= 0) == (allocation.group_power_w > 0)).all()
        assert plain_score(batch, allocation)["violations"] == 0


@pytest.mark.parametrize(("name", "options"), SCHEMES, ids=str)
def test_qos_survives_the_float32_action(batches, name, options):
    for batch in batches[: len(SETTINGS)]:
        actions = ContinuousActions(batch.size)
        played = actions.decode(actions.encode(batch, make_policy(name, **options)(batch)), batch)
        assert not score(batch, played).violation.any()


@pytest.mark.parametrize(("name", "options"), SCHEMES, ids=str)
def test_no_group_is_quieter_than_an_action_can_say(name, options):
    batch = draw(Scenario(receivers=1, group_spread_m=0), range(100))
    allocation = make_policy(name, **options)(batch)
    assert (allocation.group_power_w[allocation.on] >= 1e-10).all()


@pytest.mark.parametrize(("name", "options"), [*SCHEMES, ("random", {})], ids=str)
def test_an_instance_gets_the_same_answer_alone_and_in_a_batch(batches, name, options):
    policy, batch = make_policy(name, **options), batches[0]
    together = policy(batch)
    for b in (39, 0, 17):
        single = policy(batch[b])
        for field in ("channel", "group_power_w", "cu_power_w"):
            assert (getattr(single, field)[0] == getattr(together, field)[b]).all()


@pytest.mark.parametrize(("channels", "powers"), list(itertools.product(CHANNEL_ALLOCATIONS, POWER_ALLOCATIONS)))
def test_any_two_steps_combine(batches, channels, powers):
    batch = batches[0][:4]
    allocation = TwoStep(channels=channels, powers=powers)(batch)
    assert allocation.on.any()
    assert not score(batch, allocation).violation.any()


def test_two_step_hands_each_option_to_its_step_and_pickles(batches):
    options = {"max_outage": 0.3, "literal": True}
    combined = pickle.loads(pickle.dumps(TwoStep(channels="outage-aware", powers="stim", **options)))
    assert (combined(batches[0]).group_power_w == make_policy("oa-stim", **options)(batches[0]).group_power_w).all()


@pytest.mark.parametrize(
    ("settings", "each", "loads"),
    [
        ({}, 1, [1] * 5),
        ({}, 2, [2] * 5),
        ({"groups": 7}, 2, [1, 1, 1, 2, 2]),
        ({"max_groups_per_channel": 1}, 2, [1] * 5),
    ],
)
def test_random_fills_channels_evenly_at_full_power(settings, each, loads):
    allocation = make_policy("random", groups_per_channel=each)(draw(Scenario(**settings), range(20)))
    assert all(sorted(np.bincount(channel + 1)[1:]) == loads for channel in allocation.channel)
    assert (allocation.group_power_w[allocation.channel >= 0] == 1).all()


def test_random_is_uniform_and_follows_its_seed():
    batch = draw(Scenario(channels=2, groups=4, receivers=1), range(2000))
    first, second = (make_policy("random", seed=seed)(batch).channel for seed in (0, 1))
    for k in range(2):
        assert (first == k).mean(axis=0) == pytest.approx(1 / 4, abs=0.04)
    assert (first == second).all(axis=1).mean() == pytest.approx(1 / 12, abs=0.025)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("two-step", {"channels": "outage_aware"}, "did you mean 'outage-aware'"),
        ("two-step", {"powers": "x"}, "choose from: stim"),
        ("two-step", {"literall": True}, "did you mean 'literal'"),
        ("oa-stim", {"objective": 4}, "objective"),
        ("oa-stim", {"priority_group": 1}, "set objective to 1"),
        ("oa-stim", {"objective": 1, "priority_group": 20}, "from 0 to 19"),
        ("random", {"groups_per_channel": 0}, "groups_per_channel"),
    ],
)
def test_bad_options_are_refused(batches, name, options, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, **options)(batches[0])
