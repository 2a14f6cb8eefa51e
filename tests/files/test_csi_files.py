import json
import tracemalloc
import zipfile
from dataclasses import replace

import hdf5storage
import numpy as np
import pytest
from pins import FIXTURES
from scipy.io import savemat

from d2d_gym import InputError, Instance, draw, make_instance, read_instances, write_instances
from d2d_gym.tasks.catalogue import settings_for

SUFFIXES = [".json", ".npz", ".mat"]
PARTS = ("cu_to_bs", "group_to_bs", "cu_to_rx", "group_to_rx")
LIMITS = {"noise_w": 4e-15, "bandwidth_hz": 1e6, "group_max_power_w": 1}
LINKS = LIMITS | {"gains": [[1e-8, 2e-12], [3e-12, 4e-8]], "gain_axes": "rx-tx"}


def drawn(channels=2, groups=3, receivers=2, count=3):
    size = {"channels": channels, "groups": groups, "receivers": receivers}
    instance = draw(settings_for("D2DMulticast-v0", size | {"csi": "direct"}), range(count))
    return replace(instance, csi_mask=np.random.default_rng(0).random(instance.gains.shape) < 0.5)


@pytest.fixture
def keys(cell_keys):
    """Each mean is twice its gain."""
    keys = cell_keys()
    return keys | {f"mean_{key}": 2 * keys[key] for key in PARTS}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("size", [(2, 3, {"min": 1, "max": 3}, 3), (1, 1, 1, 1), (1, 1, 1, 2), (2, 1, 2, 2)])
def test_means_and_mask_read_back_exactly(tmp_path, suffix, size):
    instance = drawn(*size)
    write_instances(tmp_path / f"a{suffix}", instance)
    (back,) = read_instances(tmp_path / f"a{suffix}")
    for field in ("gains", "mean_gains", "csi_mask"):
        assert np.array_equal(getattr(back, field), getattr(instance, field))
    assert back.csi_mask.dtype == bool and back.limits == instance.limits and not back.per_link


def test_only_a_file_with_means_is_of_version_3(tmp_path):
    means_only = replace(drawn(count=1), csi_mask=None)
    for version, instance in ((3, means_only), (1, replace(means_only, mean_gains=None))):
        write_instances(tmp_path / "a.json", instance)
        assert json.loads((tmp_path / "a.json").read_text())[0]["format_version"] == version
        assert read_instances(tmp_path / "a.json")[0].csi_mask is None


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_of_version_3_opens(suffix):
    (batch,) = read_instances(FIXTURES / "instances" / f"version3{suffix}")
    assert (len(batch), batch.size) == (2, (1, 2, 1))
    assert batch.gains[1, 0].tolist() == [[2e-10, 3e-12, 4e-13], [5e-13, 6e-8, 7e-12], [8e-13, 9e-12, 1e-8]]
    shown = [[2e-10, 1e-12, 1e-12], [5e-13, 6e-8, 2e-12], [8e-13, 9e-12, 4e-8]]
    assert batch.as_known().gains[1, 0].tolist() == shown


@pytest.mark.parametrize("version", ["5", "5, struct", "7.3"])
@pytest.mark.parametrize("named", [False, True])
def test_matlab_gives_the_mask_as_logicals_or_by_name(tmp_path, keys, version, named):
    own = np.broadcast_to(np.eye(3, dtype=bool)[..., None], (2, 3, 3, 2)).copy()
    mask = {"known_cu_to_bs": True, "known_group_to_bs": 1.0, "known_cu_to_rx": False, "known_group_to_rx": own}
    keys |= {"group_min_sinr_db": np.empty((0, 0))} | ({"csi": "direct"} if named else mask)
    if version == "7.3":
        hdf5storage.savemat(str(tmp_path / "a.mat"), keys, store_python_metadata=False)
    else:
        savemat(tmp_path / "a.mat", keys if version == "5" else {"s": keys})
    shown = read_instances(tmp_path / "a.mat")[0].as_known()
    assert np.array_equal(shown.group_to_bs[0], keys["group_to_bs"])
    assert np.array_equal(shown.cu_to_rx[0], 2 * keys["cu_to_rx"])
    assert np.array_equal(shown.group_to_rx[0], keys["group_to_rx"] * np.where(own, 1, 2))


def test_instances_may_share_their_means(cell_keys, keys):
    batch = make_instance(**keys | cell_keys((4,)), csi="statistical", receivers=[2, 1, 2])
    assert np.array_equal(batch.as_known().group_to_bs, [keys["mean_group_to_bs"]] * 4)
    assert not batch.mean_gains[..., 4].any()  # the unused slot


