"""The `import` command that would read a file, for the message that refuses it as an instance file."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...problem.instance import MAX_GAINS
from ...support.shell import command_line, flag_words, path_word
from .grid import read_grid
from .header import likely_header
from .matrix import arrays_in, is_array_file, likely_axes
from .notation import Quantity, is_number
from .table import Dialect, Table

_LIKELY_NAMES = {
    "--sender": r"^(send|src|source|tx|from|trans)",
    "--receiver": r"^(receiver|dst|dest|rx|to\b|to_|target)",
    "--value": r"gain|loss|rss|rsrp|power|db",
}
_COORDINATES = {"--x": r"x(\b|_)|east", "--y": r"y(\b|_)|north", "--longitude": "lon|lng", "--latitude": "lat"}
_OWNER = r"(vehicle_|pos_|position_)?"
_LIKELY_ID = r"id$|node|name|^#"
_LIKELY_TIME = r"time|^t(\b|_)|^sec"
_MOST_NUMBERED = 6
_TERMS = ["--noise-dbm", "-114", "--max-power-dbm", "30"]
_CHECK_MATRIX = (
    "Correct its noise and power; its axes, which may be rx-tx; and its unit: linear, db, loss-db or amplitude"
)
_CHECK_TABLE = "Correct its columns, and its unit: linear, db, loss-db, amplitude or received-dbm"


def import_line(path: Path) -> str:
    """A sentence with the command. What the file does not say has an example value, which the user is told to check."""
    try:
        flags, check = _for_array(path) if is_array_file(path) else _for_table(path)
    except (InputError, OSError):
        flags, check = ["--axes", "tx-rx", "--unit", "linear", *_TERMS], f"{_CHECK_MATRIX}; --help has more"
    output = path.with_name(f"{path.name.partition('.')[0]}-imported.npz")
    words = ["d2d-gym", "import", path_word(path), *flags, "-o", path_word(output)]
    return f"Import it with `{command_line(words)}`. {check}"


def _for_array(path: Path) -> tuple[list[str], str]:
    with arrays_in(path) as arrays:
        square = {name: entry for name, entry in arrays.items() if not entry.fault and likely_axes(entry.shape)}
        if not square:
            raise InputError("no matrix")
        name = max(square, key=lambda name: square[name].size)
        unit = _unit(square[name].load()) if square[name].size <= MAX_GAINS else "linear"
    flags = flag_words("--variable", name) * bool(name) + ["--axes", likely_axes(square[name].shape), "--unit", unit]
    return [*flags, *_TERMS], _CHECK_MATRIX


def _unit(values: np.ndarray) -> str:
    if np.iscomplexobj(values) and values.imag.any():
        return "amplitude"
    return "db" if (values.real < 0).any() else "loss-db" if (values.real > 20).all() else "linear"


def _for_table(path: Path) -> tuple[list[str], str]:
    table = Table(path, Dialect(), any_size=True)
    header = likely_header(table)
    names = list(dict.fromkeys(filter(None, header.names))) if header else []
    if flags := _for_positions(names):
        return flags, "Correct its columns"
    names_links = all(any(re.search(pattern, name, re.I) for name in names) for pattern in _LIKELY_NAMES.values())
    if not names_links:
        with suppress(InputError):
            values = read_grid(table, Quantity(may_pass_1000=False, may_be_complex=True))
            return ["--axes", "tx-rx", "--unit", _unit(values), *_TERMS], _CHECK_MATRIX
    return _for_links(names) if len(names) >= 3 else _for_numbered_links(table)


def _for_positions(names: list[str]) -> list[str]:
    """The flags, or none if these are not the columns of positions."""
    for axes in ("--x", "--y"), ("--longitude", "--latitude"):
        east, north = (
            [name for name in names if re.match(f"{_OWNER}({_COORDINATES[flag]})", name, re.I)] for flag in axes
        )
        rest = [name for name in names if name not in (*east, *north)]
        if east and north and not any(re.search(_LIKELY_NAMES["--value"], name.lower()) for name in rest):
            times = [name for name in rest if re.search(_LIKELY_TIME, name.lower())]
            others = [name for name in names if name not in times]
            ids = [name for name in others if name in rest and (re.search(_LIKELY_ID, name, re.I) or name == others[0])]
            found = {"--time": times if ids else [], "--node": ids, axes[0]: east, axes[1]: north}
            return [word for flag, columns in found.items() if columns for word in flag_words(flag, columns[0])]
    return []


def _for_numbered_links(table: Table) -> tuple[list[str], str]:
    """Without a header, a link's row is taken to end in its sender, its receiver and its value."""
    for split in table.splits:
        for row in split.head:
            if 3 <= len(row.cells) <= _MOST_NUMBERED and is_number(row.cells[-1]) and len(split.head) > len(row.cells):
                numbers = [str(len(row.cells) - back) for back in (2, 1, 0)]
                flags = [word for pair in zip(_LIKELY_NAMES, numbers, strict=True) for word in pair]
                unit = "db" if str(row.cells[-1]).startswith("-") else "linear"
                return ["--no-header", *flags, "--unit", unit], _CHECK_TABLE
    raise InputError("no links")


def _for_links(names: list[str]) -> tuple[list[str], str]:
    chosen: dict[str, str] = {}
    for flag, pattern in _LIKELY_NAMES.items():
        free = [name for name in names if name not in chosen.values()]
        chosen[flag] = next((name for name in free if re.search(pattern, name, re.IGNORECASE)), free[0])
    value = chosen["--value"].lower()
    unit = ["loss-db"] if "loss" in value else ["db"] if "db" in value else ["linear"]
    if re.search("rss|rsrp|dbm", value):
        unit = ["received-dbm", "--tx-power-dbm", "0"]
    flags = [word for pair in chosen.items() for word in flag_words(*pair)]
    return [*flags, "--unit", *unit], f"{_CHECK_TABLE}. The table has {', '.join(names[:20]):.300}"
