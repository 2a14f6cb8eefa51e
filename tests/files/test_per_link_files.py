"""Version 2 of the instance files: terms per link."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from scipy.io import loadmat, savemat
from strategies import instances

from d2d_gym import InputError, Scenario, draw, make_instance, read_instances, write_instances

FIXTURES = Path(__file__).parents[1] / "fixtures" / "instances"
SUFFIXES = [".json", ".npz", ".mat"]
KEYS = {
    "cu_to_bs": [1e-10, 2e-10],
    "group_to_bs": np.full((2, 3), 1e-12),
    "cu_to_rx": np.full((2, 3, 2), 1e-12),
    "group_to_rx": np.full((2, 3, 3, 2), 1e-8),
    "noise_w": 4e-15,
    "bandwidth_hz": 1e6,
    "cu_max_power_w": 1,
    "group_max_power_w": 1,
    "cu_min_sinr_db": 5,
    "group_min_sinr_db": 5,
}


def stated_version(path):
    keys = {
        ".json": lambda: json.loads(path.read_text())[0],
        ".npz": lambda: np.load(path),
        ".mat": lambda: loadmat(path),
    }
    return np.asarray(keys[path.suffix]()["format_version"]).item()


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(instance=instances())
def test_every_term_reads_back_exactly_in_the_oldest_version_that_holds_it(tmp_path, suffix, instance):
    write_instances(path := tmp_path / f"cells{suffix}", instance)
    (back,) = read_instances(path)
    assert stated_version(path) == (2 if instance.per_link else 1)
    assert back.per_link == instance.per_link
    for one, other in zip((*back.limits, *back.utility), (*instance.limits, *instance.utility), strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_thresholds_and_caps_that_db_would_round_read_back_exactly(tmp_path, suffix):
    instance, ratios = draw(Scenario(channels=1, groups=3), [0, 1]), np.array([[1 / 3, 7.1, 0], [np.pi, 0, 2]])
    caps = np.where(ratios > 0, ratios, np.inf)
    utility = instance.utility._replace(group_max_sinr=caps, cu_max_sinr=np.pi)
    write_instances(
        tmp_path / f"a{suffix}",
        replace(instance, limits=instance.limits._replace(group_min_sinr=ratios), utility=utility),
    )
    (back,) = read_instances(tmp_path / f"a{suffix}")
    assert (back.limits.group_min_sinr == ratios).all() and (back.utility.group_max_sinr == caps).all()
    assert (back.utility.cu_max_sinr == np.float64(np.pi)).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_of_version_2_opens(suffix):
    (batch,) = read_instances(FIXTURES / f"version2{suffix}")
    limits, utility = batch.limits, batch.utility
    assert (len(batch), batch.size, utility.cu_weight) == (2, (2, 3, 2), 0.5)
    assert utility.group_weight.tolist() == [[1, 2, 0], [3, 1, 1]]
    assert limits.group_min_sinr[0].tolist() == [1, 0, 10] and utility.cu_max_sinr[1].tolist() == [100, np.inf]
    assert limits.group_max_power_w[1].tolist() == [0.1, 0.2, 1]
    assert (limits.noise_w[1] * 1e15).tolist() == pytest.approx([8, 1, 2, 3, 4, 5, 6])


def test_lists_from_matlab_may_be_rows_or_columns(tmp_path):
    lists = {"group_weight": [[1], [2], [3]], "cu_min_sinr_db": [[10, -np.inf]], "rx_noise_w": [[1e-15, 2e-15, 3e-15]]}
    savemat(tmp_path / "cell.mat", KEYS | lists)
    (cell,) = read_instances(tmp_path / "cell.mat")
    assert (cell.utility.group_weight.tolist(), cell.limits.cu_min_sinr.tolist()) == ([[1, 2, 3]], [[10, 0]])
    assert cell.limits.noise_w.tolist() == [[4e-15, 1e-15, 1e-15, 2e-15, 2e-15, 3e-15, 3e-15]]


def test_the_noise_of_an_unused_slot_may_be_anything():
    cell = make_instance(**KEYS, receivers=[2, 1, 1], rx_noise_w=[[1e-15, 2e-15], [3e-15, 0], [5e-15, None]])
    assert cell.rx_noise_w[cell.used].tolist() == [1e-15, 2e-15, 3e-15, 5e-15]


def test_weights_of_1_and_no_caps_are_a_plain_problem():
    assert not make_instance(**KEYS, cu_weight=1, group_weight=1, group_max_sinr_db=None).per_link


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"group_weight": [1, 2]}, r"group_weight has shape \(2,\); give one number per group: \[G\] = \(3,\)"),
        ({"cu_max_power_w": [1, 2, 3]}, r"one number per CU: \[C\] = \(2,\)"),
        ({"group_weight": [1, -2, 1]}, "group_weight holds -2"),
        ({"group_weight": [1, None, 1]}, "group_weight holds nan"),
        ({"group_weight": [True, False, True]}, "holds true or false"),
        ({"group_min_sinr_db": [5, np.nan, 5]}, r"holds nan; .* for no threshold -inf \(null in JSON\)"),
        ({"group_max_sinr_db": [5, -np.inf, 5]}, r"holds -inf; .* for no cap inf"),
        ({"group_max_power_w": [1, 0, 1]}, "holds 0; give it in watts"),
        ({"noise_w": [1e-15] * 7}, "as rx_noise_w"),
        ({"rx_noise_w": [-114] * 3}, "rx_noise_w holds -114; give it in watts"),
        ({"rx_noise_w": np.ones((2, 3))}, r"\[G\] = \(3,\), or \[G, R\] = \(3, 2\)"),
        ({"group_min_sinr_db": [5] * 3, "group_min_sinr_exact": [3, 3, 3]}, "group_min_sinr_exact disagrees"),
        ({"group_wieght": 2}, "did you mean 'group_weight'"),
    ],
)
def test_a_bad_term_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        make_instance(**KEYS | keys)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"group_max_power_w": [0.2, 23, 0.2]}, "group_max_power_w is 23"),
        ({"rx_noise_w": [4e-15, 4e-21, 4e-15]}, "rx_noise_w is 4e-21"),
    ],
)
def test_a_slip_of_units_in_one_link_gets_a_warning(keys, doubt, caplog):
    make_instance(**KEYS | keys)
    assert doubt in caplog.text
