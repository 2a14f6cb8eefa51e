"""The static task under other settings, where the shipped agent has to hold up."""

from typing import Any, NamedTuple

import numpy as np

from d2d_gym import make_instance

from .entries import DEFAULT, LARGE, MUNICH, OPTIMAL, SHIPPED, SMALL, Board, named

DROPS = 100


class Row(NamedTuple):
    title: str
    table: str
    """Whose stored results it shows."""
    held_out: bool = False
    """Whether the shipped agent's training had no setting of this kind."""


BOARDS: dict[str, Board] = {}


def _row(title: str, name: str, *, proof: bool = True, held_out: bool = False, note: str = "", **settings: Any) -> Row:
    table, entries = f"settings/{name}", [*named("search", "bipartite", "cellular-only"), *SHIPPED]
    reference = table, "optimal" if proof else "search"
    note = note or f"`{' '.join(f'{key}:{value}' for key, value in settings.items())}`"
    BOARDS[table] = Board(DROPS, reference, [OPTIMAL] * proof + entries, note, DEFAULT, settings)
    return Row(title, table, held_out)


_ROOM: dict[str, Any] = {"cell_radius_m": 15, "min_distance_m": 1, "group_spread_m": 3, "shadowing_db": 6}
_ROOM |= {"cu_max_power_dbm": 0, "group_max_power_dbm": 0, "noise_dbm": -100}
_FAINT: dict[str, Any] = {"cu_max_power_dbm": 10, "group_max_power_dbm": -10}
_EXPONENTIAL = make_instance(
    gains=np.random.default_rng(0).exponential(1, (DROPS, 30, 30)),
    gain_axes="tx-rx",
    noise_w=1,
    bandwidth_hz=1e6,
    group_max_power_w=1,
)

ROWS = [
    Row("default", DEFAULT),
    Row("Small", SMALL),
    Row("Large", LARGE),
    _row("no thresholds", "no-thresholds", proof=False, cu_min_sinr_db=None, group_min_sinr_db=None),
    _row("one group per channel", "one-per-channel", max_groups_per_channel=1),
    _row("two groups per channel", "two-per-channel", max_groups_per_channel=2),
    _row("CU threshold 20 dB", "cu-threshold", cu_min_sinr_db=20),
    _row("200 m spread", "spread", group_spread_m=200),
    _row("one room", "room", **_ROOM, path_loss_constant_db=40, path_loss_exponent=2),
    _row("limited by noise", "noise", cell_radius_m=1000, group_spread_m=150, **_FAINT),
    _row("urban macro", "uma", proof=False, path_loss="uma"),
    _row(
        "weights",
        "weights",
        note="`group_weight` rises from 0.1 to 10 in equal ratios",
        group_weight=np.geomspace(0.1, 10, 20).tolist(),
    ),
    _row("caps of 22 dB", "caps", proof=False, cu_max_sinr_db=22, group_max_sinr_db=22),
    _row(
        "30 unicast links",
        "unicast",
        proof=False,
        note="every gain is exponential with mean 1, and noise and power are 1",
        instances=_EXPONENTIAL,
    ),
    Row("Munich", MUNICH, held_out=True),
    _row("urban micro, Rician", "umi-rician", proof=False, held_out=True, path_loss="umi", fading="rician"),
    _row("no fading", "no-fading", proof=False, held_out=True, fading="none"),
    _row("rate per receiver", "per-receiver", held_out=True, rate_per_receiver=True, receivers={"min": 1, "max": 8}),
]
