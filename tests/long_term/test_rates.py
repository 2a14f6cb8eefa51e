"""Long-term rates, against the rates that `info` reports block by block."""

import math

import gymnasium
import numpy as np
import pytest
from long_term.cells import apart
from parts.combined import COMBINATIONS, ID, TINY

from d2d_baselines import evaluate, make_policy
from d2d_gym import Allocation, InputError
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

BLOCKS = 4
FAIR = {"objective": "long-term-fairness", "episode_blocks": BLOCKS}
FULL_BUFFERS = {name: settings for name, settings in COMBINATIONS.items() if not settings.get("traffic")}
MODES = {mode: TINY | {"observation_mode": mode} for mode in ("dict", "compact", "graph")} | {
    "csi": TINY | {"csi": "direct"},
    "csi-turns": TINY | {"csi": "direct", "sequential": True},
}


def logarithm(rate_bps):
    return math.log(max(rate_bps / 1e6, 0.01))


def random_episode(settings):
    """The task, its steps' rewards and infos, and each block's served rates [blocks, cells, links]."""
    task = Task(settings_for(ID, settings), 1)
    task.reset(task.rows, [3])
    space = gymnasium.vector.utils.batch_space(task.action_space, max(len(task.agents.names), 1))
    space.seed(0)
    rewards, infos, rates = [], [], []
    while not task.truncated[0]:
        assert not task.terminated[0]
        observation = task.observe()
        first = observation if isinstance(observation, dict) else observation[0]
        first = {key: part[0] for key, part in first.items()} if isinstance(first, dict) else first
        assert (first[0] if task.agents.names else first) in task.observation_space
        reward, info = task.step(space.sample()[None] if task.agents.names else space.sample())
        rewards.append(reward.ravel())
        infos.append(info)
        if task.blocks[0] > len(rates):
            rates.append(task.last.outcome.rate_bps * task.last.outcome.served)
    assert task.terminated[0]
    return task, np.array(rewards), infos, np.array(rates)


@pytest.mark.parametrize("settings", (FULL_BUFFERS | MODES).values(), ids=FULL_BUFFERS | MODES)
def test_rewards_add_up_to_the_logarithms_and_costs_to_the_shortfalls(settings):
    task, rewards, infos, rates = random_episode(settings | FAIR | {"min_mean_rate_bps": 2e6})
    means = rates.mean(axis=0)
    groups = means[:, task.source.actual.size.channels :]
    assert rewards[:, 0].sum() == pytest.approx(sum(map(logarithm, means.ravel())) / len(means))
    shortfall = sum(max(1 - rate / 2e6, 0) for rate in groups.ravel()) / len(means)
    assert sum(info["cost_min_rate"][0] for info in infos) / BLOCKS == pytest.approx(shortfall)
    assert infos[-1]["min_rate_share"][0] == pytest.approx((groups >= 2e6).mean())
    assert infos[-1]["group_mean_rate_bps"].ravel() == pytest.approx(groups.ravel())


def test_each_group_is_paid_its_own_weighted_logarithm():
    own = {"channels": 2, "groups": 2, "group_weight": [1, 3], "agents": "groups", "reward_mode": "own"}
    _, rewards, _, rates = random_episode(own | FAIR)
    first, second = rates.mean(axis=0)[0, 2:]
    assert rewards.sum(axis=0) == pytest.approx([logarithm(first), 3 * logarithm(second)])


@pytest.mark.parametrize("settings", [{}, {"objective": "energy-efficiency"}, {"sequential": True}])
def test_owed_rates_leave_the_rewards_as_they_are(settings):
    plain = TINY | settings | {"episode_blocks": BLOCKS}
    envs = [gymnasium.make(ID, **plain), gymnasium.make(ID, **plain, min_mean_rate_bps=3e6)]
    rewards = []
    for env in envs:
        policy = make_policy("ia-stim", env)
        observation, _ = env.reset(seed=1)
        for _ in range(BLOCKS):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            rewards.append(reward)
    assert rewards[BLOCKS:] == pytest.approx(rewards[:BLOCKS], rel=1e-4)


def first_group_at_first(instance):
    """It earns 4 Mbit/s in two of four blocks, the CU 2 in all, and the second group nothing."""
    is_on = (instance.mean_rates.blocks_played < 2)[:, None] * np.array([True, False])
    return Allocation(np.where(is_on, 0, -1), 1.0 * is_on, np.ones((len(instance), 1)))


def test_the_measures_of_a_cell_worked_by_hand():
    settings = {"instances": apart(4), "episode_blocks": 4, "min_mean_rate_bps": [2e6, 1e6]}
    report = evaluate({"mine": first_group_at_first}, **settings)
    scores = report["mine"]
    assert scores["min_rate_share"] == 0.5
    assert scores["geometric_mean_rate_bps"] == pytest.approx((2e6 * 2e6 * 1e4) ** (1 / 3))
    assert scores["long_term_jain_index"] == pytest.approx(16 / (3 * 8))
    assert (scores["cu_rate_p5_bps"], scores["group_rate_p5_bps"]) == pytest.approx((2e6, 1e5))
    assert "Got their rate %" in str(report)


def test_the_observation_of_a_cell_worked_by_hand():
    settings = {"instances": apart(4), "episode_blocks": 4, "min_mean_rate_bps": [2e6, 1e6], "observation_mode": "dict"}
    task = Task(settings_for(ID, settings), 1)
    task.reset(task.rows, [0])
    task.play(first_group_at_first(task.source.known))
    bits_per_hz = np.array([[2, 0, 0], [4, 2, 4 / 3], [0, 1, 4 / 3]])
    expected = np.column_stack([np.log2(1 + bits_per_hz) / 4, np.full(3, 0.75)])
    assert task.observe()["mean_rates"][0] == pytest.approx(expected)


def test_a_reset_of_one_environment_leaves_the_others_their_rates():
    task = Task(settings_for(ID, TINY | FAIR), 2)
    task.reset(task.rows, [0, 1])
    task.play(task.source.idle())
    task.reset(np.array([1]))
    rates = task.source.known.mean_rates
    assert rates.blocks_played.tolist() == [1, 0]
    assert rates.sum_bps.any(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("owed", "message"), [([1e6, 2e6], "lists 2 values for 20 groups"), (-1, "min_mean_rate_bps cannot be -1")]
)
def test_bad_rates_are_refused(owed, message):
    with pytest.raises(InputError, match=message):
        settings_for("D2DMulticast-v0", {"min_mean_rate_bps": owed})


@pytest.mark.parametrize("mode", ["full", "dict"])
def test_predict_asks_for_the_environment(mode):
    observation, _ = gymnasium.make(ID, **TINY | FAIR, observation_mode=mode).reset(seed=0)
    with pytest.raises(InputError, match="long-term rates, give the policy its environment"):
        make_policy("ia-stim").predict(observation)


def test_a_rate_in_the_wrong_unit_gets_a_warning(caplog):
    settings_for(ID, {"min_mean_rate_bps": 3})
    assert "min_mean_rate_bps is 3, next to nothing" in caplog.text
