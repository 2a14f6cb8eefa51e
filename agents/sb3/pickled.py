"""Models that Stable-Baselines3 or RL Zoo saved. Opening one unpickles it, which can run any code."""

import inspect
import logging
import re
import zipfile
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from d2d_gym.errors import InputError, unknown
from d2d_gym.evaluation.player import WITHOUT_STATISTICS, WrappedAgent, lacks_statistics
from d2d_gym.support.text import parse_literal, read_yaml

from ..runs.checkpoint import DESCRIPTION
from ..runs.run_folder import RunFolder
from .wrappers import with_wrappers

_OPTIONS = ("vecnormalize", "frame_stack")
Wrapper = Callable[[Any], Any]

log = logging.getLogger(__name__)


def is_pickled(path: Path) -> bool:
    if path.is_dir():
        return not RunFolder(path).is_run and _zoo_folder(path) is not None
    try:
        with zipfile.ZipFile(path) as archive:
            return "policy.pth" in archive.namelist() and DESCRIPTION not in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def _zoo_folder(run: Path) -> Path | None:
    """Where RL Zoo keeps the settings of the run in this folder. A folder of runs has no such place."""
    found = [file.parent for file in run.glob("*/config.yml") if run.resolve().name.startswith(f"{file.parent.name}_")]
    found = found or [file.parent for file in run.glob("*/config.yml") if (run / f"{file.parent.name}.zip").exists()]
    return found[0] if found else None


def load_pickled(path: Path, options: dict[str, Any]) -> WrappedAgent:
    for key in options.keys() - set(_OPTIONS):
        raise unknown("option", key, _OPTIONS)
    zoo = _zoo_folder(path if path.is_dir() else path.parent)
    config = read_yaml(zoo / "config.yml") if zoo else {}
    is_run = path.is_dir()
    path = _latest_model(path, zoo.name) if zoo and is_run else path
    policy, saved = _policy(path)
    steps, planned = saved.get("num_timesteps", 0), saved.get("_total_timesteps", 0)
    trained = f"{path}: step {steps:,} of {planned:,}"
    if zoo:
        given = read_yaml(zoo / "args.yml").get("env_kwargs") if (zoo / "args.yml").exists() else None
        trained += f", on {zoo.name} with {given or config.get('env_kwargs') or 'its default settings'}"
    if is_run and steps < planned:
        log.warning("Warning: this run did not finish: %s", trained)
    else:
        log.info("%s", trained)

    vec_wrappers = _named_wrappers(config.get("vec_env_wrapper"))
    if statistics := options["vecnormalize"] if "vecnormalize" in options else _statistics(path, zoo, config):
        vec_wrappers.append(partial(_normalized, Path(str(statistics)).absolute()))
    elif "vecnormalize" not in options and lacks_statistics(saved):
        log.warning("Warning: %s: %s, add :vecnormalize=FILE", path, WITHOUT_STATISTICS)
    if frames := options.get("frame_stack", config.get("frame_stack")):
        if not isinstance(frames, int) or not 1 <= frames <= 1000:
            raise InputError(f"frame_stack must be a whole number from 1 to 1000, not {frames!r}")
        vec_wrappers.append(partial(VecFrameStack, n_stack=frames))
    return with_wrappers(policy, _chained(_named_wrappers(config.get("env_wrapper"))), _chained(vec_wrappers))


def _latest_model(run: Path, env_id: str) -> Path:
    folder = RunFolder(run)
    for path in (folder.final(env_id), *folder.latest_periodic(), folder.best):
        if path.exists():
            return path
    raise InputError(f"{run} holds no model; the run ended before its first checkpoint")


def _policy(path: Path) -> tuple[Any, dict[str, Any]]:
    """The network alone, which needs neither the algorithm's class nor its buffers."""
    schedules = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range"), 0.0)  # they may be another Python's code
    try:
        saved, parameters, _ = load_from_zip_file(path, device="cpu", custom_objects=schedules)
        assert saved is not None
        build, keywords = saved["policy_class"], dict(saved["policy_kwargs"])
        if "lr_schedule" in inspect.signature(build).parameters:
            keywords["lr_schedule"] = lambda _: 0.0
        if saved.get("use_sde"):
            keywords["use_sde"] = True
        with torch.random.fork_rng(devices=[]):
            policy = build(saved["observation_space"], saved["action_space"], **keywords)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling fails in any way that the pickled code can
        raise InputError(
            f"cannot open {path} ({type(error).__name__}: {error!s:.150}); its classes must be importable from here"
        ) from None
    return policy, saved


def _statistics(model: Path, zoo: Path | None, config: dict[str, Any]) -> Path | None:
    """The file of a model's VecNormalize. Outside RL Zoo's layout it is not guessed."""
    if zoo is None:
        for beside in model.parent.glob("*[nN]ormali[sz]e*.pkl"):
            raise InputError(f"{beside} may hold the statistics of {model}; add :vecnormalize=FILE, or =null for none")
        return None
    normalize = config.get("normalize")
    normalize = parse_literal(normalize, "normalize") if isinstance(normalize, str) else normalize
    if not normalize or (isinstance(normalize, dict) and not normalize.get("norm_obs", True)):
        return zoo / "vecnormalize.pkl" if normalize and (zoo / "vecnormalize.pkl").exists() else None
    own = model.with_name(re.sub(r"(\d+_steps)\.zip", r"vecnormalize_\1.pkl", model.name))
    return own if own != model and own.exists() else zoo / "vecnormalize.pkl"


def _normalized(statistics: Path, env: Any) -> VecNormalize:
    try:
        return VecNormalize.load(str(statistics), env)
    except AssertionError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or "it holds no VecNormalize"
        raise InputError(f"cannot read the statistics that it was trained with, {statistics}: {cause}") from None


def _named_wrappers(listed: Any) -> list[Wrapper]:
    """From RL Zoo's notation: a class's full name, alone or with its arguments, or a list of such."""
    wrappers: list[Wrapper] = []
    for entry in listed if isinstance(listed, list) else filter(None, [listed]):
        for name, keywords in entry.items() if isinstance(entry, dict) else [(entry, None)]:
            try:
                wrappers.append(partial(resolve_name(name), **keywords or {}))
            except (AttributeError, ImportError, TypeError, ValueError) as error:
                raise InputError(f"cannot import the run's wrapper {name}: {error}") from None
    return wrappers


def _chained(wrappers: list[Wrapper]) -> Wrapper | None:
    return partial(reduce, lambda env, wrap: wrap(env), wrappers) if wrappers else None
