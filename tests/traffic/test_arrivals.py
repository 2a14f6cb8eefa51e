import gymnasium
import numpy as np
import pytest
from scipy import stats

from d2d_gym import InputError

TRAFFIC = "D2DMulticastTraffic-v0"
SMALL = {"channels": 1, "groups": 2, "receivers": 1}


def arrivals(count, blocks, seed=0, action_seed=0, **settings):
    """[blocks, cells, G, K] in bytes, and the last queues."""
    env = gymnasium.make_vec(TRAFFIC, count, **SMALL | {"episode_blocks": blocks} | settings)
    env.reset(seed=seed)
    env.action_space.seed(action_seed)
    queues, seen = env.task.demand.queues, []
    for _ in range(blocks):
        seen.append(np.take_along_axis(queues.bits, queues.deadline_blocks[..., None, None] - 1, 2)[:, :, 0] / 8)
        env.step(env.action_space.sample())
    return np.array(seen), queues


def test_each_group_has_its_own_load_sizes_and_deadline():
    settings = {"arrival_probability": [0.1, 0.8], "min_packet_bytes": [100, 10_000], "deadline_blocks": [2, 7]}
    sizes, queues = arrivals(200, 50, **settings)
    for g, (probability, least) in enumerate([(0.1, 100), (0.8, 10_000)]):
        own = sizes[:, :, g][sizes[:, :, g] > 0]
        assert stats.binomtest(own.size, 10_000, probability).pvalue > 0.001
        assert stats.kstest(own, stats.uniform(least, 30_000 - least).cdf).pvalue > 0.001
    assert queues.deadline_blocks[0].tolist() == [2, 7] and queues.mean_packet_bits[0].tolist() == [120_400, 160_000]


def test_periodic_traffic_is_that_of_the_standard():
    sizes, queues = arrivals(100, 100, traffic="periodic")
    starts = set()
    for series in sizes.reshape(100, -1).T:
        blocks = np.flatnonzero(series)
        assert (np.diff(blocks) == 10).all() and len(blocks) == 10
        assert np.roll(series[blocks], -series[blocks].argmax()).tolist() == [300, 190, 190, 190, 190] * 2
        starts.add((blocks[0], series[blocks].argmax()))
    assert len(starts) > 40 and (queues.deadline_blocks == 10).all()


def test_aperiodic_traffic_is_that_of_the_standard_from_the_first_block_on():
    sizes, queues = arrivals(2000, 200, traffic="aperiodic")
    gaps = np.concatenate([np.diff(np.flatnonzero(series))[:4] for series in sizes.reshape(200, -1).T])
    assert gaps.min() == 5 and gaps.mean() == pytest.approx(10, abs=0.15) and gaps.std() == pytest.approx(5, abs=0.2)
    assert np.abs((sizes > 0).mean(axis=(1, 2, 3)) - 0.1).max() < 0.02
    values, counts = np.unique(sizes[sizes > 0], return_counts=True)
    assert values.tolist() == list(range(200, 2001, 200)) and stats.chisquare(counts).pvalue > 0.001
    assert (queues.deadline_blocks == 5).all()


def test_a_long_block_brings_several_packets():
    sizes, _ = arrivals(20, 10, traffic="periodic", block_s=0.25, deadline_blocks=1)
    assert (np.count_nonzero(sizes, axis=(0, 3)) == 25).all()
    sizes, _ = arrivals(1, 2, traffic="periodic", block_s=10, deadline_blocks=1)
    assert (np.count_nonzero(sizes, axis=3) == 100).all()


@pytest.mark.parametrize("traffic", ["bernoulli", "periodic", "aperiodic"])
def test_arrivals_depend_on_the_seed_alone(traffic):
    first = arrivals(3, 30, traffic=traffic)[0]
    for other in ({"action_seed": 1}, {"action_mode": "demand", "mobility": True, "channels": 2, "deadline_blocks": 9}):
        assert np.array_equal(first, arrivals(3, 30, traffic=traffic, **other)[0])
    assert np.array_equal(first[:, 2:], arrivals(1, 30, seed=2, traffic=traffic)[0])
    assert not np.array_equal(first[:, 0], first[:, 1])


