"""Path loss between vehicles (V2V), and from a vehicle to the base station (V2I). Distances are in metres."""

import math

import numpy as np

LEAST_DISTANCE_M = 3.0
SELF_LOSS_DB = 50.0
"""The loss through which a vehicle hears its own transmissions."""
_MAST_ABOVE_VEHICLE_M = 25 - 1.5
_BLOCKAGE_SPREAD_DB = 4.0


def _log_distance(distance_m: np.ndarray) -> np.ndarray:
    return np.log10(np.maximum(distance_m, LEAST_DISTANCE_M))


def to_base_station_db(distance_m: np.ndarray) -> np.ndarray:
    """The macro cell's loss, over the distance in three dimensions."""
    return 128.1 + 37.6 * np.log10(np.hypot(distance_m, _MAST_ABOVE_VEHICLE_M) / 1000)


def highway_db(carrier_ghz: float, distance_m: np.ndarray) -> np.ndarray:
    """TR 37.885 on a highway, with line of sight."""
    return 32.4 + 20 * _log_distance(distance_m) + 20 * math.log10(carrier_ghz)


def highway_los_probability(distance_m: np.ndarray) -> np.ndarray:
    near = 2.1013e-6 * distance_m**2 - 0.002 * distance_m + 1.0193
    return np.where(distance_m <= 475, near, 0.54 - 0.001 * (distance_m - 475)).clip(0, 1)


def street_db(carrier_ghz: float, distance_m: np.ndarray) -> np.ndarray:
    """TR 37.885 along an urban street, with line of sight."""
    return 38.77 + 16.7 * _log_distance(distance_m) + 18.2 * math.log10(carrier_ghz)


def street_los_probability(distance_m: np.ndarray) -> np.ndarray:
    return np.minimum(1.05 * np.exp(-0.0114 * distance_m), 1)


def blockage_db(distance_m: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """TR 37.885's extra loss where a vehicle stands in the way, from a standard normal draw."""
    mean_db = 5 + np.maximum(15 * _log_distance(distance_m) - 41, 0)
    return np.maximum(mean_db + _BLOCKAGE_SPREAD_DB * normal, 0)


def building_db(carrier_ghz: float, apart_m: np.ndarray) -> np.ndarray:
    """TR 37.885 behind a building. The first axis of `apart_m` has the distances in x and in y."""
    return 36.85 + 30 * _log_distance(np.hypot(*apart_m)) + 18.9 * math.log10(carrier_ghz)


def manhattan_db(carrier_ghz: float, height_m: float, distance_m: np.ndarray) -> np.ndarray:
    """WINNER+ B1 along a street. The breakpoint is that of an effective height of 0.5 m, whatever `height_m` is."""
    log_d, log_f = _log_distance(distance_m), math.log10(carrier_ghz / 5)
    breakpoint_m = 4 * 0.5**2 * carrier_ghz / 0.3
    beyond_db = 40 * log_d + 9.45 - 34.6 * math.log10(height_m) + 2.7 * log_f
    return np.where(distance_m < breakpoint_m, 22.7 * log_d + 41 + 20 * log_f, beyond_db)


def manhattan_corner_db(carrier_ghz: float, height_m: float, apart_m: np.ndarray) -> np.ndarray:
    """WINNER+ B1 around a corner, by the better of the two ways. `apart_m` is as in `building_db`."""
    first_m, second_m = apart_m, apart_m[::-1]
    exponent = np.maximum(2.8 - 0.0024 * second_m, 1.84)
    turn_db = 20 - 12.5 * exponent + 10 * exponent * _log_distance(second_m) + 3 * math.log10(carrier_ghz / 5)
    return (manhattan_db(carrier_ghz, height_m, first_m) + turn_db).min(axis=0)
