"""The files of a training run, laid out as RL Zoo does."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym.errors import InputError
from d2d_gym.support.atomic import replacing, write_text
from d2d_gym.support.text import read_yaml, yaml_text

from .checkpoint import Checkpoint

FORMAT_VERSION = 1


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @staticmethod
    def create(log_folder: Path, algo: str, env_id: str) -> "RunFolder":
        parent = log_folder / algo
        try:
            parent.mkdir(parents=True, exist_ok=True)
            taken = [re.fullmatch(rf"{re.escape(env_id)}_(\d+)", entry.name) for entry in parent.iterdir()]
            for number in count(1 + max((int(match[1]) for match in taken if match), default=0)):
                try:
                    (path := parent / f"{env_id}_{number}").mkdir()
                except FileExistsError:  # another run started at the same moment
                    continue
                break
        except OSError as error:
            raise InputError(
                f"cannot make a run folder in {parent}: {error.strerror}; choose another with -f"
            ) from None
        return RunFolder(path)

    @property
    def best(self) -> Path:
        return self.path / "best_model.zip"

    @property
    def untrained(self) -> Path:
        return self.path / "untrained_model.zip"

    def final(self, env_id: str) -> Path:
        return self.path / f"{env_id}.zip"

    def periodic(self, steps: int) -> Path:
        return self.path / f"rl_model_{steps}_steps.zip"

    @property
    def results(self) -> Path:
        return self.path / "results.json"

    @property
    def is_run(self) -> bool:
        return (self.path / "args.yml").exists()

    @property
    def unfinished(self) -> bool:
        """Whether this is a run that was stopped before its table."""
        return self.is_run and not self.results.exists()

    def latest_periodic(self) -> list[Path]:
        """One path, or none."""
        return sorted(self.path.glob("rl_model_*_steps.zip"), key=lambda path: (len(path.name), path.name))[-1:]

    def checkpoint(self) -> Path:
        """The final model; or, after a kill, the one that got furthest."""
        if not self.is_run:
            raise InputError(f"{self.path} is not a run folder; name one such as logs/masked-ppo/D2DMulticast-v0_1")
        arguments = read_yaml(self.path / "args.yml", FORMAT_VERSION)
        if (final := self.final(str(arguments.get("env")))).exists():
            return final
        start = [] if arguments.get("trained_agent") else [self.untrained]
        if saved := [path for path in (*self.latest_periodic(), self.best, *start) if path.exists()]:
            return max(saved, key=lambda path: Checkpoint.read(path).steps)
        raise InputError(f"{self.path} holds no checkpoint; the run ended before its first")

    def write_for_zoo(self, env_id: str, settings: Mapping[str, Any], normalize: Any) -> None:
        """What RL Zoo's `enjoy` reads, without which it would play the agent on the id's default settings."""
        write_text(self.path / env_id / "args.yml", yaml_text({"env": env_id, "env_kwargs": dict(settings)}))
        write_text(self.path / env_id / "config.yml", yaml_text({"normalize": normalize}))

    def write_yaml(self, name: str, content: Mapping[str, Any]) -> None:
        write_text(self.path / name, yaml_text({"format_version": FORMAT_VERSION, **content}))

    def write_evaluations(self, timesteps: list[int], per_drop: list[np.ndarray], blocks: int) -> None:
        """RL Zoo's keys. `results` is [evaluations, drops]."""
        content = io.BytesIO()
        results = np.array(per_drop)
        lengths = np.full(results.shape, blocks)
        np.savez(content, timesteps=timesteps, results=results, ep_lengths=lengths, format_version=FORMAT_VERSION)
        with replacing(self.path / "evaluations.npz") as temporary:
            temporary.write_bytes(content.getvalue())
