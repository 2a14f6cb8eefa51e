"""Steps per second of every task but the vehicles', beside the floor and the peer."""

import subprocess
import sys
import venv
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from d2d_gym import Scenario
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import PLATOON_ID, SHIPPED_IDS, URBAN_ID

from .timers import Rate, batched, has_agents, in_rounds, per_second, single

PEER, PEER_FOLDER = ("gym-d2d==0.0.3", "gym==0.26.2", "numpy<2"), Path("build/peer")
COUNTS = (1, 8, 64, 512)
_FLOOR_STEPS = 64


def _floor() -> Rate:
    rng, buffer = np.random.default_rng(0), np.empty(Scenario().size.gains, np.float32)

    def work() -> None:
        for _ in range(_FLOOR_STEPS):
            rng.standard_exponential(dtype=np.float32, out=buffer)

    return per_second(work, _FLOOR_STEPS)


def _machine_on_two_threads(rounds: int) -> float:
    """What two threads gain on work that they can share perfectly."""
    buffers = np.empty((2, 4_000_000), np.float32)

    def fill(buffer: np.ndarray) -> None:
        np.random.default_rng(0).standard_exponential(dtype=np.float32, out=buffer)

    with ThreadPoolExecutor(2) as pool:
        both = {1: per_second(lambda: fill(buffers[0]), 1), 2: per_second(lambda: list(pool.map(fill, buffers)), 2)}
        rates = in_rounds(both, rounds)
    return float(np.median(rates[2] / rates[1]))


@contextmanager
def _peer() -> Iterator[Rate]:
    python = PEER_FOLDER / "bin" / "python"
    if not python.exists():
        venv.create(PEER_FOLDER, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER], check=True, stdout=sys.stderr)
    script = Path(__file__).with_name("peer.py")
    with subprocess.Popen([python, script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def measure() -> float:
            assert child.stdin and child.stdout
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield measure


def _forms(env_id: str) -> dict[str, Rate]:
    forms = {"Single": per_second(*single(env_id))}
    if not has_agents(env_id):
        counts = [count for count in COUNTS if count <= settings_for(env_id, {}).most_drops]
        forms |= {str(count): per_second(*batched(env_id, count)) for count in counts}
        forms["one thread"] = forms[str(counts[-1])]
        forms["two threads"] = per_second(*batched(env_id, counts[-1], threads=2))
    return forms


def report(rounds: int) -> str:
    columns, rows = ["Single", *map(str, COUNTS)], list[dict[str, str]]()
    with _peer() as peer:
        yardsticks = {"the floor": _floor(), "gym-d2d": peer}
        for env_id in (env_id for env_id in SHIPPED_IDS if env_id not in (PLATOON_ID, URBAN_ID)):
            rates = in_rounds(_forms(env_id) | ({} if rows else yardsticks), rounds)
            shown = {key: f"{np.median(rates[key]):,.0f}" if key in rates else "" for key in columns}
            gain = f"{np.median(rates['two threads'] / rates['one thread']):.2f}" if not has_agents(env_id) else ""
            rows.append({"Steps per second": env_id, **shown, "Two threads": gain})
            for name in [name for name in yardsticks if name in rates]:
                ratios = {key: f"{np.median(rates[key] / rates[name]):.2f}" for key in columns}
                label = f"over {name} ({np.median(rates[name]):,.0f})"
                rows.append({"Steps per second": label, **ratios, "Two threads": ""})
    return f"{markdown_table(rows)}\n\nTwo threads speed the floor itself up by {_machine_on_two_threads(rounds):.2f}."