def test_the_gains_are_those_of_the_static_task():
    envs = [gymnasium.make(env_id) for env_id in (TRAFFIC, "D2DMulticast-v0")]
    for env in envs:
        env.reset(seed=5)
        env.step(env.action_space.sample())
    assert np.array_equal(*(env.unwrapped.instance.gains for env in envs))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,group,bytes\n0.03,1,1500\n0,0,100\n0.039,1,20\n", "utf-8"),
        ("Bytes;Time_s;note;GROUP\r\n1500;0,03;a;1\r\n100;0;;0\r\n20;0,039;b;1\r\n", "utf-8-sig"),
        ('time_s;group;bytes;"sent\nby"\n0,03;1;1.500;a\n0;0;100;b\n0,039;1;20;c\nTotal;;1.620;\n', "utf-8"),
        ("time_s\tgroup\tbytes\n1700000000.03\t1\t1,500\n1.7e9\t0.0\t1e2\n1700000000.039\t1\t20\n", "utf-16"),
    ],
)
def test_a_trace_is_played_as_it_is_written(tmp_path, text, encoding):
    (path := tmp_path / "trace.csv").write_bytes(text.encode(encoding))
    sizes, queues = arrivals(2, 6, trace=path)
    expected = np.zeros((6, 2, 2, 2))
    expected[0, :, 0, 0], expected[3, :, 1] = 100, [1500, 20]
    assert np.array_equal(sizes, expected)
    assert queues.arrivals_per_block[0].tolist() == [0.25, 0.5] and queues.mean_packet_bits[0].tolist() == [800, 6080]


def test_a_video_frame_is_many_packets_in_one_block_and_each_has_its_whole_deadline(tmp_path):
    path = tmp_path / "video.csv"
    path.write_text("time_s,group,bytes\n" + "".join(f"{n * 1e-5},0,{1000 + n}\n" for n in range(300)))
    assert arrivals(1, 6, trace=path)[0][0, 0, 0].tolist() == list(range(1000, 1300))
    env = gymnasium.make(TRAFFIC, trace=path, action_mode="demand", **SMALL)
    env.reset(seed=0)
    infos = [env.step(env.action_space.high)[-1] for _ in range(5)]
    assert [info["packets_due"] for info in infos] == [0, 0, 0, 0, 300]
    completed, lost = (sum(info[f"group_packets_{key}"][0] for info in infos) for key in ("completed", "lost"))
    assert completed + lost == 300


def test_a_trace_says_what_it_leaves_out(tmp_path, caplog):
    (path := tmp_path / "trace.csv").write_text("time_s,group,bytes,port\n0,0,100,80\n# lost\n,,,443\n")
    assert arrivals(1, 2, trace=path)[0].sum() == 100
    for note in ("not asked for: 'port'", "as comments: 1, from line 3", "asked for: 1, from line 4"):
        assert note in caplog.text


def test_episodes_are_stretches_from_all_over_a_long_trace_and_follow_its_edits(tmp_path):
    path = tmp_path / "trace.csv"
    for first in (1, 1001):
        path.write_text("time_s,group,bytes\n" + "".join(f"{n / 100},0,{first + n}\n" for n in range(12)))
        sizes = arrivals(100, 5, trace=path)[0][:, :, 0, 0]
        assert (np.diff(sizes, axis=0) == 1).all() and set(sizes[0]) == set(range(first, first + 8))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,2,100", "'group' in line 2 must be a group's number, from 0 to 1"),
        ("0,0,100\n1,0.5,100", "'group' in line 3"),
        ("0,0,0", "'bytes' in line 2 must be a whole number from 1"),
        (",0,10", "'time_s' in line 2"),
        ("0,0,10 kB", "no unit"),
        ("0,0,10\n#REF!,0,10", "'time_s' in line 3"),
        ("0,0,12.000", "may mark thousands"),
        ("", "no rows"),
        ('"0,5",0,"12,000"', "may mark thousands"),
        ('"0,5",0,10\n0.75,0,10', "use one decimal mark"),
        pytest.param("0,1,10\n" * 10_001, "group 1 gets 10,001 packets in one block", id="a huge burst"),
    ],
)
def test_a_faulty_trace_is_refused_with_its_line(tmp_path, rows, message):
    (tmp_path / "trace.csv").write_text(f"time_s,group,bytes\n{rows}\n")
    with pytest.raises(InputError, match=message):
        gymnasium.make(TRAFFIC, trace=tmp_path / "trace.csv", **SMALL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trace": "missing.csv"}, "cannot read the trace"),
        ({"trace": "missing.csv", "arrival_probability": 0.1}, "no effect on the packets of a trace"),
        ({"traffic": "periodic", "max_packet_bytes": 1e5}, "applies to traffic 'bernoulli'"),
        ({"traffic": "periodic", "block_s": 1e-4}, "1000 blocks"),
        ({"arrival_probability": [0.1, 0.2]}, "lists 2 values for 20 groups"),
        ({"max_packet_bytes": 500}, "is above max_packet_bytes"),
        ({"deadline_blocks": 101}, "deadline_blocks cannot be"),
        ({"delay_blocks": 1}, "no effect without mobility"),
        ({"rate_per_receiver": True}, "a packet counts once"),
        ({"objective": "energy-efficiency"}, "a block is worth its packets"),
        ({"solver_cu_margin_db": 3}, "action_mode 'demand'"),
        (
            {"num_envs": 10_000, "traffic": "aperiodic", "block_s": 3, "deadline_blocks": 100},
            "use at most 416 at a time",
        ),
    ],
)
def test_mistakes_get_a_message(settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make_vec(TRAFFIC, **settings)
