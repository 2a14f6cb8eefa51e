import gymnasium
import numpy as np
import pytest

from d2d_gym import InputError, Limits, Scenario
from d2d_gym.control.observations import decode
from d2d_gym.files import make_instance
from d2d_gym.problem.limits import NO_LIMIT


def test_each_gain_lands_where_the_format_says(cell_keys):
    keys = cell_keys()
    instance = make_instance(**keys)
    (gains,) = instance.gains
    for k, j, g, r in np.ndindex(2, 3, 3, 2):
        assert gains[k, 0, 0] == keys["cu_to_bs"][k]
        assert gains[k, 1 + j, 0] == keys["group_to_bs"][k, j]
        assert gains[k, 0, 1 + 2 * g + r] == keys["cu_to_rx"][k, g, r]
        assert gains[k, 1 + j, 1 + 2 * g + r] == keys["group_to_rx"][k, j, g, r]
    assert instance.limits == Limits(4e-15, 1e6, 1.0, 0.25, 10.0, 0.0)
    assert instance.receivers.tolist() == [[2, 2, 2]]


def test_unused_slots_become_zero_and_the_input_is_untouched(cell_keys):
    keys = cell_keys((2,), receivers=[[1, 2, 2], [2, 2, 1]])
    keys["cu_to_rx"][0, :, 0, 1] = keys["group_to_rx"][1, :, :, 2, 1] = np.nan
    instance = make_instance(**keys)
    assert np.array_equal(instance.gains[..., 1:].all(axis=(1, 2)), [[1, 0, 1, 1, 1, 1], [1, 1, 1, 1, 1, 0]])
    assert not instance.gains[0, :, :, 2].any()
    assert not instance.gains[1, :, :, 6].any()
    assert np.isnan(keys["cu_to_rx"][0, 0, 0, 1])


def test_one_row_of_receivers_serves_all_instances(cell_keys):
    assert make_instance(**cell_keys((3,), receivers=[1, 2, 2])).receivers.tolist() == [[1, 2, 2]] * 3


