"""The ids and settings whose whole rollouts are stored. A case is never changed or removed; add another."""

from typing import NamedTuple

import numpy as np
from pins import FIXTURES

from d2d_gym import Positions, read_instances

JOINT = "D2DMulticast-v0"
SMALL = "D2DMulticastSmall-v0"
LARGE = "D2DMulticastLarge-v0"
SEQUENTIAL = "D2DMulticastSequential-v0"
DYNAMIC = "D2DMulticastDynamic-v0"
TRAFFIC = "D2DMulticastTraffic-v0"
MULTI_CELL = "D2DMulticastMultiCell-v0"
GROUP_AGENTS = "D2DMulticastMultiAgent-v0"
TRAFFIC_AGENTS = "D2DMulticastTrafficMultiAgent-v0"
CELL_AGENTS = "D2DMulticastMultiCellMultiAgent-v0"
PLATOONS = "D2DPlatoon-v0"
URBAN = "D2DUrbanV2X-v0"
IDS = (
    *(JOINT, SMALL, LARGE, SEQUENTIAL, DYNAMIC, TRAFFIC, MULTI_CELL),
    *(GROUP_AGENTS, TRAFFIC_AGENTS, CELL_AGENTS, PLATOONS, URBAN),
)

INSTANCES = FIXTURES / "instances"
IN_MEMORY = read_instances(INSTANCES / "small.npz")[0]
TRACE = FIXTURES / "trace.csv"
SITE_WITH_ROLES = FIXTURES / "site-v1.npz"
SITE_OF_POSITIONS = FIXTURES / "site-v1-positions.npz"
SITE_OF_GAINS = FIXTURES / "site-v1-gains.npz"


class Case(NamedTuple):
    env_id: str
    settings: dict
    first_reset: dict | None = None
    """The arguments of the first reset, where they are more than the case's own seed."""


def tiny(env_id, first_reset=None, **settings):
    """A case whose cell is so small that most series are stored number by number."""
    blocks = 12 if "Traffic" in env_id else 2 if env_id == SEQUENTIAL else 4
    size = {"channels": 2, "groups": 4, "receivers": 2, "episode_blocks": blocks}
    return Case(env_id, size | settings, first_reset)


def on_a_road(rng, scenario):
    channels, groups, slots = scenario.size
    senders_m = np.column_stack([rng.uniform(-400, 400, channels + groups), np.full(channels + groups, 60.0)])
    receivers_m = senders_m[channels:, None] + rng.uniform(-30, 30, (groups, slots, 2))
    return Positions(senders_m[:channels], senders_m[channels:], receivers_m)


def own_path_loss(distance_m, to_base_station):
    return (20 if to_base_station else 30) + 33 * np.log10(distance_m)


def own_reward(instance, allocation, outcome):
    """A reward that depends on each of its three arguments."""
    spent_w = allocation.group_power_w.sum(axis=1) + allocation.cu_power_w.sum(axis=1)
    return outcome.qos_rate_bps / 1e7 - outcome.violations - spent_w + np.log10(instance.cu_to_bs).mean(axis=1)


def own_observation(instance):
    """An observation of every array that the instance has."""
    gains = [instance.gains, instance.past_gains]
    others = [instance.receivers, instance.previous_channel]
    if queues := instance.queues:
        others += [np.log1p(queues.bits), np.log1p(queues.mean_sent_bits), queues.blocks_left]
    if neighbours := instance.neighbours:
        gains += [neighbours.outside_w, neighbours.to_base_stations, neighbours.reference_power_w]
        others += [neighbours.last_channel, neighbours.last_group_power_w, neighbours.last_cu_power_w]
    parts = [np.log10(part + 1e-30) for part in gains if part is not None] + others
    return np.hstack([part.reshape(len(instance), -1) for part in parts if part is not None])


def own_network_observation(network):
    parts = network.gains, network.reference_power_w, network.limits.cu_min_sinr
    return np.log10(np.hstack([part.reshape(len(network), -1) for part in parts]) + 1e-30)


