"""From the options of a run, and the checkpoint that it may resume, to what is to be trained."""

import json
import logging
import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, model_validator

from d2d_gym.errors import InputError
from d2d_gym.evaluation.seeds import MAX_DROPS, MAX_SEED
from d2d_gym.radio.scenario import with_function_names
from d2d_gym.radio.sites.site_file import settled_name
from d2d_gym.support.users_code import file_of
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID, known_id, merged

from ..catalogue import (
    case_of,
    check_algorithm,
    default_algorithm,
    fine_tuning,
    known_algorithm,
    recipe_class,
    recipe_for,
)
from ..loading import find_checkpoint, shipped_name
from ..outline import outline_of, outline_to_train
from ..pretrained import to_train_on
from ..recipe import Recipe
from ..sb3.zoo_notation import parsed, read_hyperparams
from .checkpoint import Checkpoint
from .run_folder import RunFolder

Positive = Annotated[int, Field(ge=1)]
Drops = Annotated[int, Field(ge=1, le=MAX_DROPS)]
_NETWORK_SHAPE = ("width", "layers", "heads", "draws", "policy_kwargs", "normalize")
"""The hyperparameters that go with a checkpoint to another task, whose own recipe gives the rest."""

log = logging.getLogger(__name__)


class RunOptions(Validated):
    env: str | None = None
    algo: str | None = None
    n_timesteps: Positive | None = None
    seed: Annotated[int, Field(ge=0, lt=MAX_SEED)] | None = None
    log_folder: Path = Path("logs")
    tensorboard_log: Path | None = None
    trained_agent: str | Path | None = None
    eval_freq: int | None = None
    eval_episodes: Drops = 50
    save_freq: int | None = None
    env_kwargs: dict[str, Any] = Field(default_factory=dict)
    hyperparams: dict[str, Any] = Field(default_factory=dict)
    conf_file: Path | None = None
    device: str = "cpu"
    num_threads: Positive = 1
    progress: bool = False
    drops: Drops | None = None
    baselines: bool = True
    command: str = "d2d_agents.train()"

    @model_validator(mode="before")
    @classmethod
    def _zoo_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        """What RL Zoo writes for a choice that is left open."""
        meanings = {
            ("n_timesteps", -1): None,
            ("seed", -1): secrets.randbelow(MAX_SEED),
            ("num_threads", -1): torch.get_num_threads(),
            ("tensorboard_log", ""): None,
            ("trained_agent", ""): None,
        }
        given = values | {key: meant for (key, written), meant in meanings.items() if values.get(key) == written}
        if isinstance(device := given.get("device"), str):
            given["device"] = device.lower()
            if given["device"] == "auto":
                given["device"] = "cuda" if torch.cuda.is_available() else "cpu"
        return given


@dataclass(frozen=True)
class Plan:
    options: RunOptions
    env_id: str
    algo: str
    settings: dict[str, Any]
    recipe: Recipe
    seed: int
    resumed: Checkpoint | None
    first_weights: Checkpoint | None
    """The untrained network of the run that is resumed, which the table goes on comparing with."""

    @property
    def total_steps(self) -> int:
        return self.recipe.n_timesteps

    def arguments(self) -> dict[str, Any]:
        """The options with their defaults filled in, less those that the run folder keeps in files of their own."""
        given = self.options.model_dump(mode="json", exclude={"env_kwargs", "hyperparams", "command"})
        return given | {"env": self.env_id, "algo": self.algo, "seed": self.seed}


