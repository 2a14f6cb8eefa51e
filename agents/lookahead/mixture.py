"""The cells and traffic that the shipped agent of the traffic task trains on."""

import numpy as np

from d2d_gym.tasks.traffic import TrafficSettings


def drawn_settings(rng: np.random.Generator) -> TrafficSettings:
    """Half have the default cell and packets at some load. The others vary those too."""
    if rng.random() < 0.5:
        return TrafficSettings(arrival_probability=rng.uniform(0.1, 0.6))
    channels, stepped = int(rng.integers(2, 9)), rng.random() < 0.25
    groups = int(rng.integers(2 * channels, 5 * channels + 1))
    mean_bytes = 20_000 * 2 ** rng.uniform(-1.5, 0.5) / (2.5 if stepped else 1)
    spread = rng.uniform(0, 0.9)
    return TrafficSettings(
        channels=channels,
        groups=groups,
        receivers=int(rng.integers(1, 5)),
        group_spread_m=50 * 2 ** rng.uniform(-1, 1),
        rate_model="cqi" if stepped else "shannon",
        arrival_probability=rng.uniform(0.1, 0.7, groups if rng.random() < 0.5 else None),
        min_packet_bytes=mean_bytes * (1 - spread),
        max_packet_bytes=mean_bytes * (1 + spread),
        deadline_blocks=rng.integers(2, 13, groups if rng.random() < 0.5 else None),
        group_weight=2 ** rng.uniform(-2, 2, groups) if rng.random() < 0.2 else 1.0,
    )
