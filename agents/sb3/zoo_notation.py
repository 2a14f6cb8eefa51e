"""Hyperparameters as RL Zoo's files write them. RL Zoo evaluates such text; here it is only parsed."""

import inspect
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.sb2_compat.rmsprop_tf_like import RMSpropTFLike

from d2d_gym.errors import InputError, known_name, spelt
from d2d_gym.support.text import parse_literal, read_yaml
from d2d_gym.tasks.presets import SHIPPED_IDS

SCHEDULED = ("learning_rate", "clip_range", "clip_range_vf")
_LITERALS = ("policy_kwargs", "normalize", "replay_buffer_kwargs", "rollout_buffer_kwargs", "env_kwargs")
_NEED_CODE = ("env_wrapper", "vec_env_wrapper", "callback", "frame_stack", "monitor_kwargs")


def _subclasses(module: Any, base: type) -> dict[str, type]:
    return {name: kind for name, kind in inspect.getmembers(module, inspect.isclass) if issubclass(kind, base)}


_CLASSES = {
    "activation_fn": _subclasses(torch.nn.modules.activation, torch.nn.Module),
    "optimizer_class": _subclasses(torch.optim, torch.optim.Optimizer) | {"RMSpropTFLike": RMSpropTFLike},
}


def read_hyperparams(path: Path | None, env_id: str) -> dict[str, Any]:
    """From a file that has them plain, or under environment ids and `default`."""
    content = read_yaml(path) if path else {}
    by_id = {spelt(key.removeprefix("d2d_gym:"), SHIPPED_IDS) or key: value for key, value in content.items()}
    if not any(key in SHIPPED_IDS or key == "default" or "-v" in key for key in by_id):
        return content
    if not isinstance(chosen := by_id.get(env_id, by_id.get("default")), dict):
        raise InputError(f"{path} has no hyperparameters under {env_id} or default")
    return {str(key): value for key, value in chosen.items()}


def parsed(hyperparams: Mapping[str, Any]) -> dict[str, Any]:
    """With the text of each dict as a dict."""
    for key in _NEED_CODE:
        if hyperparams.get(key):
            raise InputError(
                f"{key} is not taken here; train with RL Zoo itself, and score the run with --allow-pickle"
            )
    return {
        key: parse_literal(value, key) if key in _LITERALS and isinstance(value, str) else value
        for key, value in hyperparams.items()
        if key not in _NEED_CODE
    }


def linear_start(value: Any) -> float | None:
    """The 0.001 of `lin_0.001`, or None for any other value."""
    try:
        start = float(value.removeprefix("lin_")) if isinstance(value, str) and value.startswith("lin_") else math.nan
    except ValueError:
        return None
    return start if math.isfinite(start) else None


def with_classes(policy_kwargs: Any) -> dict[str, Any]:
    """With names such as `nn.ReLU` as the classes of torch that they stand for."""
    if not isinstance(policy_kwargs, dict):
        raise InputError(f"policy_kwargs must be a dict, such as dict(net_arch=[64]), not {policy_kwargs!r:.60}")
    chosen = {
        key: classes[known_name(key, str(policy_kwargs[key]).rpartition(".")[2], classes)]
        for key, classes in _CLASSES.items()
        if key in policy_kwargs
    }
    return policy_kwargs | chosen
