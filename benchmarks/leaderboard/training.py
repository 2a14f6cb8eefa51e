"""Training the agents. A run that is already there is not made again."""

import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import Logger

from d2d_agents import load_agent
from d2d_agents.catalogue import recipe_class, recipe_for
from d2d_agents.recipe import Recipe
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.settings import TaskSettings

from .entries import Agent, Baseline
from .protocol import BOARDS

Entry = tuple[str, Baseline | Agent]
"""With the name of its table."""


def _env_id(table: str) -> str:
    return BOARDS[table].env_id or table


def _task(table: str) -> TaskSettings:
    return settings_for(_env_id(table), BOARDS[table].settings)


def _given(table: str, entry: Baseline | Agent | None) -> dict[str, Any]:
    """The table's settings, and the action mode that an agent's algorithm needs."""
    needed = recipe_class(entry.algo).default_settings(_task(table)) if isinstance(entry, Agent) else {}
    return {**BOARDS[table].settings, **needed}


def settings_of(table: str, entry: Baseline | Agent | None) -> TaskSettings:
    return settings_for(_env_id(table), {"threads": 1, **_given(table, entry)})


def _recipe(agent: Agent, changes: dict[str, Any]) -> Recipe:
    return recipe_for(agent.algo, _env_id(agent.trained_on), _task(agent.trained_on), {**agent.hyperparams, **changes})


def finished_run(logs: Path, agent: Agent, seed: int) -> Path | None:
    """A run to its end with today's recipe."""
    env_id = _env_id(agent.trained_on)
    for result in sorted((logs / f"seed{seed}" / agent.algo).glob(f"{env_id}_*/results.json")):
        config, settings = (read_yaml(result.with_name(name)) for name in ("config.yml", "settings.yml"))
        if _recipe(agent, config) == _recipe(agent, {}) and settings == _given(agent.trained_on, agent):
            return result.parent
    return None


def _flag(name: str, values: Mapping[str, Any]) -> list[str]:
    return [name, *(f"{key}:{value}" for key, value in values.items())] if values else []


def train(entries: list[Entry], logs: Path, jobs: int) -> None:
    def train_one(agent: Agent, seed: int) -> None:
        if finished_run(logs, agent, seed) is None:
            words = ["train", "--env", _env_id(agent.trained_on), "--algo", agent.algo, "--seed", str(seed)]
            words += _flag("--env-kwargs", BOARDS[agent.trained_on].settings)
            words += _flag("--hyperparams", agent.hyperparams)
            words += ["-f", str(logs / f"seed{seed}"), "--drops", "2", "--eval-freq", "-1", "--save-freq", "-1"]
            words += ["--no-baselines", "--no-progress"]
            subprocess.run([sys.executable, "-m", "d2d_cli", *words], check=True, stdout=subprocess.DEVNULL)

    trained = (entry for _, entry in entries if isinstance(entry, Agent) and not entry.untrained)
    runs = {
        (agent.algo, agent.trained_on, *agent.hyperparams.items(), seed): (agent, seed)
        for agent in trained
        for seed in agent.seeds
    }
    with ThreadPoolExecutor(jobs) as pool:
        for job in [pool.submit(train_one, agent, seed) for agent, seed in runs.values()]:
            job.result()


def polishing(agent: Agent) -> dict[str, Any]:
    return {"polish": agent.polish} if agent.polish else {}


def initial(agent: Agent, seed: int) -> Any:
    """The agent with the weights that its training starts from."""
    recipe, settings = _recipe(agent, polishing(agent)), settings_of(agent.trained_on, agent)
    return recipe.agent(recipe.learner(settings, seed, "cpu", Logger(None, [])).network.eval(), settings)


def agent_and_cost(agent: Agent, seed: int, logs: Path) -> tuple[Any, dict[str, Any]]:
    if agent.untrained:
        return initial(agent, seed), {}
    if (folder := finished_run(logs, agent, seed)) is None:
        raise SystemExit(f"{agent.algo} has no finished run on {agent.trained_on} in {logs}; run `train` first")
    return load_agent(folder, **polishing(agent)), read_yaml(folder / "cost.yml")
