import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy import stats

from d2d_baselines import evaluate
from d2d_gym import InputError, Scenario, draw, parallel_env
from d2d_gym.radio.simulator import Simulator
from d2d_gym.radio.sites.site import Site
from d2d_gym.radio.sites.site_file import load_site, write_site

FIXTURES = Path(__file__).parents[1] / "fixtures"
NODES = 30
POINTS_M = np.column_stack([20.0 * np.arange(NODES), np.zeros(NODES)])
GAINS = 1e-6 / (1 + np.abs(np.subtract.outer(np.arange(NODES), np.arange(NODES)))) ** 4 * (1 + np.tri(NODES))
SMALL = {"channels": 2, "groups": 4, "receivers": 2}


@pytest.fixture
def street(tmp_path):
    """Nodes 20 m apart in a line. Channel k has 1 + k times the gains of the first."""

    def make(**changes):
        keys = {"gains": np.stack([GAINS, 2 * GAINS, 3 * GAINS]), "positions_m": POINTS_M, "base_station": 7}
        write_site(path := tmp_path / "street.npz", Site(tuple(map(str, range(NODES))), **keys | changes))
        return path

    return make


def dropped(count=200, **settings):
    simulator = Simulator(Scenario(**settings), count)
    simulator.reset(np.arange(count), range(count))
    return simulator


