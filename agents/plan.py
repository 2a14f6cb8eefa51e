"""From the options of a run, and the checkpoint that it may resume, to what is to be trained."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import torch
from pydantic import Field

from d2d_gym.envs.catalogue import ALL_IDS, kind_of, merged, settings_for
from d2d_gym.errors import InputError
from d2d_gym.seeds import MAX_SEED
from d2d_gym.text import read_yaml
from d2d_gym.validated import Validated

from .catalogue import default_algorithm, recipe_class, recipe_for
from .checkpoint import Checkpoint
from .loading import find_checkpoint
from .recipe import Recipe

Positive = Annotated[int, Field(ge=1)]
_NETWORK_SHAPE = ("width", "layers", "heads", "policy_kwargs")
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
    eval_episodes: Positive = 50
    save_freq: int | None = None
    env_kwargs: dict[str, Any] = Field(default_factory=dict)
    hyperparams: dict[str, Any] = Field(default_factory=dict)
    conf_file: Path | None = None
    device: str = "cpu"
    num_threads: Positive = 1
    progress: bool = False
    drops: Positive | None = None
    baselines: bool = True
    command: str = "d2d_agents.train()"


@dataclass(frozen=True)
class Plan:
    options: RunOptions
    env_id: str
    algo: str
    settings: dict[str, Any]
    recipe: Recipe
    seed: int
    resumed: Checkpoint | None

    @property
    def total_steps(self) -> int:
        return self.recipe.n_timesteps

    def arguments(self) -> dict[str, Any]:
        """The options with their defaults filled in, less those that the run folder keeps in files of their own."""
        given = self.options.model_dump(mode="json", exclude={"env_kwargs", "hyperparams", "command"})
        return given | {"env": self.env_id, "algo": self.algo, "seed": self.seed}


def plan_run(options: RunOptions) -> Plan:
    resumed = Checkpoint.read(find_checkpoint(options.trained_agent)) if options.trained_agent else None
    env_id = options.env or (resumed.env_id if resumed else "D2DMulticast-v0")
    algo = options.algo or (resumed.algo if resumed else default_algorithm(env_id))
    if resumed and algo != resumed.algo:
        raise InputError(f"{options.trained_agent} was trained with {resumed.algo}, not {algo}; leave out --algo")
    _check_device(options.device)
    settings = (resumed.settings if resumed and resumed.env_id == env_id else {}) | merged(options.env_kwargs)
    settings = _storable(recipe_class(algo).default_settings(env_id) | settings)
    changes = _from_file(options.conf_file, env_id) | options.hyperparams
    if options.n_timesteps:
        changes["n_timesteps"] = options.n_timesteps
    kept = resumed.hyperparams if resumed else {}
    new_task = resumed is not None and kind_of(resumed.env_id) != kind_of(env_id)
    if new_task:
        kept = {key: value for key, value in kept.items() if key in _NETWORK_SHAPE}
    if resumed and resumed.env_id != env_id:
        log.info("%s was trained on %s; its settings are not carried over", options.trained_agent, resumed.env_id)
    given = _storable(kept | changes | {"first_step": kept.get("first_step", 0)})
    if resumed and not new_task:  # what it leaves out was at the library's default, whatever today's recipe says
        recipe = recipe_class(algo)(**given)
    else:
        recipe = recipe_for(algo, env_id, given, _resized(env_id, settings))
    if resumed and (new_task or "n_timesteps" in changes or resumed.steps >= recipe.n_timesteps):
        more = recipe.n_timesteps - (0 if "n_timesteps" in changes else recipe.first_step)
        recipe = recipe.model_copy(update={"first_step": resumed.steps, "n_timesteps": resumed.steps + more})
    seed = options.seed if options.seed is not None else resumed.seed if resumed else 0
    return Plan(options, env_id, algo, settings, recipe, seed, resumed)


def _resized(env_id: str, settings: dict[str, Any]) -> bool:
    own = settings_for(env_id, {})
    keys = ("channels", "groups", "receivers", "instances")
    return any(settings[key] != getattr(own, key) for key in keys if key in settings)


def _from_file(path: Path | None, env_id: str) -> dict[str, Any]:
    """Hyperparameters, either plain or under environment ids as in RL Zoo's files."""
    content = read_yaml(path) if path else {}
    if not any(key in ALL_IDS for key in content):
        return content
    if not isinstance(content.get(env_id), dict):
        raise InputError(f"{path} has no hyperparameters under {env_id}")
    return content[env_id]


def _storable(values: dict[str, Any]) -> dict[str, Any]:
    plain = {key: str(value) if isinstance(value, Path) else value for key, value in values.items()}
    for key, value in plain.items():
        try:
            plain[key] = json.loads(json.dumps(value))
        except TypeError:
            raise InputError(
                f"{key} must be a plain value, since a checkpoint stores no code or arrays; "
                "to train with your own functions, pass them to make_vec_env in a script of your own"
            ) from None
    return plain


def _check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device)
    except (AssertionError, RuntimeError):
        raise InputError(f"torch cannot use the device {device!r}; try --device cpu") from None
