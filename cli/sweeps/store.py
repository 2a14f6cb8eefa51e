"""Finished trials on disk, one file each, so that a kill loses only those that were running."""

import json
from dataclasses import dataclass
from pathlib import Path

from d2d_gym.support.atomic import replacing, write_text

from .fingerprint import digest
from .trial import Finished, Trial

FORMAT_VERSION = 1


def agent_path(trial: Trial, suffix: str = ".zip") -> str:
    """Where a trained trial's checkpoint or learning curve is, from the output folder."""
    return f"agents/{trial.key}{suffix}"


@dataclass(frozen=True)
class Store:
    folder: Path

    def _path(self, trial: Trial) -> Path:
        return self.folder / "cells" / f"{trial.key}.json"

    def save(self, trial: Trial, finished: Finished) -> None:
        for suffix, content in finished.files.items():
            with replacing(self.folder / agent_path(trial, suffix)) as temporary:
                temporary.write_bytes(content)
        record = {"scores": finished.scores, "timings_s": finished.timings_s, "curve": finished.curve}
        text = json.dumps(
            {"format_version": FORMAT_VERSION, **record, "checksum": _checksum(trial, finished)}, indent=2
        )
        write_text(self._path(trial), text + "\n")

    def load(self, trial: Trial) -> Finished | None:
        """None if the trial has to be run: its file is missing, damaged or another trial's, or its agent is gone."""
        if trial.method.hyperparams is not None and not (self.folder / agent_path(trial)).is_file():
            return None
        try:
            record = json.loads(self._path(trial).read_bytes())
            finished = Finished(record["scores"], record["timings_s"], record["curve"])
            whole = record["format_version"] == FORMAT_VERSION and record["checksum"] == _checksum(trial, finished)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return finished if whole else None


def _checksum(trial: Trial, finished: Finished) -> str:
    return digest({trial.key: json.dumps([finished.scores, finished.timings_s, finished.curve]).encode()})
