"""What becomes of packets, against a hand-worked episode, a balance of bits and an exact Markov chain."""

from collections import Counter

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2d_baselines import evaluate, make_policy
from d2d_gym import make_instance

TRAFFIC = "D2DMulticastTraffic-v0"
TRACE = "time_s,group,bytes\n7.00,0,3000\n7.01,0,3500\n7.02,1,1000\n7.025,1,2500\n7.03,0,1500\n7.04,1,9000\n"


def lone_links(*snrs, blocks=1):
    """At full power, an SNR of 3 sends 2,000 bytes in a block, and one of 15 sends 4,000."""
    gains = np.tile(np.diag(snrs), (blocks, 1, 1))
    return make_instance(gains=gains, gain_axes="tx-rx", noise_w=1, bandwidth_hz=800e3, group_max_power_w=1)


@pytest.fixture
def by_hand(tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    given = {"instances": lone_links(3.0, 15.0, blocks=5), "trace": tmp_path / "trace.csv"}
    return given | {"deadline_blocks": 2, "episode_blocks": 5}


MEASURES = {
    "on_time_share": 4 / 5,  # the last packet is not due within the episode
    "worst_group_share": 2 / 3,
    "median_delay_s": 0.01,  # the delays are 2, 1, 1 and 1 blocks
    "p99_delay_s": 0.02,
    "age_of_information_s": 0.01 * ((1 + 2 + 3 + 1 + 2) + (1 + 2 + 1 + 2 + 3)) / 10,
    "energy_per_packet_j": 0.01 * (4 + 2) / 4,  # the groups have packets in 4 blocks and in 2, and send at 1 W
}


def test_an_episode_worked_by_hand(by_hand):
    env = gymnasium.make(TRAFFIC, **by_hand)
    env.reset(seed=0)
    both_at_full_power = np.array([-1, 1, 1, -1, 1, 1, -1])
    _, rewards, _, ends, infos = zip(*(env.step(both_at_full_power) for _ in range(5)), strict=True)
    assert rewards == (0, 1, 2, 1, 0) and ends == (False,) * 4 + (True,)
    in_bytes = {
        "group_sent_bits": [[2000, 0], [2000, 0], [2000, 3500], [1500, 0], [0, 4000]],
        "group_lost_bits": [[0, 0], [0, 0], [500, 0], [0, 0], [0, 0]],
        "group_backlog_bits": [[1000, 0], [2500, 0], [0, 0], [0, 0], [0, 5000]],
    }
    for key, expected in in_bytes.items():
        np.testing.assert_allclose([info[key] / 8 for info in infos], expected, err_msg=key)
    assert [info["group_packets_lost"].sum() for info in infos] == [0, 0, 1, 0, 0]
    assert [info["packets_due"] for info in infos] == [0, 1, 2, 4, 5]
    assert {key: infos[-1][key] for key in MEASURES} == pytest.approx(MEASURES)


def test_evaluate_reports_that_episode(by_hand):
    report = evaluate("full-power", TRAFFIC, **by_hand)
    assert {key: report["full-power"][key] for key in MEASURES} == pytest.approx(MEASURES)
    assert [cell.strip() for cell in str(report).splitlines()[2].split("|")][4:8] == ["66.7", "10; 20", "18.0", "15"]


def test_weights_count_in_the_reward_and_not_in_the_share(by_hand):
    scores = evaluate("full-power", TRAFFIC, group_weight=[3, 0.5], **by_hand)["full-power"]
    assert (5 * scores["reward"], scores["on_time_share"]) == pytest.approx((2 * 3 + 2 * 0.5, 0.8))


@given(
    settings=st.sampled_from(
        [
            {"deadline_blocks": [1, 2, 5, 9], "arrival_probability": [1, 0, 0.5, 0.9]},
            {"traffic": "aperiodic", "block_s": 0.2, "deadline_blocks": 3, "bandwidth_hz": 1e4},
            {"traffic": "periodic", "bandwidth_hz": 3e3},
            {"mobility": True, "delay_blocks": 2, "switch_cost": 0.5, "rate_model": "cqi", "min_packet_bytes": 10},
        ]
    ),
    mode=st.sampled_from(["continuous", "discrete", "hybrid", "demand"]),
    seed=st.integers(0, 1000),
)
def test_bits_and_packets_are_conserved(settings, mode, seed):
    env = gymnasium.make(TRAFFIC, channels=3, groups=4, action_mode=mode, **settings)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    bits, packets = np.zeros((2, 4))
    for _ in range(14):
        queues = env.unwrapped.instance.queues
        new = queues.bits[0, range(4), queues.deadline_blocks[0] - 1]
        bits, packets = bits + new.sum(axis=1), packets + np.count_nonzero(new, axis=1)
        np.testing.assert_allclose(queues.backlog_bits[0], bits, atol=1e-6)
        assert np.array_equal(np.count_nonzero(queues.in_order[0], axis=1), packets)
        _, reward, _, _, info = env.step(env.action_space.sample())
        room = info["group_rate_bps"] * info["group_served"] * queues.block_s
        np.testing.assert_allclose(info["group_sent_bits"], np.minimum(room, bits), atol=1e-6)
        bits -= info["group_sent_bits"] + info["group_lost_bits"]
        packets -= info["group_packets_completed"] + info["group_packets_lost"]
        np.testing.assert_allclose(info["group_backlog_bits"], bits, atol=1e-6)
        penalties = info["reward_cu_penalty"] + info["reward_group_penalty"]
        assert reward == pytest.approx(info["group_packets_completed"].sum() + penalties)


def expected_losses(probability, size, per_block, deadline, blocks):
    """Per block, from the distribution over all states of the queue. A state lists (blocks left, bytes left)."""
    states, losses = Counter({(): 1.0}), []
    for _ in range(blocks):
        following, lost = Counter(), 0
        for state, chance in states.items():
            for queue, weight in ((state, 1 - probability), ((*state, (deadline, size)), probability)):
                room, kept = per_block, []
                for left, rest in queue:
                    rest, room = max(rest - room, 0), max(room - rest, 0)
                    lost += chance * weight * (rest > 0 and left == 1)
                    kept += [(left - 1, rest)] * (rest > 0 and left > 1)
                following[tuple(kept)] += chance * weight
        states = following
        losses.append(lost)
    return np.array(losses)


def test_one_queue_loses_what_its_markov_chain_says():
    count, sizes = 20_000, {"min_packet_bytes": 3130, "max_packet_bytes": 3130}
    env = gymnasium.make_vec(
        TRAFFIC, count, instances=lone_links(3.0), arrival_probability=0.7, deadline_blocks=3, **sizes
    )
    env.reset(seed=0)
    lost = [env.step(np.tile([-1, 1, 1, -1], (count, 1)))[4]["group_packets_lost"].mean() for _ in range(25)]
    exact = expected_losses(0.7, 3130, 2000, 3, 25)
    assert 0.2 < exact[-1] < 0.5
    assert (np.abs(lost - exact) <= 4 * np.sqrt(exact * (1 - exact) / count)).all()


def test_a_group_without_a_packet_is_off_whatever_the_action_says():
    env = gymnasium.make(TRAFFIC, arrival_probability=0)
    observation, _ = env.reset(seed=0)
    action = env.action_space.sample()
    action[-5:] = 1
    _, reward, _, _, info = env.step(action)
    assert reward == info["violations"] == info["packets_due"] == 0 and info["on_time_share"] == 1
    assert make_policy("random").predict(observation)[0][:-5].reshape(20, -1)[:, 0].tolist() == [1] * 20


def test_drops_without_packets_have_no_share_and_do_not_count():
    report = evaluate("ia-stim", TRAFFIC, drops=30, groups=1, arrival_probability=0.1, episode_blocks=10)
    shares = report.per_drop()["on_time_share"]
    assert 0 < shares.isna().sum() < 30 and report["ia-stim"]["on_time_share"] == pytest.approx(shares.mean())
    empty = evaluate("ia-stim", TRAFFIC, drops=2, blocks=2)
    assert empty["ia-stim"]["on_time_share"] is None and "nan" not in (str(empty) + empty.to_json()).lower()
