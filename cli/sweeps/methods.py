"""A sweep's policies and algorithms: packed for any worker, and checked against each point of the grid."""

from collections.abc import Callable, Mapping
from typing import Any

from d2d_baselines.comparison import untuned
from d2d_baselines.policy_names import parse, resolve
from d2d_gym.errors import InputError
from d2d_gym.evaluation.player import Player
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

from .fingerprint import AGENTS, CORE, digest, fingerprint
from .shipping import shipped_code
from .trial import Method

_CHECKPOINT = "agent.zip"

Check = Callable[[str, dict[str, Any]], object]
"""Raises InputError if the method cannot run on this id with these settings."""


def _packed(
    name: str, files: dict[str, bytes], extra: tuple[str, ...] = (), hyperparams: dict[str, Any] | None = None
) -> Method:
    packages = (*CORE, *extra)
    return Method(name, hyperparams, files, packages, fingerprint(packages), digest(files))


def policy_method(text: str) -> tuple[Method, Check]:
    """Paths and modules are looked up from the current folder."""
    (kind, source, _, _), policy = parse(text), resolve(text)
    if kind == "reference":
        return _packed(text, {}), lambda env_id, settings: untuned(text, settings_for(env_id, settings))

    def check(env_id: str, settings: dict[str, Any]) -> None:
        task = Task(settings_for(env_id, settings), 1)
        task.reset(task.rows, [0])
        player = Player(policy, task)
        if kind == "saved":  # a user's code, which might crash, is played in the workers only
            player.play_block()

    rest = text.removeprefix(source)
    if kind == "saved":
        from d2d_agents.loading import find_checkpoint, shipped_name

        if shipped_name(source):
            return _packed(text, {}, (AGENTS,)), check
        return _packed(_CHECKPOINT + rest, {_CHECKPOINT: find_checkpoint(source).read_bytes()}, (AGENTS,)), check
    if (code := shipped_code(source)) is None:
        return _packed(text, {}, (AGENTS, source.partition(".")[0])), check
    return _packed(code[0] + rest, code[1], (AGENTS,)), check


def algorithm_method(label: str, given: Mapping[str, Any]) -> tuple[Method, Check]:
    from stable_baselines3.common.logger import Logger

    from d2d_agents.catalogue import known_algorithm
    from d2d_agents.runs.plan import RunOptions, plan_run

    hyperparams = dict(given)
    algo = known_algorithm(str(hyperparams.pop("algo", label)))
    if "env_kwargs" in hyperparams:
        raise InputError("env_kwargs would score this algorithm on other drops; put them under settings")

    def check(env_id: str, settings: dict[str, Any]) -> None:
        plan = plan_run(RunOptions(env=env_id, algo=algo, env_kwargs=settings, hyperparams=hyperparams))
        plan.recipe.learner(settings_for(env_id, plan.settings), 0, "cpu", Logger(None, []))

    return _packed(algo, {}, (AGENTS,), hyperparams), check
