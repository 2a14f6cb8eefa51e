"""The networks that the shipped agent of the multi-cell task trains on, beside the default one."""

from typing import Any

import numpy as np

from d2d_gym.tasks.settings import TaskSettings


def drawn_settings(rng: np.random.Generator) -> TaskSettings:
    channels, radius_m = int(rng.integers(2, 8)), 500 * 2 ** rng.uniform(-1.5, 0.5)
    stations_m = rng.uniform(0, 4 * radius_m, (rng.integers(2, 6), 2))
    layouts: list[dict[str, Any]] = [{"cells": 7}, {"cells": 7, "wrap_around": False}, {"base_stations": stations_m}]
    return TaskSettings(
        channels=channels,
        groups=int(rng.integers(channels, min(6 * channels, 26))),
        receivers=int(rng.integers(1, 5)),
        cell_radius_m=radius_m,
        group_spread_m=50 * 2 ** rng.uniform(-1.5, 1),
        path_loss=rng.choice(["paper", "macro-d2d", "uma", "umi"]),
        fading=rng.choice(["rayleigh", "rician", "none"], p=[0.8, 0.1, 0.1]),
        cu_min_sinr_db=rng.uniform(0, 10),
        group_min_sinr_db=rng.uniform(0, 10),
        cu_max_power_dbm=rng.choice([23, 30]),
        group_max_power_dbm=rng.choice([20, 23, 30]),
        cu_weight=2 ** rng.uniform(-1, 2) if rng.random() < 0.2 else 1.0,
        threads=1,
        **layouts[rng.choice(3, p=[0.6, 0.2, 0.2])],
    )
