"""The cells and traffic that the shipped agent of the traffic task trains on."""

import numpy as np

from d2d_gym.tasks.settings import TaskSettings


def drawn_settings(rng: np.random.Generator) -> TaskSettings:
    """Half have the default cell and packets at some load. The others vary those too."""
    if rng.random() < 0.5:
        return TaskSettings(traffic=True, arrival_probability=rng.uniform(0.1, 0.65))
    channels, stepped = int(rng.integers(1, 9)), rng.random() < 0.25
    groups = int(rng.integers(2 * channels, 5 * channels + 1))
    size = 2 ** rng.uniform(-3, 2)
    mean_bytes, spread = 20_000 * size / (2.5 if stepped else 1), rng.uniform(0, 0.9)
    highest_load = min(0.8 / size**0.7, 1)
    return TaskSettings(
        traffic=True,
        channels=channels,
        groups=groups,
        receivers=int(rng.integers(1, 5)),
        group_spread_m=50 * 2 ** rng.uniform(-1, 1),
        rate_model="cqi" if stepped else "shannon",
        arrival_probability=highest_load * rng.uniform(0.1, 1, groups if rng.random() < 0.5 else None),
        min_packet_bytes=mean_bytes * (1 - spread),
        max_packet_bytes=mean_bytes * (1 + spread),
        deadline_blocks=rng.integers(2, 13, groups if rng.random() < 0.5 else None),
        group_weight=2 ** rng.uniform(-2, 2, groups) if rng.random() < 0.2 else 1.0,
    )
