import copy
import pickle
import random
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from ids import IDS, VEHICLE_IDS

from d2d_gym import InputError

every_id = pytest.mark.parametrize("env_id", IDS)
JOINT_MODES = [
    {"action_mode": "discrete", "observation_mode": "compact"},
    {"action_mode": "hybrid", "observation_mode": "dict"},
    {"observation_mode": "graph"},
]


def rollout(env, seed, steps, action_seed=0):
    env.action_space.seed(action_seed)
    records = [env.reset(seed=seed)]
    for _ in range(steps):
        records.append(env.step(env.action_space.sample()))
        if records[-1][3]:
            records.append(env.reset())
    return records


@every_id
def test_both_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make(env_id)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=env_id != "D2DMulticast-v0")
        check_for_sb3(env)
    assert env.spec.id == env_id


@pytest.mark.parametrize("env_id", ["D2DMulticastSmall-v0", "D2DMulticastDynamic-v0"])
@pytest.mark.parametrize("modes", JOINT_MODES)
def test_the_other_modes_stay_in_their_spaces(env_id, modes):
    env = gymnasium.make(env_id, receivers={"min": 1, "max": 3}, **modes)
    check_env(env.unwrapped, skip_render_check=True)
    assert all(record[0] in env.observation_space for record in rollout(env, 0, 30))


@pytest.mark.parametrize(
    ("env_id", "mode"),
    [
        *((env_id, {}) for env_id in IDS if env_id not in VEHICLE_IDS),
        ("D2DMulticastDynamic-v0", {"observation_mode": "graph"}),
        ("D2DMulticastSequential-v0", {"action_mode": "continuous"}),
    ],
)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"channels": 1, "groups": 1, "receivers": 1},
        {"cell_radius_m": 1e6, "path_loss_exponent": 10, "shadowing_db": 30, "noise_dbm": 150},
        {"group_spread_m": 0, "path_loss_constant_db": -150, "shadowing_db": 30, "noise_dbm": -200},
        {"cu_max_power_dbm": 150, "group_max_power_dbm": -150, "cu_min_sinr_db": None, "group_min_sinr_db": None},
    ],
)
def test_observations_and_rewards_stay_finite_and_in_their_space(env_id, mode, settings):
    env = gymnasium.make(env_id, **mode, **settings)
    for record in rollout(env, 1, 25 if "MultiCell" in env_id else 60 if settings else 400):
        assert record[0] in env.observation_space
        assert len(record) == 2 or np.isfinite(record[1])


@pytest.mark.parametrize("env_id", VEHICLE_IDS)
@pytest.mark.parametrize(
    "settings",
    [
        {"payload_bytes": 1, "episode_blocks": 1},
        {"shadowing_db": 30, "noise_dbm": 150, "rx_noise_dbm": 150, "antenna_gain_dbi": -50},
        {"shadowing_db": 30, "noise_dbm": -200, "rx_noise_dbm": -200, "antenna_gain_dbi": 50},
        {"cu_max_power_dbm": -150, "group_max_power_dbm": 150, "power_levels_dbm": [-150, 150]},
        {"cu_min_sinr_db": 150, "group_min_sinr_db": 5},
    ],
)
def test_so_do_those_of_vehicles(env_id, settings):
    env = gymnasium.make(env_id, **settings)
    for record in rollout(env, 1, 110):
        assert record[0] in env.observation_space
        assert len(record) == 2 or np.isfinite(record[1])


@every_id
def test_equal_seeds_agree_others_differ_and_global_generators_are_untouched(env_id):
    before = random.getstate(), np.random.get_state()[1:3]  # noqa: NPY002
    first, again, other = (rollout(gymnasium.make(env_id), seed, 25) for seed in (3, 3, 4))
    assert data_equivalence(first, again, exact=True)
    assert not np.array_equal(first[0][0], other[0][0])
    assert data_equivalence(before, (random.getstate(), np.random.get_state()[1:3]), exact=True)  # noqa: NPY002


@every_id
def test_gains_depend_on_the_seed_alone(env_id):
    envs = [gymnasium.make(env_id) for _ in range(2)]
    for action_seed, env in enumerate(envs):
        rollout(env, 7, 45, action_seed)
    seen = "network" if "MultiCell" in env_id else "instance"  # a cell's instance has the last action folded in
    assert np.array_equal(*(getattr(env.unwrapped, seen).gains for env in envs))
    envs[0].step(envs[0].action_space.sample())
    assert np.array_equal(envs[0].reset()[0], envs[1].reset()[0]), "the next drop must not depend on the steps taken"


@every_id
def test_an_episode_ends_by_truncation_after_its_blocks_and_payloads_terminate_it_too(env_id):
    env = gymnasium.make(env_id, groups=4, episode_blocks=3)
    length = 12 if "Sequential" in env_id else 3
    ends = [record[2:4] for record in rollout(env, 0, length)[1 : length + 1]]
    assert ends == [(False, False)] * (length - 1) + [(env_id in VEHICLE_IDS, True)]


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_shares_nothing_with_what_was_handed_out(env_id, clone):
    env = gymnasium.make(env_id)
    observation, _ = env.reset(seed=0)
    twin, action = clone(env), env.action_space.sample()
    observation[:] = 0
    first, second = env.step(action), twin.step(action)
    env.step(action)
    assert data_equivalence(first, second, exact=True)


def test_settings_come_from_a_file_and_keywords_override_it(tmp_path):
    (path := tmp_path / "cell.yaml").write_bytes("groups: 4\r\nchannels: 7\r\nbandwidth_hz: 2e6\r\n".encode("utf-16"))
    instance = gymnasium.make("D2DMulticastSmall-v0", settings_file=path, channels=2).unwrapped.instance
    assert (instance.size, instance.limits.bandwidth_hz) == ((2, 4, 3), 2e6)


@every_id
def test_mistakes_get_a_message(env_id):
    with pytest.raises(InputError, match="did you mean 'channels'"):
        gymnasium.make(env_id, chanels=2)
    env = gymnasium.make(env_id).unwrapped
    takes_positions = "MultiCell" not in env_id and "Urban" not in env_id
    with pytest.raises(InputError, match="did you mean 'positions'" if takes_positions else "there are none"):
        env.reset(options={"position": None})
    env.reset(seed=0)
    with pytest.raises(InputError, match="shape"):
        env.step(np.zeros(3))
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
