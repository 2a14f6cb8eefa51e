import json
import math
from pathlib import Path

import gymnasium
import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from d2d_baselines import POLICY_NAMES, evaluate
from d2d_gym import Allocation, InputError, make_instance, read_instances, score, write_instances

FROM_TX = np.array([[8.0, 1.0, 0.5], [3.0, 6.0, 0.0], [0.0, 1.0, 9.0]])
KEYS = {"gains": FROM_TX, "gain_axes": "tx-rx", "noise_w": 1.0, "bandwidth_hz": 1.0, "group_max_power_w": 1.0}
SINR = [8 / 4, 6 / 3, 9 / 1.5]


def all_on(instance):
    start = Allocation.cellular_only(instance)
    return score(instance, Allocation(0 * start.channel, 1 + start.group_power_w, start.cu_power_w))


def save(kind, folder, keys):
    path = folder / f"links.{kind.partition('-')[0]}"
    content = {"s": keys} if "struct" in kind else keys
    if kind == "json":
        path.write_text(json.dumps({key: np.asarray(value).tolist() for key, value in keys.items()}))
    elif kind == "npz":
        np.savez(path, **keys)
    elif "v73" in kind:
        hdf5storage.savemat(str(path), content, store_python_metadata=False)
    else:
        savemat(path, content)
    return path


@pytest.mark.parametrize("kind", ["json", "npz", "mat", "mat-struct", "mat-v73", "mat-v73-struct"])
@pytest.mark.parametrize("changes", [{}, {"gains": FROM_TX.T, "gain_axes": "rx-tx"}])
def test_a_matrix_gives_the_sinrs_worked_by_hand(kind, changes, tmp_path):
    (instance,) = read_instances(save(kind, tmp_path, KEYS | changes))
    outcome = all_on(instance)
    assert outcome.sinr[0, 1:] == pytest.approx(SINR)
    assert outcome.qos_rate_bps[0] == pytest.approx(math.log2(3 * 3 * 7))
    assert not outcome.violations.any()
    assert not instance.has_cu.any()


def test_a_unicast_file_of_version_2_opens():
    (instance,) = read_instances(Path(__file__).parents[1] / "fixtures/instances/version2-unicast.json")
    assert all_on(instance).sinr[0, 1:] == pytest.approx(SINR)


def test_instances_channels_and_terms_per_link(tmp_path):
    terms = {"group_min_sinr_db": [None, 4, 4], "group_weight": [[1, 1, 2], [1, 1, 3]], "rx_noise_w": [1, 1, 2.5]}
    instance = make_instance(**KEYS | terms | {"gains": [FROM_TX, FROM_TX], "channels": 2})
    assert instance.size == (2, 3, 1)
    assert np.array_equal(instance.group_to_rx[1, 1, ..., 0], FROM_TX)
    assert all_on(instance).qos_rate_bps == pytest.approx([math.log2(3) + 2 * 2, math.log2(3) + 3 * 2])
    write_instances(tmp_path / "again.mat", instance)
    assert np.array_equal(read_instances(tmp_path / "again.mat")[0].gains, instance.gains)


def test_the_absent_cu_counts_in_no_measure():
    instance = make_instance(**KEYS | {"gains": 3 * np.eye(2)})
    report = evaluate("full-power", instances=instance, objective="energy-efficiency", reward_scale=1)
    assert report["full-power"]["fairness"] == pytest.approx(1)
    assert report["full-power"]["reward"] == pytest.approx(4 / (2 * 1.1))
    assert report.per_link()["kind"].tolist() == ["group", "group"]


def test_every_policy_runs_and_none_passes_the_optimum():
    gains = np.random.default_rng(0).exponential(1, (4, 5, 5)) * (1 + 9 * np.eye(5))
    names = [name for name in POLICY_NAMES if name != "best-response"]
    report = evaluate(names, instances=make_instance(**KEYS | {"gains": gains}), share_of="optimal")
    assert max(scores["share"] for scores in report.values()) < 1.001
    assert report["search"]["share"] > 0.995
    env = gymnasium.make("D2DMulticast-v0", instances=make_instance(**KEYS), render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().std() > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain_axes": ...}, "gain_axes is missing"),
        ({"gain_axes": "rows"}, "gain_axes is 'rows'"),
        ({"gain_axes": 1}, "gain_axes is no plain text"),
        ({"noise_w": ...}, "missing key noise_w"),
        ({"gains": np.ones((3, 3, 2))}, r"must be \[K, K\]"),
        ({"gains": -FROM_TX}, r"gains holds -8 at \[0, 0\]"),
        ({"gains": FROM_TX * 1j}, "look like amplitudes"),
        ({"cu_min_sinr_db": 5}, "no place beside gains"),
        ({"chanels": 2}, "did you mean 'channels'"),
        ({"gains": np.broadcast_to(1.0, (4000, 4000))}, "past the limit"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        make_instance(**{key: value for key, value in (KEYS | changes).items() if value is not ...})
