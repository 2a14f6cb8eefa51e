"""The time and the peak memory of `d2d-gym import` on large files, beside the time of a bare parser. It needs Linux."""

import re
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from d2d_gym.support.tables import markdown_table

ROWS, NODES, CHANNELS = 1_000_000, 250, 16
LINKS = "--sender src --receiver dst --channel channel --value rssi --unit received-dbm --tx-power-dbm 0"
VEHICLES, TIMESTEPS, TRIP_S = 1_000, 8_000, 200
IMPORT = "import sys, d2d_cli; assert d2d_cli.main(['import', *sys.argv[1:]]) == 0"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], sep=sys.argv[2], decimal=sys.argv[3])"
EXPAT = "import sys, pyexpat; pyexpat.ParserCreate().ParseFile(open(sys.argv[1], 'rb'))"


def cost(program: str, *words: object) -> tuple[float, float]:
    """The seconds of processor time, and the peak MB, of a Python program."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    line = [sys.executable, "-c", f"{program}; print(open('/proc/self/status').read())", *map(str, words)]
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", subprocess.check_output(line, text=True))
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, int(peak_kib) * 1024 / 1e6


def row(path: Path, flags: str, bare_s: float, shown: str = "") -> dict[str, str]:
    seconds, peak_mb = cost(IMPORT, path, *flags.split(), "-o", path.with_name("site.npz"))
    return {
        "File": f"{path.name}, {path.stat().st_size / 1e6:,.0f} MB {shown}",
        "Seconds": f"{seconds:.1f}",
        "Over pandas or expat alone": f"{seconds / bare_s:.1f}",
        "Peak MB": f"{peak_mb:.0f}",
    }


def vehicles_at(time_s: int) -> list[tuple[str, float, float]]:
    """Each slot has one vehicle after another, which drives along a street of its own."""
    trips = (divmod(time_s + slot, TRIP_S) for slot in range(VEHICLES))
    return [
        (f"f{slot}.{trip}", round((5 + slot / 99) * age_s, 2), 3.0 * slot) for slot, (trip, age_s) in enumerate(trips)
    ]


def write_fcd(path: Path) -> None:
    rest = 'angle="90.00" type="DEFAULT_VEHTYPE" speed="13.03" pos="5.10" lane="A0B0_1" slope="0.00"'
    with path.open("w") as file:
        file.write("<fcd-export>\n")
        for time_s in range(TIMESTEPS):
            lines = (f'        <vehicle id="{name}" x="{x}" y="{y}" {rest}/>\n' for name, x, y in vehicles_at(time_s))
            file.write(f'    <timestep time="{time_s}">\n{"".join(lines)}    </timestep>\n')
        file.write("</fcd-export>\n")


def main() -> None:
    rng, names = np.random.default_rng(0), np.array([f"node-{number}" for number in range(NODES)])
    ends = {key: rng.choice(names, ROWS) for key in ("src", "dst")}
    table = pd.DataFrame({"time": range(ROWS), **ends, "channel": rng.integers(CHANNELS, size=ROWS)})
    table["rssi"] = rng.normal(-80, 10, ROWS).round(6)
    rows = []
    with TemporaryDirectory() as folder:
        for name, sep, decimal in ("links.csv", ",", "."), ("commas.csv.gz", ";", ","):
            table.to_csv(path := Path(folder, name), sep=sep, decimal=decimal, index=False)
            rows.append(row(path, LINKS, cost(PANDAS, path, sep, decimal)[0]))
        seen = [(time_s, *vehicle) for time_s in range(ROWS // VEHICLES) for vehicle in vehicles_at(time_s)]
        pd.DataFrame(seen, columns=["t", "id", "x", "y"]).to_csv(path := Path(folder, "positions.csv"), index=False)
        rows.append(row(path, "--time t --node id --x x --y y", cost(PANDAS, path, ",", ".")[0]))
        write_fcd(path := Path(folder, "fcd.xml"))
        bare_s = cost(EXPAT, path)[0]
        rows += [row(path, flags, bare_s, flags) for flags in ("--step-s 20", "--begin-s 3000")]
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
