"""What a base station knows, as a graph with a node for each CU and for each group on each channel."""

import numpy as np

from d2d_baselines.multicell.inter_cell import neighbours_of
from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.channel import problem_of
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.outside import noise_rise

from .. import features as alone
from ..features import LOG_SCALE

FEATURES = (
    *alone.FEATURES,
    *("outside", "usual_outside", "least_outside", "usual_snr", "to_neighbours", "to_nearest_neighbour"),
    *("was_here", "was_on", "last_share", "reference_share", "exact_threshold"),
)


def _in_units(ratio: np.ndarray) -> np.ndarray:
    return np.log(np.clip(ratio, 1e-12, 1e12)) / LOG_SCALE


def _per_node(of_cus: np.ndarray | float, of_groups: np.ndarray | float, shape: tuple[int, ...]) -> np.ndarray:
    """[B, C, 1+G] from values that broadcast to [B, C] and to [B, C, G]."""
    out = np.empty(shape)
    out[..., 0], out[..., 1:] = of_cus, of_groups
    return out


def of_neighbours(instance: Instance) -> np.ndarray:
    """[B, C, 1+G, feature]. "Usual" is a mean over the channels, which says more about the next block."""
    seen, (channels, groups, slots), shape = neighbours_of(instance), instance.size, instance.gains.shape[:3]
    links, rise = problem_of(instance).links, noise_rise(instance, seen.outside_w)[:, :, 0]

    def per_link(values: np.ndarray) -> np.ndarray:
        return _per_node(values[:, :channels], values[:, None, channels:], shape)

    most_w, at_receivers = per_link(links["max_power_w"]), rise[..., 1:].reshape(-1, channels, groups, slots)
    outside = _in_units(_per_node(rise[..., 0], at_receivers.max(axis=-1), shape))
    per_watt = (instance.own * at_receivers).mean(axis=1) / instance.rx_noise_w
    usual_per_watt = np.where(instance.used, per_watt, np.inf).min(axis=-1)[:, None]
    snr = most_w * _per_node(instance.cu_to_bs * rise[..., 0] / instance.bs_noise_w, usual_per_watt, shape)
    harms = seen.to_base_stations.sum(axis=-1), seen.to_base_stations.max(axis=-1, initial=0)
    was_here = seen.last_channel[:, None] == np.arange(channels)[:, None]
    was_on = _per_node(1, seen.last_channel[:, None] != OFF, shape)
    last_w = _per_node(seen.last_cu_power_w, seen.last_group_power_w[:, None], shape)
    columns = (
        *(outside - 1, outside.mean(axis=1, keepdims=True) - 1, outside.min(axis=1, keepdims=True) - 1),
        _in_units(snr) - 2,
        *(_in_units(np.maximum(most_w * per_link(harm) / instance.bs_noise_w[..., None], 0.01)) - 1 for harm in harms),
        *(_per_node(0, was_here, shape), was_on, was_on * (_in_units(last_w / most_w) + 1)),
        _per_node(_in_units(seen.reference_power_w / most_w[..., 0]) + 1, 0, shape),
        _in_units(np.maximum(per_link(links["min_sinr"]), 1e-5)),
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