def test_a_list_may_mix_instances_with_and_without_a_mask(tmp_path, cell_keys, keys):
    rows = [keys | {"csi": "direct"}, keys | {"csi": "statistical"}, keys, cell_keys()]
    (tmp_path / "a.json").write_text(json.dumps(rows, default=np.ndarray.tolist))
    batches = read_instances(tmp_path / "a.json")
    assert [len(batch) for batch in batches] == [2, 1, 1]
    assert Instance.join(batches[:2]).csi_mask.sum(axis=(1, 2, 3)).tolist() == [20, 0, 56]


@pytest.mark.parametrize(
    ("mask", "shown"),
    [
        ({"csi": "direct"}, [[1e-8, 7e-12], [6e-12, 4e-8]]),
        ({"csi_mask": [[False, True], [False, False]]}, [[5e-8, 7e-12], [2e-12, 8e-8]]),
    ],
)
def test_a_unicast_matrix_has_its_means_and_mask_in_its_own_axes(mask, shown):
    links = make_instance(**LINKS, mean_gains=[[5e-8, 6e-12], [7e-12, 8e-8]], channels=2, **mask)
    assert links.as_known().group_to_rx[0, ..., 0].tolist() == [shown, shown]


ALL_KNOWN = {f"known_{key}": True for key in PARTS}
NO_MEANS = {f"mean_{key}": None for key in PARTS}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mean_cu_to_rx": None}, "missing key mean_cu_to_rx; give all of"),
        ({"known_cu_to_bs": True}, "missing key known_group_to_bs"),
        ({"mean_group_to_bs": np.ones((3, 2))}, r"mean_group_to_bs has shape \(3, 2\); give \[C, G\] = \(2, 3\)"),
        ({"mean_cu_to_bs": [1e-9, -90]}, r"mean_cu_to_bs holds -90.* at \[1\].*convert from dB"),
        ({"mean_cu_to_bs": [np.nan, 1e-9]}, "mean_cu_to_bs holds NaN"),
        ({"mean_cu_to_bs": [1j, 1]}, "look like amplitudes"),
        (ALL_KNOWN | {"known_cu_to_bs": [1, 0.5]}, "known_cu_to_bs holds 0.5; give true or 1"),
        (ALL_KNOWN | {"known_cu_to_bs": [1, 0, 1]}, r"known_cu_to_bs has shape \(3,\); give one value, or"),
        (ALL_KNOWN | {"csi": "direct"}, "both say which gains are known"),
        (ALL_KNOWN | NO_MEANS, "known_cu_to_bs needs mean_cu_to_bs"),
        (NO_MEANS | {"csi": "direct"}, "csi needs mean_cu_to_bs"),
        ({"csi": "drect"}, "did you mean 'direct'"),
        ({"csi": [[1, 0]]}, "csi is no plain text"),
        ({"csi_mask": [[1, 0]]}, "four parts.*give known_cu_to_bs"),
    ],
)
def test_bad_means_or_a_bad_mask_are_named(keys, changes, cause):
    with pytest.raises(InputError, match=cause):
        make_instance(**keys | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"csi": "direct"}, "csi needs mean_gains"),
        ({"mean_gains": [1e-8, 1e-8]}, r"mean_gains has shape \(2,\)"),
        ({"mean_gains": np.full((2, 2), -80)}, "mean_gains holds -80"),
        ({"mean_gains": LINKS["gains"], "csi_mask": 2 * np.eye(2)}, "csi_mask holds 2"),
    ],
)
def test_and_so_are_those_of_a_unicast_matrix(changes, cause):
    with pytest.raises(InputError, match=cause):
        make_instance(**LINKS | changes)


def test_means_in_other_units_get_a_warning(keys, caplog):
    make_instance(**keys)
    assert not caplog.text
    make_instance(**keys | {"mean_cu_to_rx": np.sqrt(keys["mean_cu_to_rx"])})
    assert "most of cu_to_rx is over 30 dB from mean_cu_to_rx" in caplog.text


def test_the_means_count_toward_the_limit_before_any_gain_is_unpacked(tmp_path, keys):
    count = 1_000_000  # of 56 gains each, which would fit without their means
    np.savez(tmp_path / "a.npz", **{key: value or [] for key, value in keys.items() if np.ndim(value) == 0})
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        for key in (*PARTS, *NO_MEANS):
            header = {"descr": "<f8", "fortran_order": False, "shape": (count, *keys[key].shape)}
            with archive.open(f"{key}.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, header)
    tracemalloc.start()
    with pytest.raises(InputError, match="1,000,000 instances of 112 gains pass the limit"):
        read_instances(tmp_path / "a.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000
