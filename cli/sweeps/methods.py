"""A sweep's policies and algorithms: packed for any worker, and checked against each point of the grid."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from d2d_baselines.comparison import NAMES, opponent, split_options, untuned
from d2d_gym.envs.catalogue import make_task, settings_for
from d2d_gym.envs.settings import DistributedSettings
from d2d_gym.errors import InputError
from d2d_gym.evaluation import Player

from ..policies import resolve
from .cell import Method
from .fingerprint import AGENTS, CORE, digest, fingerprint, places_of

MAX_CODE_BYTES = 20_000_000
_CHECKPOINT = "agent.zip"

Check = Callable[[str, dict[str, Any]], None]
"""Raises InputError if the method cannot run on this id with these settings."""


def _packed(
    name: str, files: dict[str, bytes], extra: tuple[str, ...] = (), hyperparams: dict[str, Any] | None = None
) -> Method:
    packages = (*CORE, *extra)
    return Method(name, hyperparams, files, packages, fingerprint(packages), digest(files))


def policy_method(text: str) -> tuple[Method, Check]:
    """Paths and modules are looked up from the current folder."""
    policy = resolve(text)
    name, colon, options = text.partition(":")
    if name in NAMES:
        untuned(text)
        return _packed(text, {}), lambda env_id, settings: _check_reference(text, env_id, settings)
    if Path(text).exists():
        name, colon, options = text, "", ""
    saved = name == "pretrained" or (Path(name).exists() and (not colon or "=" in options))

    def check(env_id: str, settings: dict[str, Any]) -> None:
        task = make_task(settings_for(env_id, settings), 1)
        task.reset(task.rows, [0])
        player = Player(policy, task)
        if saved:  # a user's code, which might crash, is played in the workers only
            player.play_block()

    if saved:
        from d2d_agents.loading import find_checkpoint

        files = {_CHECKPOINT: find_checkpoint(name).read_bytes()}
        return _packed(_CHECKPOINT + colon + options, files, (AGENTS,)), check
    top, folder = name.partition(".")[0], Path.cwd().resolve()
    if any(place.parent == folder for place in places_of(top)):
        return _packed(text, _code_in(folder, top), (AGENTS,)), check
    return _packed(text, {}, (AGENTS, top)), check


def _check_reference(text: str, env_id: str, settings: dict[str, Any]) -> None:
    task_settings = settings_for(env_id, settings)
    if split_options(text)[0] == "best-response" and not isinstance(task_settings, DistributedSettings):
        opponent(text, task_settings)  # refuses it, before any tuning


def _code_in(folder: Path, top: str) -> dict[str, bytes]:
    """The Python files that a module in `folder` could import from there, less any copy of our own packages."""
    ours = {place for package in (*CORE, AGENTS) for place in places_of(package)}
    packages = {path.parent for path in folder.glob("*/__init__.py")} | {folder / top}
    paths = [*folder.glob("*.py"), *(path for package in packages - ours for path in package.rglob("*.py"))]
    paths = [path for path in paths if path.is_file()]
    if sum(path.stat().st_size for path in paths) > MAX_CODE_BYTES:
        raise InputError(
            f"the Python files in {folder} pass the limit of {MAX_CODE_BYTES:,} bytes; "
            f"move {top} and the sweep file to a folder of their own"
        )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def algorithm_method(label: str, given: Mapping[str, Any]) -> tuple[Method, Check]:
    from stable_baselines3.common.logger import Logger

    from d2d_agents.plan import RunOptions, plan_run

    hyperparams = dict(given)
    algo = str(hyperparams.pop("algo", label))

    def check(env_id: str, settings: dict[str, Any]) -> None:
        plan = plan_run(RunOptions(env=env_id, algo=algo, env_kwargs=settings, hyperparams=hyperparams))
        plan.recipe.learner(settings_for(env_id, plan.settings), 0, "cpu", Logger(None, []))

    return _packed(algo, {}, (AGENTS,), hyperparams), check
