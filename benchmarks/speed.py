"""The simulator's speed and memory, beside the floor and the peer. Run `python -m benchmarks.speed` on an idle machine.

Every round takes each measurement once, and ratios are formed within a round, so drift in the machine cancels.
"""

import argparse
import mmap
import subprocess
import sys
import time
import tracemalloc
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from d2d_baselines import make_policy
from d2d_gym import Scenario
from d2d_gym.support.tables import markdown_table

ID = "D2DMulticast-v0"
ENVS = 1024
SCHEMES = ("greedy", "bipartite", "ia-stim", "oa-stim")
STARTS = ("import d2d_gym", "d2d-gym --help")
PEER = ("gym-d2d==0.0.3", "gym==0.26.2", "numpy<2")
SCALES = {"few envs": (128, 20), "many envs": (1280, 20), "many groups": (128, 65)}
"""Numbers of envs and groups. 65 groups make 10.1 times the gains of 20."""

Rate = Callable[[], float]


def per_second(work: Callable[[], object], units: int) -> Rate:
    work()

    def measure() -> float:
        start = time.perf_counter()
        work()
        return units / (time.perf_counter() - start)

    return measure


def floor() -> Rate:
    rng, buffer = np.random.default_rng(0), np.empty(Scenario().size.gains, np.float32)
    return per_second(lambda: [rng.standard_exponential(dtype=np.float32, out=buffer) for _ in range(5000)], 5000)


def episodes(count: int, repeats: int, **settings: Any) -> Callable[[], None]:
    """Whole episodes of a vector env: ten steps, and the one that resets."""
    env = gymnasium.make_vec(ID, count, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = env.action_space.sample()

    def work() -> None:
        for _ in range(11 * repeats):
            env.step(actions)

    return work


def batched(count: int, threads: int, groups: int = 20) -> Rate:
    repeats = max(1, 20_000 * 20**2 // (10 * count * groups**2))
    return per_second(episodes(count, repeats, threads=threads, groups=groups), 10 * count * repeats)


def single() -> Rate:
    env = gymnasium.make(ID)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(3000)]

    def work() -> None:
        for action in actions:
            if env.step(action)[3]:
                env.reset()

    return per_second(work, len(actions))


def decisions(name: str) -> Rate:
    """Through `predict`, one observation at a time."""
    policy, (observations, _) = make_policy(name), gymnasium.make_vec(ID, 1000).reset(seed=0)
    return per_second(lambda: [policy.predict(observation) for observation in observations], len(observations))


def starts(*command: str) -> Rate:
    return per_second(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL), 1)


@contextmanager
def peer(folder: Path) -> Iterator[Rate]:
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER], check=True, stdout=sys.stderr)
    script = Path(__file__).with_name("peer.py")
    with subprocess.Popen([python, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def measure() -> float:
            assert child.stdin and child.stdout
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield measure


def peak_bytes_per_gain(count: int, groups: int) -> float:
    tracemalloc.start()
    episodes(count, 1, groups=groups, threads=1)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (count * Scenario(groups=groups).size.gains)


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * mmap.PAGESIZE / 1e6


def growth_mb() -> tuple[float, float]:
    """The change in resident memory over a million steps, batched and single, after a first tenth as many."""
    changes = []
    for work, calls in ((episodes(250, 40), 10), (single(), 334)):
        for _ in range(calls // 10):
            work()
        before = resident_mb()
        for _ in range(calls):
            work()
        changes.append(resident_mb() - before)
    return changes[0], changes[1]


def spread(values: np.ndarray, form: str) -> str:
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:{form}} ({low:{form}} to {high:{form}})"


def targets(rates: dict[str, np.ndarray]) -> list[dict[str, str]]:
    one, gains = rates["batched, one core"], Scenario(groups=65).size.gains / Scenario().size.gains
    memory = {name: np.array([peak_bytes_per_gain(*scale)]) for name, scale in SCALES.items()}
    at_least = [
        ("batched, one core, over the floor", one / rates["floor"], 1.5),
        ("batched, one core, over the peer", one / rates["peer"], 30),
        ("batched, two cores over one", rates["batched, two cores"] / one, 1.6),
        ("single env over the peer", rates["single env"] / rates["peer"], 8),
    ]
    at_most = [
        *((f"one {name} decision, in single steps", rates["single env"] / rates[name], 3) for name in SCHEMES),
        ("time per gain, 10 × the gains", rates["few envs"] / rates["many groups"] / gains, 1.3),
        ("time per gain, 10 × the envs", rates["few envs"] / rates["many envs"], 1.3),
        ("peak memory per gain, 10 × the gains", memory["many groups"] / memory["few envs"], 1.3),
        ("peak memory per gain, 10 × the envs", memory["many envs"] / memory["few envs"], 1.3),
        *((f"{name} over import gymnasium", rates["gymnasium"] / rates[name], 2) for name in STARTS),
    ]
    return [
        {
            "Ratio": name,
            "Median (quartiles)": spread(values, ".2f") if len(values) > 1 else f"{values[0]:.2f}",
            "Target": f"{'≥' if sign > 0 else '≤'} {target}",
            "Met": "yes" if sign * (np.median(values) - target) >= 0 else "no",
        }
        for sign, rows in ((1, at_least), (-1, at_most))
        for name, values, target in rows
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--peer-venv", type=Path, default=Path("build/peer"), help="made if it is not there")
    args = parser.parse_args()
    with peer(args.peer_venv) as peer_rate:
        steps = {
            "floor": floor(),
            "peer": peer_rate,
            "single env": single(),
            "batched, one core": batched(ENVS, 1),
            "batched, two cores": batched(ENVS, 2),
        }
        measures = steps | {name: decisions(name) for name in SCHEMES}
        measures |= {name: batched(count, 1, groups) for name, (count, groups) in SCALES.items()}
        measures |= {
            "gymnasium": starts(sys.executable, "-c", "import gymnasium"),
            "import d2d_gym": starts(sys.executable, "-c", "import d2d_gym"),
            "d2d-gym --help": starts(str(Path(sys.executable).with_name("d2d-gym")), "--help"),
        }
        rounds = np.array([[measure() for measure in measures.values()] for _ in range(args.rounds)])
    rates = dict(zip(measures, rounds.T, strict=True))
    print(markdown_table([{"": name, "Steps per second (quartiles)": spread(rates[name], ",.0f")} for name in steps]))
    print(f"\n{markdown_table(targets(rates))}\n")
    print("Resident memory over a million steps: {:+.1f} MB batched, {:+.1f} MB single.".format(*growth_mb()))


if __name__ == "__main__":
    main()