POSITIONS = {
    "cus_m": [[120, -40], [-300, 395]],
    "transmitters_m": [[200, 200], [-150, 80], [11, 0], [0, -495]],
    "receivers_m": [[[210, 220], [180, 190]], [[-160, 60], [-120, 85]], [[30, 9], [11, 0]], [[20, -480], [-9, -470]]],
}
"""Some users stand beside the base station or the cell's edge, where those that walk turn back."""
AT_POSITIONS = {"options": {"positions": POSITIONS}}
SECOND_INSTANCE = {"options": {"instance": 1}}
WEIGHTS = {"cu_weight": [0.5, 2], "group_weight": [1, 3, 0.25, 2]}
PER_LINK = WEIGHTS | {
    "receivers": [2, 1, 3, 2],
    "cu_max_power_dbm": [30, 24],
    "group_max_power_dbm": [30, 20, 26, 23],
    "cu_min_sinr_db": [8, None],
    "group_min_sinr_db": [5, None, 12, 0],
    "cu_max_sinr_db": [None, 18],
    "group_max_sinr_db": [25, 15, None, 30],
    "rx_noise_dbm": [-114, -100, [-110, -90, -105], -95],
}
RANGED = {"receivers": {"min": 1, "max": 3}}
CQI = {"rate_model": "cqi"}
ENERGY = {"objective": "energy-efficiency"}
FAIRNESS = {"objective": "proportional-fairness"}
PENALTIES = {"reward_scale": 2e7, "cu_penalty": 0.7, "group_penalty": 0.3}
JAKES = {"fading_process": "jakes", "delay_blocks": 2, "history": 3}
STALE = {"mobility": True, "speed_mps": 3, "delay_blocks": 1, "estimation_error": 0.05, "switch_cost": 0.2}
DEMAND = {"action_mode": "demand", "observation_mode": "demand"}
BUSY = {"arrival_probability": 0.8, "deadline_blocks": 3, "min_packet_bytes": 1000, "max_packet_bytes": 9000}
HEAVY = {"arrival_probability": 0.8, "deadline_blocks": 3}
THREE_CELLS = {"base_stations": [(0, 0), (700, 0), (300, 650)]}
LENIENT = {"cu_min_sinr_db": -10, "group_min_sinr_db": -10}
"""For cells in which the scripted powers would seldom meet the default thresholds."""
MUNICH = {"site": "munich", **LENIENT}
OF_POSITIONS = {"site": SITE_OF_POSITIONS, **LENIENT}
OF_GAINS = {"site": SITE_OF_GAINS, **LENIENT}
TWO_IN_MUNICH = {"base_stations": ["mast", "street 40"], **MUNICH}
SAME_STEP = {"num_envs": 3, "autoreset_mode": "SameStep"}
NO_AUTORESET = {"num_envs": 2, "autoreset_mode": "Disabled"}

