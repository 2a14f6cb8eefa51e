"""How long `d2d-gym import` takes for a table of a million links, beside pandas alone on the same file."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from d2d_gym.support.tables import markdown_table

ROWS, NODES, CHANNELS = 1_000_000, 250, 16
FLAGS = "--sender src --receiver dst --channel channel --value rssi --unit received-dbm --tx-power-dbm 0"


def seconds(*words: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    rng, names = np.random.default_rng(0), np.array([f"node-{number}" for number in range(NODES)])
    ends = {key: rng.choice(names, ROWS) for key in ("src", "dst")}
    table = pd.DataFrame({"time": range(ROWS), **ends, "channel": rng.integers(CHANNELS, size=ROWS)})
    table["rssi"] = rng.normal(-80, 10, ROWS).round(6)
    rows = []
    with TemporaryDirectory() as folder:
        for name, sep, decimal in ("plain.csv", ",", "."), ("commas.csv.gz", ";", ","):
            table.to_csv(path := Path(folder, name), sep=sep, decimal=decimal, index=False)
            ours = seconds("-m", "d2d_cli", "import", path, *FLAGS.split(), "-o", Path(folder, "site.npz"))
            alone = seconds("-c", f"import pandas; pandas.read_csv({str(path)!r}, sep={sep!r}, decimal={decimal!r})")
            rows.append({"File": name, "Seconds": f"{ours:.1f}", "Over pandas alone": f"{ours / alone:.1f}"})
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