def test_each_gain_is_the_sites_and_no_node_both_sends_and_listens(street):
    cells = dropped(50, site=street(), fading="none", **SMALL | {"receivers": {"min": 1, "max": 3}})
    for b, (senders, listeners) in enumerate(zip(cells.layout.senders, cells.layout.listeners, strict=True)):
        assert listeners[0] == 7
        assert len(set(senders)) == 6
        assert not set(senders) & set(listeners)
        assert cells.positions.cus_m[b, :, 0].tolist() == [20 * (node - 7) for node in senders[:2]]
        for k, j, slot in np.ndindex(cells.actual.size.shape):
            used = slot == 0 or (slot - 1) % 3 < cells.actual.receivers[b, (slot - 1) // 3]
            wanted = used * (1 + k) * GAINS[senders[1 + j if j else k], listeners[slot]]
            assert cells.actual.gains[b, k, j, slot] == pytest.approx(wanted, rel=1e-6, abs=0)


def test_senders_are_uniform_and_so_is_a_base_station_that_is_not_named(street):
    cells = dropped(1500, site=street(base_station=-1), **SMALL)
    for nodes in cells.layout.listeners[:, 0], cells.layout.senders[:, 0], cells.layout.senders[:, -1]:
        assert stats.chisquare(np.bincount(nodes, minlength=NODES)).pvalue > 1e-3


@pytest.mark.parametrize(("with_positions", "spread_m"), [(True, 100), (True, 1), (False, 50)])
def test_receivers_are_near_their_transmitter(street, with_positions, spread_m):
    site = street(positions_m=POINTS_M if with_positions else None)
    cells, ranks = dropped(site=site, group_spread_m=spread_m, **SMALL), set()
    for senders, listeners in zip(cells.layout.senders, cells.layout.listeners, strict=True):
        free = sorted(set(range(NODES)) - {7, *senders})
        for tx, receivers in zip(senders[2:], listeners[1:].reshape(4, 2), strict=True):
            assert receivers[0] != receivers[1]
            for rx in receivers:
                if with_positions:
                    assert abs(rx - tx) <= max(spread_m / 20, sorted(abs(node - tx) for node in free)[1])
                    ranks.add(abs(rx - tx))
                else:
                    ranks.add(1 + sum(GAINS[tx, node] > GAINS[tx, rx] for node in free))
    assert ranks >= {1, 2, 3, 4, 5} if spread_m == 100 else with_positions or ranks == {1, 2, 3, 4}


@pytest.mark.parametrize("settings", [{}, {"fading": "rician", "shadowing_db": 6}])
def test_a_node_in_two_groups_has_one_channel_in_every_block(street, settings):
    cells = dropped(20, site=street(), channels=2, groups=15, **settings)
    for _ in range(2):
        for gains, nodes in zip(cells.actual.gains, cells.layout.listeners, strict=True):
            assert np.array_equal((gains[..., None] == gains[..., None, :]).all(axis=(0, 1)), nodes == nodes[:, None])
        cells.advance(np.arange(20), None)


def test_fading_and_shadowing_act_on_the_sites_gains(street):
    site = street()
    plain, faded, shadowed = (
        draw(Scenario(site=site, channels=2, groups=4, receivers=1, **changes), range(400)).cu_to_bs
        for changes in ({"fading": "none"}, {}, {"fading": "none", "shadowing_db": 5})
    )
    assert stats.kstest((faded / plain).ravel(), "expon").pvalue > 1e-3
    assert stats.kstest(10 * np.log10(shadowed / plain).ravel(), "norm", (0, 5)).pvalue > 1e-3


def test_a_drop_depends_on_its_seed_alone(street):
    scenario = Scenario(site=street(), **SMALL)
    together = draw(scenario, range(5)).gains
    assert np.array_equal(together[3], draw(scenario, [3]).gains[0])
    assert not np.array_equal(together[3], together[4])


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, {}, "3 channels, not 5"),
        ({}, {"channels": 3, "groups": 25}, "need 32 nodes"),
        ({}, SMALL | {"path_loss": "uma"}, "no effect on a site that has gains"),
        ({}, SMALL | {"cell_radius_m": 100}, "cell_radius_m has no effect"),
        ({"positions_m": None}, SMALL | {"group_spread_m": 10}, "without positions"),
        ({"gains": -GAINS[None]}, SMALL, "gains must be from 0"),
        ({"gains": GAINS}, SMALL, "gains cannot be"),
        ({}, {"site": "berlin"}, "there is no site"),
        ({}, {"site": FIXTURES / "instances/version1.npz"}, "it is no site"),
    ],
)
def test_mistakes(street, changes, settings, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make("D2DMulticast-v0", **{"site": street(**changes)} | settings)


def test_a_site_is_for_the_static_tasks_and_is_no_instance_file(street):
    with pytest.raises(InputError, match="stand still"):
        gymnasium.make("D2DMulticastDynamic-v0", site=street(), **SMALL)
    with pytest.raises(InputError, match="it is a site"):
        gymnasium.make("D2DMulticast-v0", instances=street())


def test_a_site_file_of_version_1_opens():
    site = load_site(FIXTURES / "site-v1.npz")
    assert site.nodes == ("cu", "mast", "rx", "tx")
    assert site.positions_m[0].tolist() == [100, 0]
    gains = draw(Scenario(site=FIXTURES / "site-v1.npz", fading="none"), [0]).gains
    assert 10 * np.log10(gains.ravel()) == pytest.approx([-87, -105, -104, -51], abs=1e-4)


MODELS = "import numpy as np\ndef loss(distance_m, to_base_station):\n    return np.full(distance_m.shape, {})\n"
ON_A_LINE = (
    "def line(rng, scenario):\n"
    "    return dict(cus_m=[[100, 0]], transmitters_m=[[1000, 0]], receivers_m=[[[1010, 0]]])\n"
)


def test_a_users_models_by_name(command):
    Path("my_models.py").write_text(MODELS.format(114.0) + ON_A_LINE)
    Path("s.yaml").write_text("channels: 1\ngroups: 1\nreceivers: 1\nfading: none\nshadowing_db: 0\n")
    line = "evaluate --policy cellular-only --drops 2 --json --settings s.yaml --env-kwargs"
    for setting, snr_db in ("path_loss:my_models:loss", 30), ("placement:my_models.py:line", 144 - 87.3):
        rate_bps = json.loads(command(f"{line} {setting}"))["cellular-only"]["qos_rate_bps"]
        assert rate_bps == pytest.approx(1e6 * np.log2(1 + 10 ** (snr_db / 10)), rel=1e-5)
    assert "did you mean 'loss'" in command(f"{line} path_loss:my_models:los", status=2).err
    assert "a function of (distance_m, to_base_station)" in command(f"{line} path_loss:my_models:np", status=2).err


def test_a_run_finds_its_site_and_models_from_another_folder(command, street, monkeypatch):
    street(gains=None)
    Path("run_models.py").write_text(MODELS.format(100.0))
    settings = "site:street.npz path_loss:run_models:loss channels:2 groups:3"
    command(f"train -n 32 --drops 2 --eval-freq -1 --eval-episodes 2 --no-baselines --env-kwargs {settings}")
    (folder,) = Path("logs/masked-ppo").absolute().iterdir()
    monkeypatch.chdir("logs")
    again = json.loads(command(f"evaluate --policy {folder} --settings {folder}/settings.yml --drops 2 --json"))
    stored = json.loads((folder / "results.json").read_text())["agent"]
    assert again[str(folder)]["qos_rate_bps"] == stored["qos_rate_bps"]


@pytest.mark.slow
def test_a_sweep_takes_its_site_and_models_along_and_notices_their_changes(command, street):
    site, settings = street(gains=None), {"site": "street.npz", "path_loss": "swept.py:loss", **SMALL}
    Path("study").mkdir()
    Path("study/swept.py").write_text(MODELS.format(100.0))
    Path("study/s.yaml").write_text(json.dumps({"settings": settings, "policies": ["greedy"], "drops": 3}))
    shutil.copy(site, "study")
    assert "1 to run" in command("sweep study/s.yaml -o out -j 1", status=0).err
    direct = evaluate("greedy", drops=3, **settings | {"path_loss": "study/swept.py:loss"})["greedy"]
    assert f",{direct['qos_rate_bps']}," in Path("out/results.csv").read_text()
    assert "0 to run" in command("sweep study/s.yaml -o out -j 1", status=0).err
    shutil.copy(street(gains=None, base_station=3), "study")
    assert "1 to run" in command("sweep study/s.yaml -o out -j 1", status=0).err


@pytest.mark.parametrize("env_id", ["", "Small", "Large", "Sequential"])
def test_munich_runs_on_every_static_id(env_id):
    report = evaluate(["ia-stim", "cellular-only"], f"D2DMulticast{env_id}-v0", drops=5, site="munich")
    assert report["ia-stim"]["violations"] == 0
    assert report["ia-stim"]["qos_rate_bps"] > report["cellular-only"]["qos_rate_bps"] > 0


def test_munich_is_small_reciprocal_and_near_free_space_at_its_best():
    site = load_site("munich")
    assert (len(site.nodes), site.nodes[site.base_station]) == (121, "mast")
    assert (Path(load_site.__code__.co_filename).parent / "munich.npz").stat().st_size < 1_000_000
    assert np.array_equal(site.gains[0], site.gains[0].T)
    first, second = 1 + np.array(np.triu_indices(120, 1))
    distance_m = np.linalg.norm(site.positions_m[first] - site.positions_m[second], axis=1)
    over_friis = site.gains[0, first, second] / (0.15 / (4 * np.pi * distance_m)) ** 2
    assert 1 < np.median(over_friis[distance_m < 20]) < 3
    assert np.median(over_friis[distance_m > 200]) < 0.01
    assert len(parallel_env(site="munich").reset(seed=0)[0]) == 20
