"""Tables of results as CSV, JSON or MATLAB files."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..support.atomic import replacing
from ..support.tables import as_csv_text, csv_line_end

if TYPE_CHECKING:
    from pandas import DataFrame

_SUFFIXES = (".csv", ".json", ".mat")
_MAT_HEADER = b"MATLAB 5.0 MAT-file, results of d2d-gym"


def check_table_suffix(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(f"cannot write {path}: end the name in {', '.join(_SUFFIXES)}")
    return suffix


def holds_results(path: Path) -> bool:
    """Whether `write_table` wrote it."""
    with path.open("rb") as file:
        opening = file.read(1000).removeprefix(b"\xef\xbb\xbf")
    ours = rb'policy,drop,|instance,kind,link,|\[\n\{"(policy": ".*", "drop": |instance": 0, "kind": )'
    return opening.startswith(_MAT_HEADER) or re.match(ours, opening) is not None


def write_table(path: str | Path, table: "DataFrame") -> None:
    """JSON has an object per row, and MATLAB a column vector per column, which `struct2table(load(FILE))` takes."""
    write = {".csv": _write_csv, ".json": _write_json, ".mat": _write_mat}[check_table_suffix(path)]
    with replacing(path) as temporary:
        write(temporary, table)


def _write_csv(path: Path, table: "DataFrame") -> None:
    labels = set(table.get("policy", ()))
    if labels:
        table = table.assign(policy=table["policy"].map({label: as_csv_text(label) for label in labels}.get))
    table = table.astype({key: int for key in table if table[key].dtype == bool})
    table.to_csv(path, index=False, lineterminator=csv_line_end(labels), errors="backslashreplace", compression=None)


def _write_json(path: Path, table: "DataFrame") -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, row in enumerate(table.itertuples(index=False, name=None)):
            values = (None if isinstance(value, float) and not np.isfinite(value) else value for value in row)
            file.write((",\n" if number else "[\n") + json.dumps(dict(zip(table.columns, values, strict=True))))
        file.write("\n]\n")


def _write_mat(path: Path, table: "DataFrame") -> None:
    from scipy.io import savemat

    kinds = {"b": bool, "i": float, "u": float, "f": float}
    columns = {key: table[key].to_numpy(kinds.get(table[key].dtype.kind, object)) for key in table}
    with path.open("wb") as file:
        savemat(file, columns, do_compression=True, oned_as="column")
        file.seek(0)
        file.write(_MAT_HEADER.ljust(116))