CASES = {env_id: Case(env_id, {}) for env_id in IDS} | {
    # One controller, in one cell
    "joint-dict-hybrid": tiny(JOINT, observation_mode="dict", action_mode="hybrid"),
    "joint-compact-discrete": tiny(JOINT, observation_mode="compact", action_mode="discrete", path_loss="macro-d2d"),
    "joint-graph-ranged": tiny(JOINT, observation_mode="graph", shadowing_per_channel=True, **RANGED),
    "joint-per-link": tiny(JOINT, **PER_LINK),
    "joint-per-link-dict-discrete": tiny(JOINT, observation_mode="dict", action_mode="discrete", **PER_LINK),
    "joint-per-link-compact-fairness": tiny(JOINT, observation_mode="compact", **PER_LINK, **FAIRNESS),
    "joint-per-link-graph-cqi": tiny(JOINT, observation_mode="graph", **PER_LINK, **CQI),
    "joint-cqi-uma": tiny(JOINT, path_loss="uma", carrier_ghz=3.5, **CQI),
    "joint-energy-umi": tiny(JOINT, path_loss="umi", shadowing_db=4, circuit_power_dbm=15, **ENERGY),
    "joint-rules": tiny(JOINT, max_groups_per_channel=1, rate_per_receiver=True, cu_min_rate_bps=3e6, **RANGED),
    "joint-no-thresholds": tiny(JOINT, cu_min_sinr_db=None, group_min_sinr_db=None, fading="none"),
    "joint-unservable": tiny(JOINT, cu_min_sinr_db=45, fading="rician", rician_k_db=6, **PENALTIES),
    "joint-other-cell": tiny(
        JOINT,
        cell_radius_m=200,
        min_distance_m=30,
        group_spread_m=20,
        path_loss_constant_db=30,
        path_loss_exponent=3,
        noise_dbm=-100,
        bandwidth_hz=180e3,
        cu_max_power_dbm=23,
        group_max_power_dbm=20,
    ),
    "joint-one-of-each": tiny(JOINT, channels=1, groups=1, receivers=1),
    "joint-own-functions": tiny(
        JOINT,
        placement=on_a_road,
        path_loss=own_path_loss,
        reward=own_reward,
        observation_mode=own_observation,
        **LENIENT,
    ),
    "joint-given-positions": tiny(JOINT, AT_POSITIONS),
    "joint-settings-file": Case(JOINT, {"settings_file": FIXTURES / "settings-v1.yaml"}),
    "joint-munich": tiny(JOINT, **MUNICH),
    "joint-site-of-positions": tiny(JOINT, **OF_POSITIONS, path_loss="umi", **RANGED),
    "joint-site-of-gains": tiny(JOINT, **OF_GAINS, shadowing_db=3, shadowing_per_channel=True),
    "joint-site-with-roles": Case(JOINT, {"site": SITE_WITH_ROLES}),
    "joint-instances": Case(JOINT, {"instances": INSTANCES / "small.npz", "episode_blocks": 3}, SECOND_INSTANCE),
    "joint-instances-per-link": Case(JOINT, {"instances": INSTANCES / "version2.npz", "episode_blocks": 3}),
    "joint-instances-new-terms": Case(
        JOINT, {"instances": INSTANCES / "small.npz", "cu_weight": [1, 2, 3], "max_groups_per_channel": 1, **CQI}
    ),
    "joint-instances-unicast": Case(JOINT, {"instances": INSTANCES / "version2-unicast.json", **ENERGY}),
    "joint-instances-in-memory": Case(JOINT, {"instances": IN_MEMORY, "max_groups_per_channel": None}),
    "joint-vector": tiny(JOINT, {"seed": [7, 0, 2**40]}, num_envs=3, **RANGED),
    "joint-vector-large-batch": Case(JOINT, {"num_envs": 75, "threads": 2, "episode_blocks": 2}),
    "joint-vector-same-step": tiny(JOINT, observation_mode="dict", action_mode="hybrid", **SAME_STEP),
    "joint-vector-no-autoreset": tiny(JOINT, observation_mode="graph", action_mode="discrete", **NO_AUTORESET),
    "joint-vector-own-functions": tiny(
        JOINT, num_envs=2, placement=on_a_road, reward=own_reward, observation_mode=own_observation
    ),
    "joint-vector-munich": tiny(JOINT, num_envs=2, observation_mode="compact", **MUNICH | PER_LINK),
    "joint-vector-instances": Case(JOINT, {"instances": INSTANCES / "version2.npz", "num_envs": 3}),
    # One group at a time
    "sequential": tiny(SEQUENTIAL),
    "sequential-continuous": tiny(SEQUENTIAL, action_mode="continuous"),
    "sequential-per-link": tiny(SEQUENTIAL, **PER_LINK),
    "sequential-continuous-per-link": tiny(SEQUENTIAL, action_mode="continuous", **PER_LINK, **FAIRNESS),
    "sequential-cqi-rules": tiny(SEQUENTIAL, max_groups_per_channel=1, rate_per_receiver=True, **CQI, **RANGED),
    "sequential-continuous-cqi": tiny(SEQUENTIAL, action_mode="continuous", max_groups_per_channel=1, **CQI),
    "sequential-unservable-energy": tiny(SEQUENTIAL, cu_min_sinr_db=35, **ENERGY),
    "sequential-own-reward-munich": tiny(SEQUENTIAL, reward=own_reward, **MUNICH),
    "sequential-instances": Case(SEQUENTIAL, {"instances": INSTANCES / "version2.npz", "episode_blocks": 3}),
    "sequential-vector": tiny(SEQUENTIAL, num_envs=3),
    "sequential-vector-same-step": tiny(SEQUENTIAL, action_mode="continuous", **SAME_STEP),
    # Users that move, and gains that are seen late
    "dynamic-fast-at-the-edge": tiny(DYNAMIC, AT_POSITIONS, speed_mps=30, block_s=0.5, episode_blocks=8),
    "dynamic-exact": tiny(DYNAMIC, delay_blocks=0, estimation_error=0, switch_cost=0),
    "dynamic-jakes": tiny(DYNAMIC, **JAKES),
    "dynamic-jakes-past-its-tones": tiny(DYNAMIC, speed_mps=100, block_s=0.1, **JAKES),
    "dynamic-jakes-rician-dict": tiny(DYNAMIC, fading="rician", observation_mode="dict", carrier_ghz=5.9, **JAKES),
    "dynamic-history-compact": tiny(DYNAMIC, history=3, fading_correlation=0.6, observation_mode="compact", **WEIGHTS),
    "dynamic-history-graph-hybrid": tiny(DYNAMIC, history=2, observation_mode="graph", action_mode="hybrid"),
    "dynamic-cqi-discrete": tiny(DYNAMIC, cqi_backoff_db=3, action_mode="discrete", **CQI),
    "dynamic-per-link-uma": tiny(DYNAMIC, path_loss="uma", shadowing_per_channel=True, speed_mps=20, **PER_LINK),
    "dynamic-no-fading-energy": tiny(DYNAMIC, fading="none", estimation_error=0, delay_blocks=3, **ENERGY, **RANGED),
    "dynamic-own-functions": tiny(
        DYNAMIC, history=2, placement=on_a_road, reward=own_reward, observation_mode=own_observation
    ),
    "dynamic-vector": tiny(DYNAMIC, num_envs=3, **FAIRNESS),
    "dynamic-vector-jakes": tiny(DYNAMIC, observation_mode="compact", **JAKES, **SAME_STEP),
    "dynamic-vector-large-batch": tiny(DYNAMIC, num_envs=19, episode_blocks=2),
    # Packets
    "traffic-busy": tiny(TRAFFIC, **BUSY),
    "traffic-dict-hybrid-per-group": tiny(
        TRAFFIC,
        observation_mode="dict",
        action_mode="hybrid",
        arrival_probability=[0.9, 0, 0.5, 1],
        min_packet_bytes=[1000, 1000, 20_000, 4000],
        max_packet_bytes=[9000, 1000, 40_000, 4000],
        deadline_blocks=[1, 2, 6, 3],
    ),
    "traffic-compact-discrete": tiny(TRAFFIC, observation_mode="compact", action_mode="discrete", **BUSY),
    "traffic-graph-per-link": tiny(TRAFFIC, observation_mode="graph", reward_scale=4, cu_penalty=1, **BUSY, **PER_LINK),
    "traffic-periodic": tiny(TRAFFIC, traffic="periodic", block_s=0.05, bandwidth_hz=5e3),
    "traffic-periodic-bursts": tiny(TRAFFIC, traffic="periodic", block_s=0.25, deadline_blocks=2, bandwidth_hz=2e3),
    "traffic-aperiodic": tiny(
        TRAFFIC, traffic="aperiodic", block_s=0.025, bandwidth_hz=2e5, episode_blocks=30, **LENIENT
    ),
    "traffic-aperiodic-bursts": tiny(TRAFFIC, traffic="aperiodic", block_s=0.2, deadline_blocks=2, bandwidth_hz=1e4),
    "traffic-trace": tiny(TRAFFIC, trace=TRACE, deadline_blocks=3),
    "traffic-demand": tiny(TRAFFIC, groups=8, **DEMAND, **HEAVY),
    "traffic-demand-per-link": tiny(TRAFFIC, max_groups_per_channel=1, **DEMAND, **HEAVY, **PER_LINK),
    "traffic-demand-cqi": tiny(TRAFFIC, bandwidth_hz=2e5, **DEMAND, **BUSY, **CQI),
    "traffic-demand-stale": tiny(TRAFFIC, solver_cu_margin_db=4, solver_group_margin_db=2, **DEMAND, **BUSY, **STALE),
    "traffic-mobility": tiny(TRAFFIC, mobility=True, speed_mps=10, **BUSY),
    "traffic-stale-jakes": tiny(TRAFFIC, observation_mode="compact", **BUSY, **STALE | JAKES),
    "traffic-stale-cqi": tiny(TRAFFIC, cqi_backoff_db=2, **BUSY, **STALE, **CQI),
    "traffic-own-functions": tiny(
        TRAFFIC, placement=on_a_road, reward=own_reward, observation_mode=own_observation, **BUSY
    ),
    "traffic-munich": tiny(TRAFFIC, **MUNICH, **BUSY),
    "traffic-instances": Case(TRAFFIC, {"instances": INSTANCES / "small.npz", "episode_blocks": 12, **DEMAND, **HEAVY}),
    "traffic-vector": tiny(TRAFFIC, num_envs=3, observation_mode="compact", **BUSY, **STALE),
    "traffic-vector-trace": tiny(TRAFFIC, trace=TRACE, deadline_blocks=3, **DEMAND, **SAME_STEP),
    "traffic-vector-aperiodic": tiny(TRAFFIC, traffic="aperiodic", bandwidth_hz=3e4, **DEMAND, **NO_AUTORESET),
    # Several cells
    "cells-one": tiny(MULTI_CELL, cells=1),
    "cells-three": tiny(MULTI_CELL, **THREE_CELLS),
    "cells-one-crowded-out": tiny(
        MULTI_CELL, base_stations=[(0, 0), (-70, 0), (70, 0), (0, 70), (0, -70)], shadowing_db=1
    ),
    "cells-no-wrap-compact-hybrid": tiny(
        MULTI_CELL, wrap_around=False, observation_mode="compact", action_mode="hybrid"
    ),
    "cells-19-uma": tiny(MULTI_CELL, cells=19, path_loss="uma", observation_mode="compact", episode_blocks=2),
    "cells-per-link-fairness": tiny(MULTI_CELL, **THREE_CELLS, **PER_LINK, **FAIRNESS),
    "cells-cqi-reference": tiny(
        MULTI_CELL,
        reference_target_dbm=-85,
        reference_compensation=1,
        reference_backoff_db=6,
        shadowing_per_channel=True,
        fading="rician",
        **THREE_CELLS,
        **CQI,
        **RANGED,
    ),
    "cells-own-functions": tiny(
        MULTI_CELL, path_loss=own_path_loss, reward=own_reward, observation_mode=own_network_observation, **THREE_CELLS
    ),
    "cells-munich-energy": tiny(MULTI_CELL, **TWO_IN_MUNICH, **ENERGY),
    "cells-site-of-positions": tiny(MULTI_CELL, **OF_POSITIONS, base_stations=["n0", "n1"], fading="none"),
    "cells-site-of-gains": tiny(MULTI_CELL, **OF_GAINS, base_stations=["n0", "n1"], shadowing_db=3, **RANGED),
    "cells-vector": tiny(MULTI_CELL, num_envs=2, **THREE_CELLS),
    "cells-vector-same-step": tiny(
        MULTI_CELL, observation_mode="compact", action_mode="hybrid", **TWO_IN_MUNICH, **SAME_STEP
    ),
    # An agent per group
    "group-agents-shared": tiny(GROUP_AGENTS, AT_POSITIONS, **FAIRNESS),
    "group-agents-own": tiny(GROUP_AGENTS, reward_mode="own", **RANGED, **PENALTIES),
    "group-agents-difference": tiny(GROUP_AGENTS, reward_mode="difference"),
    "group-agents-own-per-link": tiny(GROUP_AGENTS, reward_mode="own", **PER_LINK),
    "group-agents-difference-cqi": tiny(GROUP_AGENTS, reward_mode="difference", max_groups_per_channel=1, **CQI),
    "group-agents-own-functions": tiny(GROUP_AGENTS, reward_mode="difference", placement=on_a_road, reward=own_reward),
    "group-agents-munich-energy": tiny(GROUP_AGENTS, **MUNICH, **ENERGY),
    "group-agents-instances": Case(GROUP_AGENTS, {"instances": INSTANCES / "version2.npz", "episode_blocks": 3}),
    # An agent per group, with packets
    "traffic-agents-shared": tiny(TRAFFIC_AGENTS, **HEAVY),
    "traffic-agents-own": tiny(TRAFFIC_AGENTS, reward_mode="own", reward_scale=2, **HEAVY, **WEIGHTS),
    "traffic-agents-own-stale": tiny(TRAFFIC_AGENTS, reward_mode="own", **HEAVY, **STALE | JAKES),
    "traffic-agents-trace-own-reward": tiny(TRAFFIC_AGENTS, trace=TRACE, deadline_blocks=3, reward=own_reward),
    # Vehicles
    "platoon-agents-own": tiny(PLATOONS, agents="groups", reward_mode="own", payload_bytes=500, **RANGED),
    "platoon-driving-blocked": tiny(PLATOONS, path_loss="v2v-highway", observation_mode="full", **STALE),
    "urban-agents-without-quirks": Case(
        URBAN, {"agents": "groups", "effective_height_m": 0.5, "grid_base_station": "centre", "episode_blocks": 4}
    ),
    "urban-driving": Case(URBAN, {"path_loss": "v2v-urban", "mobility": True, "block_s": 5, "episode_blocks": 4}),
    # An agent per base station
    "cell-agents-shared-compact": tiny(CELL_AGENTS, observation_mode="compact", **THREE_CELLS),
    "cell-agents-own": tiny(CELL_AGENTS, reward_mode="own", **THREE_CELLS),
    "cell-agents-difference": tiny(CELL_AGENTS, reward_mode="difference", episode_blocks=2),
    "cell-agents-difference-per-link": tiny(CELL_AGENTS, reward_mode="difference", **TWO_IN_MUNICH | PER_LINK, **CQI),
    "cell-agents-own-functions": tiny(
        CELL_AGENTS, reward_mode="own", reward=own_reward, observation_mode=own_observation, **THREE_CELLS
    ),
}
