"""Finished cells on disk, one file each, so that a kill loses only those that were running."""

import json
from dataclasses import dataclass
from pathlib import Path

from d2d_gym.support.atomic import replacing, write_text

from .cell import Cell, Finished
from .fingerprint import digest

FORMAT_VERSION = 1


def agent_path(cell: Cell, suffix: str = ".zip") -> str:
    """Where a trained cell's checkpoint or learning curve is, from the output folder."""
    return f"agents/{cell.key}{suffix}"


@dataclass(frozen=True)
class Store:
    folder: Path

    def _path(self, cell: Cell) -> Path:
        return self.folder / "cells" / f"{cell.key}.json"

    def save(self, cell: Cell, finished: Finished) -> None:
        for suffix, content in finished.files.items():
            with replacing(self.folder / agent_path(cell, suffix)) as temporary:
                temporary.write_bytes(content)
        record = {"scores": finished.scores, "timings_s": finished.timings_s}
        text = json.dumps({"format_version": FORMAT_VERSION, **record, "checksum": _checksum(cell, finished)}, indent=2)
        write_text(self._path(cell), text + "\n")

    def load(self, cell: Cell) -> Finished | None:
        """None if the cell has to be run: its file is missing, damaged or another cell's, or its agent is gone."""
        if cell.method.hyperparams is not None and not (self.folder / agent_path(cell)).is_file():
            return None
        try:
            record = json.loads(self._path(cell).read_bytes())
            finished = Finished(record["scores"], record["timings_s"])
            whole = record["format_version"] == FORMAT_VERSION and record["checksum"] == _checksum(cell, finished)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return finished if whole else None


def _checksum(cell: Cell, finished: Finished) -> str:
    return digest({cell.key: json.dumps([finished.scores, finished.timings_s]).encode()})
