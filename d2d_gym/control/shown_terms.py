"""How an observation shows the terms of its problem: 12 constants, and values link by link if it has any."""

import math
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..problem.channel import problem_of
from ..problem.instance import Instance, Size
from ..problem.limits import MAX_WEIGHT, Limits, Utility
from ..support.units import db_to_ratio, dbm_to_w, ratio_to_db, w_to_dbm

BOUND = 4.0
DB_PER_UNIT = 50.0
CONSTANTS = 12
_MW_PER_W = 1e3


def not_ours() -> InputError:
    return InputError(
        "predict needs the unchanged 'full' or 'dict' observation of a joint task; "
        "with sequential, agents, cells, csi, payloads or long-term rates, give the policy its environment with env=env"
    )


def pack_constants(size: Size, limits: Limits, rate_model: str) -> np.ndarray:
    """A limit that is given link by link has -BOUND here. The CQI steps add 2 to the switch `rate_per_receiver`."""
    shown = (0.0 if np.ndim(limit) else float(limit) for limit in limits)
    noise_w, bandwidth_hz, cu_w, group_w, cu_sinr, group_sinr, most_groups, per_receiver, switch_cost = shown
    counts = np.log2([*size, most_groups]) / 8
    decibels = np.array([*map(w_to_dbm, (noise_w, cu_w, group_w)), *map(ratio_to_db, (cu_sinr, group_sinr))])
    others = [math.log10(bandwidth_hz) / 4, per_receiver + 2 * (rate_model == "cqi"), switch_cost]
    return np.concatenate([counts, np.maximum(decibels / DB_PER_UNIT, -BOUND), others]).astype(np.float32)


@lru_cache(maxsize=64)
def unpack_constants(packed: bytes) -> tuple[Size, Limits, str]:
    values = np.frombuffer(packed, np.float32).tolist()
    if len(values) != CONSTANTS or not all(abs(value) <= BOUND for value in values):
        raise not_ours()
    exact = [2 ** (8 * value) for value in values[:4]]
    channels, groups, slots, most = counts = [round(count) for count in exact]
    if not np.allclose(counts, exact, rtol=1e-5, atol=0):
        raise not_ours()
    noise_w, cu_w, group_w = (dbm_to_w(value * DB_PER_UNIT) for value in values[4:7])
    cu_sinr, group_sinr = (0.0 if value == -BOUND else db_to_ratio(value * DB_PER_UNIT) for value in values[7:9])
    bandwidth_hz = 10 ** (4 * values[9])
    stepped, per_receiver = divmod(values[10], 2)
    limits = Limits(noise_w, bandwidth_hz, cu_w, group_w, cu_sinr, group_sinr, most, bool(per_receiver), values[11])
    return Size(channels, groups, slots), limits, "cqi" if stepped else "shannon"


def in_units(ratio: np.ndarray) -> np.ndarray:
    """dB / DB_PER_UNIT, with -BOUND for 0 and BOUND for infinity."""
    return (np.log10(np.maximum(ratio, 1e-300)) * (10 / DB_PER_UNIT)).clip(-BOUND, BOUND)


def _as_ratio(shown: np.ndarray) -> np.ndarray:
    return 10 ** (shown.astype(np.float64) * (DB_PER_UNIT / 10))


def link_terms_width(size: Size) -> int:
    return 4 * (size.channels + size.groups) + size.shape[2]


def pack_link_terms(instance: Instance) -> np.ndarray:
    """[B, width]: the weights, thresholds, caps and largest powers, each [C+G]; then each receiver's noise."""
    problem = problem_of(instance)
    links, noise_mw = problem.links, problem.noise_w * _MW_PER_W
    per_link = links["weight"], links["min_sinr"], links["max_sinr"], links["max_power_w"] * _MW_PER_W
    out = np.empty((len(instance), link_terms_width(instance.size)), np.float32)
    out[:, : -noise_mw.shape[1]] = in_units(np.concatenate(per_link, axis=1))
    out[:, -noise_mw.shape[1] :] = in_units(noise_mw)
    return out


def unpack_link_terms(shown: np.ndarray, size: Size, limits: Limits, rate_model: str) -> tuple[Limits, Utility]:
    """`limits` with the values that `shown` gives link by link, and the weights and caps."""
    if not (np.abs(shown) <= BOUND).all():
        raise not_ours()
    weight, threshold, cap, power, noise = np.hsplit(shown, (size.channels + size.groups) * np.arange(1, 5))

    def by_kind(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[:, : size.channels].copy(), values[:, size.channels :].copy()

    weights = by_kind(np.minimum(_as_ratio(weight), MAX_WEIGHT) * (weight > -BOUND))
    caps = by_kind(np.where(cap < BOUND, _as_ratio(cap), math.inf))
    cu_min_sinr, group_min_sinr = by_kind(_as_ratio(threshold) * (threshold > -BOUND))
    cu_w, group_w = by_kind(_as_ratio(power) / _MW_PER_W)
    limits = limits._replace(noise_w=_as_ratio(noise) / _MW_PER_W, cu_max_power_w=cu_w, group_max_power_w=group_w)
    limits = limits._replace(cu_min_sinr=cu_min_sinr, group_min_sinr=group_min_sinr)
    return limits, Utility(*weights, *caps, rate_model)
