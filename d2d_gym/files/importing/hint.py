"""The `import` command that would read a file, for the message that refuses it as an instance file."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...instance import MAX_GAINS
from ...support.shell import command_line
from .columns import likely_header
from .grid import read_grid
from .matrix import ARRAY_SUFFIXES, arrays_in
from .sheets import table_text

_LIKELY_NAMES = {
    "--sender": r"^(send|src|source|tx|from|trans)",
    "--receiver": r"^(receiver|dst|dest|rx|to\b|to_|target)",
    "--value": r"gain|loss|rss|rsrp|power|db",
}
_COORDINATES = {"--x": r"x(\b|_)|east", "--y": r"y(\b|_)|north", "--longitude": "lon|lng", "--latitude": "lat"}
_TERMS = ["--noise-dbm", "-114", "--max-power-dbm", "30"]
_CHECK_MATRIX = (
    "Correct its noise and power; its axes, which may be rx-tx; and its unit: linear, db, loss-db or amplitude"
)
_CHECK_TABLE = "Correct its columns, and its unit: linear, db, loss-db, amplitude or received-dbm"


def import_line(path: Path) -> str:
    """A sentence with the command. What the file does not say has an example value, which the user is told to check."""
    try:
        flags, check = _for_array(path) if path.suffix.lower() in ARRAY_SUFFIXES else _for_table(path)
    except (InputError, OSError):
        flags, check = ["--axes", "tx-rx", "--unit", "linear", *_TERMS], f"{_CHECK_MATRIX}; --help has more"
    output = path.with_name(f"{path.name.partition('.')[0]}-imported.npz")
    return f"Import it with `{command_line(['d2d-gym', 'import', path, *flags, '-o', output])}`. {check}"


def _for_array(path: Path) -> tuple[list[str], str]:
    with arrays_in(path) as arrays:
        square = {name: entry for name, entry in arrays.items() if not entry.fault and _axes(entry.shape)}
        if not square:
            raise InputError("no matrix")
        name = max(square, key=lambda name: square[name].size)
        unit = _unit(square[name].load()) if square[name].size <= MAX_GAINS else "linear"
    flags = ["--variable", name] * bool(name) + ["--axes", _axes(square[name].shape), "--unit", unit]
    return [*flags, *_TERMS], _CHECK_MATRIX


def _axes(shape: tuple[int, ...]) -> str:
    others = ["instance", "channel"][: len(shape) - 2]
    if 2 <= len(shape) <= 4 and shape[-1] == shape[-2]:
        return "-".join([*others, "tx-rx"])
    return "-".join(["tx-rx", *others[::-1]]) if 2 <= len(shape) <= 4 and shape[0] == shape[1] else ""


def _unit(values: np.ndarray) -> str:
    if np.iscomplexobj(values) and values.imag.any():
        return "amplitude"
    return "db" if (values.real < 0).any() else "loss-db" if (values.real > 20).all() else "linear"


def _for_table(path: Path) -> tuple[list[str], str]:
    header = likely_header(table_text(path))
    names = [name for name in header.names if name] if header else []
    try:
        values = read_grid(path, None, None, may_pass_1000=False, may_be_complex=True) if len(names) != 3 else None
    except InputError:
        values = None
    if len(names) < 3 or (values is not None and _axes(values.shape)):
        return ["--axes", "tx-rx", "--unit", "linear" if values is None else _unit(values), *_TERMS], _CHECK_MATRIX
    for axes in ("--x", "--y"), ("--longitude", "--latitude"):
        east, north = ([name for name in names if re.match(_COORDINATES[flag], name.lower())] for flag in axes)
        rest = [name for name in names if name not in (*east, *north)]
        if east and north and rest and not any(re.search(_LIKELY_NAMES["--value"], name.lower()) for name in rest):
            return ["--node", rest[0], axes[0], east[0], axes[1], north[0]], "Correct its columns"
    chosen: dict[str, str] = {}
    for flag, pattern in _LIKELY_NAMES.items():
        free = [name for name in names if name not in chosen.values()]
        chosen[flag] = next((name for name in free if re.search(pattern, name, re.IGNORECASE)), free[0])
    value = chosen["--value"].lower()
    unit = ["loss-db"] if "loss" in value else ["db"] if "db" in value else ["linear"]
    if re.search("rss|rsrp|dbm", value):
        unit = ["received-dbm", "--tx-power-dbm", "0"]
    flags = [word for pair in chosen.items() for word in pair]
    return [*flags, "--unit", *unit], f"{_CHECK_TABLE}. The table has {', '.join(names[:20]):.300}"
