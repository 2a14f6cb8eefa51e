"""Training, scoring and timing the entries. Whatever is already stored is not done again."""

import logging
import platform
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from logging.handlers import BufferingHandler
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch

from d2d_agents.catalogue import recipe_class, recipe_for
from d2d_baselines.comparison import opponent, reference, untuned
from d2d_cli.policies import resolve
from d2d_gym.evaluation.running import blocks_per_drop, run
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.support.text import read_yaml
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.settings import TaskSettings

from . import results
from .protocol import BOARDS, SEEDS, Agent, Baseline

Entry = tuple[str, Baseline | Agent]
_TIMED_BLOCKS = 128
_TIMED_SECONDS = 5
_TIMED_REPEATS = 5


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return re.sub(r"\((R|TM)\)| Processor", "", named[1]) if named else platform.processor() or platform.machine()


def _finished_run(logs: Path, algo: str, env_id: str, seed: int) -> Path | None:
    """A run to its end with today's recipe."""
    recipe = recipe_for(algo, env_id, {})
    for result in sorted((logs / f"seed{seed}" / algo).glob(f"{env_id}_*/results.json")):
        if recipe_for(algo, env_id, read_yaml(result.with_name("config.yml"))) == recipe:
            return result.parent
    return None


def train(entries: list[Entry], logs: Path, jobs: int) -> None:
    def train_one(algo: str, env_id: str, seed: int) -> None:
        if _finished_run(logs, algo, env_id, seed) is None:
            words = ["train", "--env", env_id, "--algo", algo, "--seed", str(seed), "-f", str(logs / f"seed{seed}")]
            quiet = ["--no-baselines", "--no-progress", "--drops", "2", "--eval-freq", "-1", "--save-freq", "-1"]
            subprocess.run([sys.executable, "-m", "d2d_cli", *words, *quiet], check=True, stdout=subprocess.DEVNULL)

    agents = dict.fromkeys((entry.algo, entry.trained_on) for _, entry in entries if isinstance(entry, Agent))
    with ThreadPoolExecutor(jobs) as pool:
        for job in [pool.submit(train_one, *agent, seed) for agent in agents for seed in SEEDS]:
            job.result()


def _policies(entry: Baseline | Agent, logs: Path) -> list[tuple[str, dict[str, Any]]]:
    """Per training seed, what to pass to --policy and what its training cost."""
    if isinstance(entry, Baseline):
        return [(entry.policy, {})]
    policies = []
    for seed in SEEDS:
        folder = _finished_run(logs, entry.algo, entry.trained_on, seed)
        if folder is None:
            raise SystemExit(f"{entry.algo} has no finished run on {entry.trained_on} in {logs}; run `train` first")
        text = str(folder / "untrained_model.zip" if entry.untrained else folder)
        cost = {} if entry.untrained else read_yaml(folder / "cost.yml")
        policies.append((f"{text}:polish={entry.polish}" if entry.polish else text, cost))
    return policies


def _settings(table: str, entry: Baseline | Agent | None) -> TaskSettings:
    """The table's own, but for the action mode that an agent's algorithm needs."""
    env_id = BOARDS[table].env_id or table
    needed = recipe_class(entry.algo).default_settings(env_id) if isinstance(entry, Agent) else {}
    return settings_for(env_id, {"threads": 1, **BOARDS[table].settings} | needed)


def score(
    env_id: str, label: str, policies: list[tuple[str, dict[str, Any]]], entry: Baseline | Agent | None = None
) -> None:
    """Store one entry, with a run per policy."""
    torch.set_num_threads(1)
    open_gaps = BufferingHandler(sys.maxsize)  # `optimal` warns once for each
    logging.getLogger("d2d_baselines.optimal").handlers = [open_gaps]
    settings, runs, seconds = _settings(env_id, entry), [], []
    for text, cost in policies:
        policy = resolve(text)
        policy, tuned = opponent(text, settings) if isinstance(policy, str) else (policy, {})
        record = run(policy, settings, held_out_seeds(0, BOARDS[env_id].drops))
        means = {key: float(values.mean()) for key, values in record.measures.items()}
        per_drop = (record.qos_rate_bps / 1e3).round().astype(int).tolist()
        runs.append({**means, **cost, "tuned": tuned, "per_drop_kbps": per_drop})
        seconds.append(record.decision_time_s)
    result = {"label": label, "decision_time_s": min(seconds), "timed_on": _processor(), "runs": runs}
    if open_gaps.buffer:
        result["open_gaps"] = [warning.getMessage() for warning in open_gaps.buffer]
    results.write(env_id, result)
    print(f"{env_id}, {label}: {', '.join(format(r['qos_rate_bps'] / 1e6, '.1f') for r in runs)} Mbit/s", flush=True)


def score_missing(entries: list[Entry], logs: Path, jobs: int) -> None:
    missing = [(env_id, entry) for env_id, entry in entries if not results.path_of(env_id, entry.label).exists()]
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        scoring = [pool.submit(score, env_id, entry.label, _policies(entry, logs), entry) for env_id, entry in missing]
        for job in scoring:
            job.result()


def time_again(entries: list[Entry], logs: Path) -> None:
    """Replace each stored decision time by one taken on one core with nothing else running."""
    torch.set_num_threads(1)
    for env_id, entry in entries:
        settings, result = _settings(env_id, entry), results.read(results.path_of(env_id, entry.label))
        policy = resolve(_policies(entry, logs)[0][0])
        if isinstance(policy, str):
            name, options = reference(policy)
            options |= result["runs"][0]["tuned"]
            policy = untuned(f"{name}:{','.join(f'{key}={value}' for key, value in options.items())}")
        blocks = min(blocks_per_drop(settings), 2)
        affordable = int(_TIMED_SECONDS / result["decision_time_s"] / blocks)
        drops = 1 + max(10, min(_TIMED_BLOCKS // blocks, affordable))
        repeats = min(max(affordable // drops, 1), _TIMED_REPEATS)
        times = [run(policy, settings, held_out_seeds(0, drops), blocks).decision_time_s for _ in range(repeats)]
        results.write(env_id, result | {"decision_time_s": min(times), "timed_on": _processor()})
