"""The checkpoint file: a zip with a JSON description and safetensors weights. Reading it runs no stored code."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from d2d_gym.errors import InputError
from d2d_gym.support.atomic import replacing
from d2d_gym.support.text import check_version
from d2d_gym.tasks.presets import PRESETS

FORMAT_VERSION = 3
"""Every new checkpoint states this version. Raise it when one may hold what the last release cannot read: a new
field, algorithm, hyperparameter, setting, id or layout of weights."""
MAX_BYTES = 4_000_000_000
DESCRIPTION, _TENSORS = "agent.json", "tensors.safetensors"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, safetensors.SafetensorError, EOFError, RuntimeError),
    *(AttributeError, KeyError, TypeError, ValueError),
)


@dataclass(frozen=True)
class Checkpoint:
    algo: str
    env_id: str
    settings: dict[str, Any]
    """As the user gave them."""
    size: list[int]
    """C, G and R, which a file of instances that has since moved could no longer tell."""
    hyperparams: dict[str, Any]
    seed: int
    steps: int
    command: str
    weights: dict[str, torch.Tensor]
    training_state: dict[str, Any] | None
    per_link: bool = False
    """Whether its observations show terms per link."""
    masked_instances: bool = False
    """Whether it was trained on given instances with a `csi_mask`, which the settings need not tell."""

    @property
    def planned_steps(self) -> int:
        return self.hyperparams["n_timesteps"]

    def check_registered(self) -> None:
        """Refuse an agent of a user's task whose module has not been imported."""
        if self.env_id not in PRESETS:
            raise InputError(
                f"this agent was trained on {self.env_id}, which is not registered; import the module that "
                f"registers it first, or give --env FILE.py:{self.env_id}"
            )

    def write(self, path: Path, native_archive: bytes | None = None) -> None:
        """Replace `path` in one step, so that a killed run leaves the old file or the new one."""
        tensors: dict[str, torch.Tensor] = {}
        description = {field.name: _packed(getattr(self, field.name), tensors) for field in fields(self)}
        if not self.masked_instances:  # only an agent that needs the field has it
            del description["masked_instances"]
        members = {
            DESCRIPTION: json.dumps({"format_version": FORMAT_VERSION, **description}, indent=1).encode(),
            _TENSORS: safetensors.torch.save(tensors),
        }
        content = io.BytesIO(native_archive or b"")
        with zipfile.ZipFile(content, "a") as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data)
        with replacing(path) as temporary:
            temporary.write_bytes(content.getbuffer())

    @staticmethod
    def read(path: Path) -> "Checkpoint":
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(archive.getinfo(name).file_size for name in (DESCRIPTION, _TENSORS)) > MAX_BYTES:
                    raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes")
                description = json.loads(archive.read(DESCRIPTION))
                check_version(description.pop("format_version"), FORMAT_VERSION, path)
                return Checkpoint(**_unpacked(description, safetensors.torch.load(archive.read(_TENSORS))))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except _DAMAGE:
            raise InputError(f"{path} is damaged or was not written by d2d-gym train") from None


def _packed(value: Any, tensors: dict[str, torch.Tensor]) -> Any:
    """`value` as JSON, with its tensors moved to `tensors`, and dicts with other keys than text as lists of pairs."""
    if isinstance(value, torch.Tensor):
        tensors[name := str(len(tensors))] = value.detach().cpu().clone().contiguous()
        return {"$tensor": name}
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: _packed(item, tensors) for key, item in value.items()}
        return {"$pairs": [[key, _packed(item, tensors)] for key, item in value.items()]}
    return [_packed(item, tensors) for item in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any, tensors: dict[str, torch.Tensor]) -> Any:
    if isinstance(value, dict):
        if "$tensor" in value:
            return tensors[value["$tensor"]]
        return {key: _unpacked(item, tensors) for key, item in value.get("$pairs", value.items())}
    return [_unpacked(item, tensors) for item in value] if isinstance(value, list) else value