def plan_run(options: RunOptions) -> Plan:
    from_shipped = shipped_name(options.trained_agent) if options.trained_agent else None
    source = find_checkpoint(options.trained_agent) if options.trained_agent and from_shipped != "pretrained" else None
    resumed = Checkpoint.read(source) if source else None
    env_id = options.env and known_id(options.env)  # first, since it may import the module of the resumed task
    if resumed:
        resumed.check_registered()
    env_id = env_id or (resumed.env_id if resumed else DEFAULT_ID)
    changes = parsed(read_hyperparams(options.conf_file, env_id) | options.hyperparams)
    if not isinstance(from_file := changes.pop("env_kwargs", None) or {}, dict):
        raise InputError(f"env_kwargs must be a dict of settings, not {from_file!r:.60}")
    asked, algo = merged(from_file) | merged(options.env_kwargs), options.algo and known_algorithm(options.algo)
    settings = (resumed.settings if resumed and resumed.env_id == env_id else {}) | asked
    task = outline_to_train(env_id, settings)
    if from_shipped == "pretrained":  # which stands for an agent, and leaves the task as it was asked for
        name = to_train_on(task, algo or default_algorithm(task), changes)
        resumed = Checkpoint.read(source := find_checkpoint(name))
    algo = algo or known_algorithm(resumed.algo if resumed else default_algorithm(task, env_id))
    if resumed and algo != resumed.algo:
        raise InputError(f"{options.trained_agent} was trained with {resumed.algo}, not {algo}; leave out --algo")
    _check_device(options.device)
    if from_shipped:
        changes = fine_tuning(algo) | changes
    check_algorithm(algo, task)
    settings = _from_any_folder(_storable(recipe_class(algo).default_settings(task) | settings))
    if options.n_timesteps:
        changes["n_timesteps"] = options.n_timesteps
    kept = resumed.hyperparams if resumed else {}
    trained_on = outline_of(resumed) if resumed else task
    new_task = case_of(trained_on) != case_of(task) or trained_on.csi != task.csi
    if new_task:
        kept = {key: value for key, value in kept.items() if key in _NETWORK_SHAPE}
    if resumed and resumed.env_id != env_id:
        log.info("%s was trained on %s; its settings are not carried over", options.trained_agent, resumed.env_id)
    given = _storable(kept | changes | {"first_step": kept.get("first_step", 0)})
    if resumed and not new_task:  # what it leaves out was at the library's default, whatever today's recipe says
        recipe = recipe_class(algo)(**given)
    else:
        recipe = recipe_for(algo, env_id, task, given, _resized(env_id, settings))
    earlier = RunFolder(source.parent) if source else None
    cut_short = resumed and earlier and resumed.env_id == env_id and earlier.unfinished
    if resumed and (new_task or "n_timesteps" in changes or (resumed.steps >= recipe.n_timesteps and not cut_short)):
        more = recipe.n_timesteps - (0 if "n_timesteps" in changes else recipe.first_step)
        recipe = recipe.model_copy(update={"first_step": resumed.steps, "n_timesteps": resumed.steps + more})
    seed = options.seed if options.seed is not None else resumed.seed if resumed else 0
    untrained = (
        Checkpoint.read(earlier.untrained) if earlier and earlier.is_run and earlier.untrained.exists() else None
    )
    return Plan(options, env_id, algo, settings, recipe, seed, resumed, untrained)


def _from_any_folder(settings: dict[str, Any]) -> dict[str, Any]:
    """With whole paths, since a run may be resumed or evaluated anywhere."""
    whole = dict(settings)
    for key in ("instances", "trace"):
        if isinstance(path := settings.get(key), str):
            whole[key] = os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111
    if isinstance(site := settings.get("site"), str):
        whole["site"] = settled_name(site)
    return with_function_names(whole, lambda _, module, name: f"{file_of(module) or module}:{name}")


def _resized(env_id: str, settings: dict[str, Any]) -> bool:
    own = settings_for(env_id, {})
    if settings.get("site") is not None:
        return settings_for(env_id, settings).size != own.size
    keys = ("channels", "groups", "receivers", "instances")
    return any(settings[key] != getattr(own, key) for key in keys if key in settings)


def _storable(values: dict[str, Any]) -> dict[str, Any]:
    plain = {key: str(value) if isinstance(value, Path) else value for key, value in values.items()}
    for key, value in plain.items():
        try:
            plain[key] = json.loads(json.dumps(value, default=np.ndarray.tolist))
        except TypeError:
            raise InputError(
                f"{key} must be a plain value, since a checkpoint stores no code or objects; "
                "give it as module:name, or in register_task"
            ) from None
    return plain


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device)
    except (AssertionError, RuntimeError):
        raise InputError(f"torch cannot use the device {device!r}; try --device cpu") from None
