"""The unicast baselines on the network of Nasir and Guo, beside the row that they publish.

Y. S. Nasir and D. Guo, "Deep Actor-Critic Learning for Distributed Power Control in Wireless Mobile Networks",
Asilomar 2020, Table I: 20 cells and 60 downlinks. `python benchmarks/unicast.py` prints the table of docs/unicast.md.
"""

import argparse

import numpy as np

from d2d_baselines import evaluate
from d2d_gym import Instance, make_instance
from d2d_gym.evaluation.scores import half_interval
from d2d_gym.support.tables import markdown_table

CELLS, LINKS, SITE_DISTANCE_M, LEAST_DISTANCE_M = 20, 60, 800.0, 35.0
FADING_POWER = 4 / np.pi
"""As in their code, which scales each part of the amplitude by √(2/π)."""
THEIR_WMMSE = "wmmse:iterations=100,tolerance=0.01"
PUBLISHED = {THEIR_WMMSE: 1.68, "full-power": 0.35}
"""bit/s/Hz per link."""
POLICIES = ("search", "search:effort=0.02", "wmmse", THEIR_WMMSE, "fp", "itlinq:priority=snr", "itlinq", "full-power")
_NEIGHBOURS = SITE_DISTANCE_M * np.exp(1j * np.pi / 3 * np.arange(6))


def sites_m() -> np.ndarray:
    """As complex numbers. Each site in turn adds the neighbours that it lacks."""
    sites, grown = [0j], 0
    while len(sites) < CELLS:
        sites += [new for new in sites[grown] + _NEIGHBOURS if np.abs(np.array(sites) - new).min() > 1]
        grown += 1
    return np.array(sites[:CELLS])


def _in_hexagon_m(rng: np.random.Generator) -> complex:
    while True:
        point = complex(*rng.uniform(-SITE_DISTANCE_M, SITE_DISTANCE_M, 2))
        if LEAST_DISTANCE_M <= abs(point) <= np.abs(point - _NEIGHBOURS).min():
            return point


def downlinks(drops: int) -> Instance:
    """The links of one cell leave from one site, and so share their gains to every user."""
    rng, sites, gains = np.random.default_rng(0), sites_m(), []
    for _ in range(drops):
        cell = rng.integers(CELLS, size=LINKS)
        users_m = sites[cell] + [_in_hexagon_m(rng) for _ in cell]
        loss_db = 128.1 + 37.6 * np.log10(np.abs(sites[:, None] - users_m) / 1000) + rng.normal(0, 10, (CELLS, LINKS))
        gains.append((10 ** (-loss_db / 10) * rng.exponential(FADING_POWER, loss_db.shape))[cell])
    noise_w, power_w = 10 ** (-11.4 - 3), 10 ** (3.8 - 3)
    terms = {"noise_w": noise_w, "bandwidth_hz": 1, "group_max_power_w": power_w, "group_max_sinr_db": 30}
    return make_instance(gains=np.array(gains), gain_axes="tx-rx", **terms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--drops", type=int, default=300, help="of users, shadowing and fading")
    report = evaluate(POLICIES, instances=downlinks(parser.parse_args().drops), progress=True)
    rows = [
        {
            "Policy": name,
            "bit/s/Hz per link": f"{rates.mean() / LINKS:.2f} ± {(half_interval(rates) or 0) / LINKS:.2f}",
            "Published": str(PUBLISHED.get(name, "")),
            "ms": f"{1e3 * (report[name]['decision_time_s'] or 0):.3g}",
        }
        for name, rates in report.per_drop_bps.items()
    ]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
