import numpy as np
import pytest

from d2d_gym import InputError, Scenario


def test_the_default_limits_in_linear_units():
    assert Scenario().limits[:6] == pytest.approx((3.98107e-15, 1e6, 1, 1, 3.16228, 3.16228), rel=1e-5, abs=0)


def test_a_cu_rate_replaces_the_default_threshold_and_joins_a_given_one():
    assert Scenario(cu_min_rate_bps=1e6).limits.cu_min_sinr == pytest.approx(1)
    assert Scenario(cu_min_rate_bps=1e6, cu_min_sinr_db=10).limits.cu_min_sinr == pytest.approx(10)
    assert Scenario(cu_min_rate_bps=4e6, cu_min_sinr_db=10).limits.cu_min_sinr == pytest.approx(15)


def test_numpy_values_are_accepted_and_settings_are_frozen():
    scenario = Scenario(groups=np.int64(2), receivers=np.array([1, 2]))
    assert scenario.size == (5, 2, 2)
    with pytest.raises(ValueError, match="frozen"):
        scenario.groups = 3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"gruops": 3}, "did you mean 'groups'"),
        ({"groups": 0}, "groups cannot be 0"),
        ({"groups": 2.5}, "groups cannot be 2.5"),
        ({"groups": True}, "groups cannot be True"),
        ({"noise_dbm": float("nan")}, "noise_dbm cannot be nan"),
        ({"receivers": [1, 5]}, "2 numbers for 20 groups"),
        ({"receivers": {"min": 3, "max": 1}}, "a range needs"),
        ({"cell_radius_m": 5}, "must exceed min_distance_m"),
        ({"path_loss": "urban"}, "'uma'"),
        ({"path_loss": "uma", "path_loss_exponent": 3}, "applies to path_loss 'paper' only"),
        ({"path_loss": "uma", "carrier_ghz": 28}, "from 2 to 6 GHz"),
        ({"groups": 50_000}, "past the limit"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause) as error:
        Scenario(**settings)
    assert "\n" not in str(error.value)
