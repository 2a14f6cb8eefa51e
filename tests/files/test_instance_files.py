import json
import os
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from d2d_gym import Allocation, InputError, Instance, Limits, Scenario, draw, score
from d2d_gym.control.observations import decode
from d2d_gym.files import json_file, make_instance, read_instances, write_instances

FIXTURES = Path(__file__).parents[1] / "fixtures" / "instances"
STORED = ["version1.json", "version1.npz", "version1.mat", "version1-v73.mat"]
each_format = pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])


def as_json(content):
    return json.dumps(content, default=np.ndarray.tolist, indent=1)


@pytest.mark.parametrize("name", STORED)
def test_version_1_files_keep_their_meaning(cell_keys, name):
    (instance,) = read_instances(FIXTURES / name)
    assert np.array_equal(instance.gains, make_instance(**cell_keys(receivers=[2, 1, 2])).gains)
    assert instance.limits == Limits(4e-15, 1e6, 1.0, 0.25, 10.0, 0.0, 2, True)
    assert instance.receivers.tolist() == [[2, 1, 2]]
    assert (instance.gains.dtype, instance.receivers.dtype) == (np.float64, np.int64)
    assert instance.gains.flags.c_contiguous
    assert instance.receivers.flags.c_contiguous


@pytest.mark.parametrize("name", ["small", "default"])
def test_best_known_allocations_score_their_stored_rates(name):
    (instance,) = read_instances(FIXTURES / f"{name}.npz")
    best = json.loads((FIXTURES / f"{name}-best-known.json").read_text())
    column = {key: np.array([case[key] for case in best]) for key in best[0]}
    outcome = score(instance, Allocation(column["channel"], column["group_power_w"], column["cu_power_w"]))
    np.testing.assert_allclose(outcome.qos_rate_bps, column["qos_rate_bps"], rtol=1e-12)
    assert not outcome.violation.any()


@each_format
@pytest.mark.parametrize(
    "settings",
    [
        {"channels": 1, "groups": 1, "receivers": 1, "cu_min_sinr_db": None},
        {"channels": 3, "groups": 3, "receivers": range(1, 4), "cu_min_rate_bps": 9.87e6, "group_min_sinr_db": 1 / 3},
        {"channels": 2, "groups": 4, "max_groups_per_channel": 2, "rate_per_receiver": True, "cu_min_sinr_db": 0},
    ],
)
def test_a_round_trip_is_exact(tmp_path, suffix, settings):
    instance = draw(Scenario(**settings), range(3))
    instance.gains[:] *= np.pi / 3
    write_instances(tmp_path / f"cells{suffix}", instance)
    (again,) = read_instances(tmp_path / f"cells{suffix}")
    assert np.array_equal(again.gains, instance.gains)
    assert np.array_equal(again.receivers, instance.receivers)
    assert again.limits == instance.limits


@each_format
def test_a_round_trip_keeps_the_cost_of_switching(tmp_path, cell_keys, suffix):
    write_instances(tmp_path / f"c{suffix}", make_instance(**cell_keys(previous_channel=[-1, 0, 1], switch_cost=0.25)))
    (again,) = read_instances(tmp_path / f"c{suffix}")
    assert again.rate_weights().tolist() == [[[1, 1, 0.75], [1, 0.75, 1]]]


def test_only_neighbours_that_agree_are_joined(tmp_path, cell_keys):
    cells = [cell_keys(), cell_keys(cu_to_bs=[1, 2]), cell_keys(noise_w=1e-12), cell_keys(groups=1), cell_keys()]
    (tmp_path / "cells.JSON").write_text(as_json(cells))
    batches = read_instances(tmp_path / "cells.JSON")
    assert [(len(batch), batch.size.groups) for batch in batches] == [(2, 3), (1, 3), (1, 1), (1, 3)]
    assert batches[0].cu_to_bs[1].tolist() == [1, 2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_as_windows_saves_it(tmp_path, cell_keys, encoding):
    text = as_json(cell_keys()).replace("1000000.0", "1E6").replace("\n", "\r\n")
    (tmp_path / "cell.json").write_bytes(text.encode(encoding))
    (instance,) = read_instances(tmp_path / "cell.json")
    assert instance.limits.bandwidth_hz == 1e6
    assert np.array_equal(instance.gains, make_instance(**cell_keys()).gains)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", "", "empty"),
        ("a.npz", "", "empty"),
        ("a.mat", "", "empty"),
        ("a.json", "[]", "no instances"),
        ("a.json", "[1]", "no instances"),
        ("a.json", "[{}]", "instance 0: missing key cu_to_bs"),
        ("a.json", '{\n"noise_w": 1,,', "line 2, column 14"),
        ("a.json", '{"noise_w": 1, "noise_w": 2}', "'noise_w' is given twice"),
        pytest.param("a.json", "[" * 100_000, "nested too deep", id="deep"),
        ("a.npz", "text", "damaged or not an NPZ"),
        ("a.mat", "# Created by Octave", "not a MATLAB v5 or v7.3.*-v7"),
        ("a.csv", "1,2", "ends in .json, .npz, .mat"),
        ("a.npz", None, "cannot read.*No such file"),
    ],
)
def test_a_file_that_holds_no_instances(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message) as caught:
        read_instances(tmp_path / name)
    assert str(caught.value).partition("`d2d-gym import")[0].count(name) == 1
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", STORED)
def test_a_file_cut_short(tmp_path, name):
    data = (FIXTURES / name).read_bytes()
    for length in 1, 130, len(data) // 2, len(data) - 9:
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError, match=r"damaged|not valid JSON|not a MATLAB"):
            read_instances(tmp_path / name)