@pytest.mark.parametrize("nothing", [None, [], np.empty((0, 0))])
def test_ways_to_give_no_value(cell_keys, nothing):
    keys = cell_keys(cu_min_sinr_db=nothing, max_groups_per_channel=nothing, receivers=nothing, comment="run 3")
    instance = make_instance(**keys)
    assert (instance.limits.cu_min_sinr, instance.limits.max_groups_per_channel) == (0, NO_LIMIT)
    assert instance.receivers.tolist() == [[2, 2, 2]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recievers": [1, 1, 1]}, "unknown key 'recievers'; did you mean 'receivers'"),
        ({"Max_Groups": 1}, "did you mean 'max_groups_per_channel'"),
        ({"xyz": 1}, "unknown key 'xyz'; remove it"),
        ({"format_version": 4, "new_key": 1}, "format_version 4,.*upgrade"),
        ({"format_version": 0}, "format_version 0"),
        ({"cu_to_bs": [1e-9, np.nan]}, r"cu_to_bs holds NaN at \[1\].*give 0"),
        ({"cu_to_bs": [1e-9, None]}, "cu_to_bs holds NaN"),
        ({"cu_to_bs": [-90, -80]}, "cu_to_bs holds -90.*from dB"),
        ({"cu_to_bs": [1, 1.1e10]}, r"cu_to_bs holds 1.1e\+10.*\+100 dB"),
        ({"cu_to_bs": [1, np.inf]}, "cu_to_bs holds inf"),
        ({"cu_to_bs": [1j, 1]}, r"cu_to_bs holds complex.*abs\(h\)\^2"),
        ({"cu_to_bs": [1, "2"]}, "cu_to_bs holds '2'.*without quotes"),
        ({"cu_to_bs": [1, True]}, "cu_to_bs mixes true"),
        ({"cu_to_bs": [1, 10**400]}, "cu_to_bs holds a number too large"),
        ({"cu_to_bs": np.ma.array([1, 2], mask=[0, 1])}, "cu_to_bs has masked"),
        ({"cu_to_bs": []}, "cu_to_bs is empty"),
        ({"group_to_bs": [[1, 2, 3], [1, 2]]}, "group_to_bs has lists of unequal length; pad"),
        ({"group_to_bs": np.ones((3, 2))}, r"group_to_bs has shape \(3, 2\).*\[C, G\] = \(2, 3\)"),
        ({"group_to_rx": np.ones((2, 3, 2, 3))}, r"group_to_rx has shape \(2, 3, 2, 3\); it must be \[C, G, G, R\]"),
        ({"receivers": [1, 2]}, r"receivers has shape \(2,\).*\(3,\)"),
        ({"receivers": [1, 2, 3]}, "receivers holds 3.*from 1 to 2"),
        ({"receivers": [1, 0, 2]}, "receivers holds 0"),
        ({"receivers": [1, 1.5, 2]}, "receivers holds 1.5"),
        ({"noise_w": -114}, "noise_w is -114.*not dBm"),
        ({"noise_w": 0}, "noise_w is 0"),
        ({"noise_w": None}, "noise_w is empty"),
        ({"noise_w": [1e-15, 2e-15]}, "noise_w has shape.*one number"),
        ({"bandwidth_hz": True}, "bandwidth_hz holds true or false"),
        ({"cu_min_sinr_db": np.nan}, r"cu_min_sinr_db is nan.*\[\]"),
        ({"cu_min_sinr_db": 151}, "cu_min_sinr_db is 151"),
        ({"cu_min_sinr_exact": 9.0}, "disagrees with cu_min_sinr_db"),
        ({"max_groups_per_channel": 0}, "max_groups_per_channel is 0"),
        ({"max_groups_per_channel": 1.5}, "max_groups_per_channel is 1.5"),
        ({"rate_per_receiver": 2}, "rate_per_receiver is 2"),
        ({"switch_cost": 1.5}, "switch_cost is 1.5"),
        ({"instance_count": 2}, "instance_count is 2, but the gains hold 1"),
    ],
)
def test_a_mistake_gets_its_key_and_a_mend(cell_keys, changes, message):
    with pytest.raises(InputError, match=message):
        make_instance(**cell_keys(**changes))


@pytest.mark.parametrize("key", ["cu_to_rx", "noise_w", "group_min_sinr_db"])
def test_a_missing_key_is_named(cell_keys, key):
    keys = cell_keys()
    del keys[key]
    with pytest.raises(InputError, match=f"missing key {key}; add it"):
        make_instance(**keys)


@pytest.mark.parametrize(
    ("key", "setting", "edge", "outward"),
    [
        ("noise_w", "noise_dbm", -200, 0.9),
        ("noise_w", "noise_dbm", 150, 1.1),
        ("bandwidth_hz", "bandwidth_hz", 1e-3, 0.9),
        ("bandwidth_hz", "bandwidth_hz", 1e15, 1.1),
        ("cu_max_power_w", "cu_max_power_dbm", -150, 0.9),
        ("group_max_power_w", "group_max_power_dbm", 150, 1.1),
    ],
)
def test_limits_end_where_a_scenario_does_and_fit_the_observation(cell_keys, key, setting, edge, outward):
    value = getattr(Scenario(**{setting: edge}).limits, key)
    instance = make_instance(**cell_keys(**{key: value}, cu_to_bs=[1e10, 0]))
    seen, _ = decode(gymnasium.make("D2DMulticast-v0", instances=instance).reset(seed=0)[0])
    assert getattr(seen.limits, key) == pytest.approx(value, rel=1e-4, abs=0)
    np.testing.assert_allclose(seen.gains, instance.gains, rtol=1e-4)
    with pytest.raises(InputError, match=setting):
        Scenario(**{setting: edge * outward if edge > 0 else edge - 1})
    with pytest.raises(InputError, match=key):
        make_instance(**cell_keys(**{key: value * outward}))
