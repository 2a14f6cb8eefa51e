import numpy as np
import pytest

from d2d_gym import Positions, Scenario, draw
from d2d_gym.radio.propagation import Propagation

# From the test suite of ns-3, at 5 GHz and 10, 100, 1000 and 5000 m.
PUBLISHED_DB = {
    ("uma", "los"): [72.9380, 86.2362, 109.7252, 137.6794],
    ("uma", "nlos"): [82.5131, 106.1356, 144.7641, 172.0753],
    ("umi", "los"): [69.8591, 88.4122, 119.3114, 147.2696],
    ("umi", "nlos"): [76.7563, 107.9432, 143.1886, 167.8617],
}


@pytest.mark.parametrize(("preset", "condition"), PUBLISHED_DB)
def test_tr_38901_gives_the_published_values(preset, condition):
    model = getattr(Propagation(Scenario(path_loss=preset, carrier_ghz=5)).to_base_station, condition)
    assert model.loss_db(np.array([10.0, 100, 1000, 5000])) == pytest.approx(PUBLISHED_DB[preset, condition], abs=1e-3)


def test_tr_36843_worked_by_hand():
    devices = Propagation(Scenario(path_loss="umi", carrier_ghz=2)).between_devices
    # At 2 GHz the breakpoint is at 17.07 m, and free space is 38.44 + 20 log d. It rules at 3 m and at 10 m.
    assert devices.los.loss_db(np.array([1.0, 10, 100])) == pytest.approx([47.98, 58.44, 91.73], abs=0.01)
    assert devices.nlos.loss_db(np.array([3.0, 100])) == pytest.approx([47.98, 108.82], abs=0.01)


def gains_db_at_100_m(preset, **settings):
    """Over many drops: from a CU to the base station, and from a transmitter to its receiver."""
    spot = Positions(np.array([[100, 0]]), np.array([[0, 200]]), np.array([[[0, 300]]]))
    sizes = {"channels": 1, "groups": 1, "receivers": 1}
    instance = draw(
        Scenario(**sizes, path_loss=preset, fading="none", placement=lambda *_: spot, **settings), range(4000)
    )
    return 10 * np.log10(instance.cu_to_bs.ravel()), 10 * np.log10(instance.own.ravel())


def test_the_macro_and_d2d_pair():
    uplink, device = gains_db_at_100_m("macro-d2d")
    assert (uplink.mean(), device.mean()) == pytest.approx((-90.5, -108), abs=0.4)
    assert (uplink.std(), device.std()) == pytest.approx((8, 8), abs=0.3)


@pytest.mark.parametrize(("preset", "los_share", "nlos_spread_db"), [("uma", 0.3477, 6), ("umi", 0.2310, 7.82)])
def test_line_of_sight_and_shadowing_have_their_statistics(preset, los_share, nlos_spread_db):
    plain = gains_db_at_100_m(preset, carrier_ghz=5, shadowing_db=0)
    shadowed = gains_db_at_100_m(preset, carrier_ghz=5)
    for kind, (share, spreads_db) in enumerate([(los_share, (4, nlos_spread_db)), (0.2310, (7, 7))]):
        los, shadow_db = plain[kind] > plain[kind].mean(), shadowed[kind] - plain[kind]
        assert los.mean() == pytest.approx(share, abs=0.025)
        assert (shadow_db[los].std(), shadow_db[~los].std()) == pytest.approx(spreads_db, rel=0.08)
    assert (plain[0].max(), plain[0].min()) == pytest.approx(
        [-PUBLISHED_DB[preset, c][1] for c in ("los", "nlos")], abs=0.01
    )