def test_a_changed_byte_in_an_npz_is_noticed(tmp_path, cell_keys):
    keys = cell_keys(group_min_sinr_db=[])
    np.savez(tmp_path / "a.npz", **keys)
    data = bytearray((tmp_path / "a.npz").read_bytes())
    data[data.index(keys["group_to_rx"].tobytes())] ^= 1
    (tmp_path / "a.npz").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_instances(tmp_path / "a.npz")


def test_none_in_an_npz_is_not_unpickled(tmp_path, cell_keys):
    np.savez(tmp_path / "a.npz", **cell_keys())
    with pytest.raises(InputError, match=r"group_min_sinr_db holds Python objects.*\[\] in place of None"):
        read_instances(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("lead", "groups", "message"), [((), 2000, "limit of 10,000,000"), ((10**7,), 3, "limit of 100,000,000")]
)
def test_an_npz_past_a_limit_is_refused_from_its_headers(tmp_path, cell_keys, lead, groups, message):
    shapes = {"cu_to_bs": (2,), "group_to_bs": (2, groups), "cu_to_rx": (2, groups, 2)}
    shapes["group_to_rx"] = (2, groups, groups, 2)
    keys = {key: value for key, value in cell_keys(group_min_sinr_db=[]).items() if key not in shapes}
    np.savez_compressed(tmp_path / "a.npz", **keys)
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        for key, shape in shapes.items():
            with archive.open(f"{key}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": lead + shape}
                np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match=message):
        read_instances(tmp_path / "a.npz")


def test_json_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.json").open("wb") as file:
        file.truncate(json_file.MAX_JSON_BYTES + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the limit of 200,000,000"):
            read_instances(tmp_path / "a.json")
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@each_format
def test_a_failed_write_keeps_the_old_file(tmp_path, cell_keys, monkeypatch, suffix):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / f"a{suffix}"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match=r"cannot write.*No space"):
        write_instances(path, make_instance(**cell_keys()))
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_what_could_not_be_read_back_is_not_written(tmp_path, cell_keys, monkeypatch):
    instance = make_instance(**cell_keys())
    with pytest.raises(InputError, match=r"cannot write.*cu_to_bs holds -"):
        write_instances(tmp_path / "a.npz", replace(instance, gains=-instance.gains))
    monkeypatch.setattr(json_file, "MAX_JSON_BYTES", 100)
    with pytest.raises(InputError, match=r"write \.npz"):
        write_instances(tmp_path / "a.json", instance)
    assert not list(tmp_path.iterdir())


@each_format
def test_an_environment_replays_a_file(tmp_path, cell_keys, suffix):
    instance = make_instance(**cell_keys((3,), receivers=[2, 1, 2]))
    write_instances(tmp_path / f"a{suffix}", instance)
    env = gymnasium.make("D2DMulticast-v0", instances=str(tmp_path / f"a{suffix}"))
    first, _ = env.reset(seed=0, options={"instance": 2})
    second, *_ = env.step(np.zeros(env.action_space.shape, np.float32))
    np.testing.assert_allclose(decode(np.stack([first, second]))[0].gains, instance.gains[[2, 0]], rtol=1e-5)


def test_instances_with_and_without_previous_channels_join():
    plain = draw(Scenario(channels=2, groups=3), [0])
    joined = Instance.join([plain, replace(plain, previous_channel=np.array([[1, -1, 0]]))]).checked()
    assert joined.previous_channel.tolist() == [[-1, -1, -1], [1, -1, 0]]
