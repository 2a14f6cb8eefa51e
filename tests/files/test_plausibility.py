import json

import gymnasium
import numpy as np
import pytest
from ids import ALL_IDS

from d2d_baselines import evaluate
from d2d_gym import Scenario, draw, make_instance
from d2d_gym.evaluation.running import warn_about_drops
from d2d_gym.files.keys import GAIN_AXES
from d2d_gym.files.values import keys_of
from d2d_gym.tasks.catalogue import settings_for

KEYS = keys_of(draw(Scenario(), range(4)))


def gains(change):
    return {key: change(KEYS[key]) for key in GAIN_AXES}


def random_gains(draw_from):
    return gains(lambda values: draw_from(np.random.default_rng(0), values.shape))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (gains(lambda values: -10 * np.log10(values)), "path loss in dB"),
        ({"cu_to_rx": -10 * np.log10(KEYS["cu_to_rx"])}, "cu_to_rx have a median"),
        (random_gains(lambda rng, shape: rng.exponential(1, shape)), "fading without path loss"),
        ({"cu_max_power_w": 23}, "cu_max_power_w is 23, far more than a handset sends; is it in dBm"),
        ({"group_max_power_w": 100}, "group_max_power_w is 100"),
        ({"noise_w": 4e-21}, "60 dB below the thermal noise"),
        ({"bandwidth_hz": 20}, "is it in MHz"),
        ({"cu_to_bs": 0 * KEYS["cu_to_bs"]}, "set cu_min_sinr_db to null"),
        ({"cu_min_sinr_db": 100}, "most channels are closed"),
        ({"group_to_rx": KEYS["group_to_rx"] * [1, 1, 0]}, "mark unused slots with receivers"),
    ],
)
def test_a_slip_in_a_file_gets_one_warning_with_its_likely_cause(command, tmp_path, changes, cause):
    keys = {key: np.asarray(value).tolist() for key, value in (KEYS | changes).items()}
    (tmp_path / "cells.json").write_text(json.dumps(keys))
    said = command("evaluate --instances cells.json --policy cellular-only", status=0).err.splitlines()
    (warning,) = (line for line in said if "ia-stim scored 0" not in line)
    assert warning.startswith("Warning: ") and cause in warning


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bandwidth_hz": 1},
        {"cu_to_bs": 0 * KEYS["cu_to_bs"], "cu_min_sinr_db": None},
        random_gains(lambda rng, shape: rng.exponential(1, shape))
        | {"noise_w": 1, "cu_max_power_w": 100, "group_max_power_w": 100},
        random_gains(lambda rng, shape: 10 ** rng.uniform(-7.7, -3.5, shape)),
    ],
    ids=["default", "per Hz", "no CU", "normalised", "one room"],
)
def test_a_sound_file_gets_none(caplog, changes):
    make_instance(**KEYS | changes)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"noise_dbm": 114}, "minus lost"),
        ({"noise_dbm": -174}, "is it per Hz"),
        ({"cu_max_power_dbm": 0.2}, "0.2 W is 23 dBm"),
        ({"group_max_power_dbm": 100}, "is it in mW"),
        ({"bandwidth_hz": 10}, "is it in MHz"),
        ({"cu_min_rate_bps": 2}, "is it in Mbit/s"),
    ],
)
def test_a_slip_in_the_settings_gets_one_too(caplog, settings, cause):
    gymnasium.make("D2DMulticast-v0", **settings)
    (warning,) = caplog.messages
    assert cause in warning


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"path_loss": lambda distance_m, _: -36 * np.log10(distance_m)}, "does path_loss give a loss"),
        ({"cell_radius_m": 5e4}, "most channels are closed"),
    ],
)
def test_evaluate_also_looks_at_the_drawn_drops(caplog, settings, cause):
    evaluate("cellular-only", drops=1, **settings)
    assert any(cause in message for message in caplog.messages)


@pytest.mark.parametrize("path_loss", ["paper", "macro-d2d", "uma", "umi"])
def test_our_own_ids_and_presets_get_none(caplog, path_loss):
    for env_id in ALL_IDS:
        warn_about_drops(settings_for(env_id, {"path_loss": path_loss}))
    assert caplog.messages == []
