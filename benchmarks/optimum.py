"""Measure `optimal`, and measure `search`, corner search, SCA and WMMSE against it. docs/optimum.md has the figures.

Run `python benchmarks/optimum.py`. Times are CPU seconds, and leave out compilation.
"""

import argparse
import logging
import time
from collections.abc import Callable

import numpy as np

from d2d_baselines import make_policy
from d2d_baselines.optimal import Optimal
from d2d_baselines.paper.interference_aware import InterferenceAware
from d2d_baselines.paper.stim import Stim
from d2d_baselines.power.sca import Sca
from d2d_baselines.power.wmmse import Wmmse
from d2d_gym import Allocation, Instance, Scenario, draw, score
from d2d_gym.evaluation.seeds import held_out_seeds

SIZES = {
    "small": (Scenario(channels=3, groups=6), 500),
    "eight": (Scenario(channels=3, groups=8), 100),
    "unconstrained": (Scenario(channels=3, groups=6, cu_min_sinr_db=None, group_min_sinr_db=None), 10),
    "default": (Scenario(), 30),
    "per-receiver": (Scenario(receivers={"min": 1, "max": 8}, rate_per_receiver=True), 30),
    "one-per-channel": (Scenario(max_groups_per_channel=1), 100),
    "weighted": (Scenario(group_weight=tuple(np.logspace(-1, 1, 20))), 30),
    "capped": (Scenario(channels=3, groups=12, cu_max_sinr_db=20, group_max_sinr_db=20), 30),
    "large": (Scenario(channels=10, groups=50, receivers=4), 1),
}
"""Each scenario, with its default number of drops."""
POWER_GAP = 2e-4


def rate_bps(instance: Instance, allocation: Allocation) -> np.ndarray:
    outcome = score(instance, allocation)
    if outcome.violations.any():
        raise RuntimeError("an allocation has a violation, so the bound does not cover it")
    return outcome.qos_rate_bps


def share(part: np.ndarray, whole: np.ndarray) -> str:
    """The ratio of the means with its 95% interval, by the delta method, and the lowest ratio of one drop."""
    ratio = part.sum() / whole.sum()
    if part.size == 1:
        return f"{ratio:.2%}"
    margin = 1.96 * (part - ratio * whole).std(ddof=1) / whole.mean() / np.sqrt(part.size)
    return f"{ratio:.2%} ± {margin:.2%}, lowest {(part[whole > 0] / whole[whole > 0]).min():.1%}"


def measure_size(name: str, instance: Instance, optimal: Optimal) -> None:
    rows = []
    for b in range(len(instance)):
        began = time.process_time()
        result = optimal(instance[b])
        seconds = time.process_time() - began
        rows.append((seconds, result.gap_closed[0], rate_bps(instance[b], result)[0], result.upper_bound_bps[0]))
    times, closed, reached, bound = np.array(rows).T
    print(f"{name}: C, G, R = {tuple(instance.size)}; gap closed on {closed.sum():.0f} of {len(instance)} drops")
    print(f"  CPU seconds: median {np.median(times):.3f}, mean {times.mean():.3f}, longest {times.max():.2f}")
    print(f"  Mbit/s: reached {reached.mean() / 1e6:.2f}, bound {bound.mean() / 1e6:.2f}")
    print(f"  search, share of the bound: {share(rate_bps(instance, make_policy('search')(instance)), bound)}")


def measure_corner_search(instance: Instance) -> None:
    corners = make_policy("corner-search")(instance)
    best = Optimal(gap=POWER_GAP).best_powers(instance, np.where(corners.on, corners.channel, -1))
    reached, same = rate_bps(instance, corners), (best.on == corners.on).all(axis=1)
    print(f"corner search against the best powers for its channels; gap closed on {best.gap_closed.sum()} drops")
    print(f"  share of the bound, {len(instance)} drops: {share(reached, best.upper_bound_bps)}")
    if same.any():
        kept = share(reached[same], best.upper_bound_bps[same])
        print(f"  on the {same.sum()} drops where the best powers switch no group off: {kept}")


def measure_power_control(name: str, instance: Instance, channel: np.ndarray) -> None:
    best = Optimal(gap=POWER_GAP).best_powers(instance, channel)
    print(f"power control on the channels of {name}; gap closed on {best.gap_closed.sum()} of {len(instance)} drops")
    controls: dict[str, Callable[[Instance, np.ndarray], Allocation]] = {
        "STIM": Stim().set_powers,
        "SCA": Sca().set_powers,
        "WMMSE": Wmmse().set_powers,
        "WMMSE, plain steps": Wmmse(accelerate=False).set_powers,
    }
    for label, control in controls.items():
        control(instance[0], channel[:1])
        began = time.process_time()
        allocation = control(instance, channel)
        milliseconds = 1e3 * (time.process_time() - began) / len(instance)
        print(f"  {label}: {share(rate_bps(instance, allocation), best.upper_bound_bps)}; {milliseconds:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    for name, (_, drops) in SIZES.items():
        parser.add_argument(f"--{name}", type=int, default=drops, metavar="N", help="drops of this size; 0 skips it")
    parser.add_argument("--powers", type=int, default=200, metavar="N", help="default drops for the power controls")
    parser.add_argument("--time-limit-s", type=float, default=Optimal().time_limit_s, help="per drop")
    parser.add_argument("--seed", type=int, default=0, help="which held-out drops")
    arguments = parser.parse_args()
    logging.basicConfig()

    optimal = Optimal(time_limit_s=arguments.time_limit_s)
    Optimal()(draw(SIZES["small"][0], [0]))
    for name, (scenario, _) in SIZES.items():
        if drops := getattr(arguments, name.replace("-", "_")):
            measure_size(name, draw(scenario, held_out_seeds(arguments.seed, drops)), optimal)
    if arguments.powers:
        instance = draw(Scenario(), held_out_seeds(arguments.seed, arguments.powers))
        measure_corner_search(instance)
        measure_power_control("Algorithm 1", instance, InterferenceAware().assign(instance))
        measure_power_control("search", instance, make_policy("search")(instance).channel)


if __name__ == "__main__":
    main()
