"""Scoring the entries. Whatever is already stored is not scored again."""

import logging
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from logging.handlers import BufferingHandler
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch

from d2d_baselines.comparison import opponent
from d2d_baselines.policy_names import resolve
from d2d_gym import __version__
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.scores import means
from d2d_gym.evaluation.seeds import held_out_seeds

from . import results
from .entries import Agent, Baseline
from .protocol import BOARDS
from .timing import processor
from .training import Entry, agent_and_cost, settings_of


def score(
    table: str, label: str, policies: Iterable[tuple[Any, dict[str, Any]]], entry: Baseline | Agent | None = None
) -> None:
    """Store one entry, with a run per policy. Each is an agent or a word for --policy, with what its training cost."""
    torch.set_num_threads(1)
    open_gaps = BufferingHandler(sys.maxsize)  # `optimal` warns once for each
    logging.getLogger("d2d_baselines.optimal").handlers = [open_gaps]
    settings, runs, seconds = settings_of(table, entry), [], []
    for given, cost in policies:
        policy = resolve(given) if isinstance(given, str) else given
        policy, tuned = opponent(given, settings) if isinstance(policy, str) else (policy, {})
        record = run(policy, settings, held_out_seeds(0, BOARDS[table].drops))
        per_drop = {"per_drop_kbps": (record.qos_rate_bps / 1e3).round().astype(int).tolist()}
        for measure, key in results.PER_DROP.items():
            if measure in record.measures:
                per_drop[key] = record.known(measure).round(5).tolist()
        runs.append({**means(record, settings), **cost, "tuned": tuned, **per_drop})
        seconds.append(record.decision_time_s)
    result = {
        "label": label,
        "version": __version__,
        "decision_time_s": min(seconds),
        "timed_on": processor(),
        "runs": runs,
    }
    if open_gaps.buffer:
        result["open_gaps"] = [warning.getMessage() for warning in open_gaps.buffer]
    results.write(table, result)
    scores = ", ".join(f"{each[settings.score.key] * settings.score.scale:.4g}" for each in runs)
    print(f"{table}, {label}: {settings.score.label} {scores}", flush=True)


def _score_entry(table: str, entry: Baseline | Agent, logs: Path) -> None:
    if isinstance(entry, Baseline):
        score(table, entry.label, [(entry.policy, {})], entry)
    else:
        score(table, entry.label, [agent_and_cost(entry, seed, logs) for seed in entry.seeds], entry)


def score_missing(entries: list[Entry], logs: Path, jobs: int) -> None:
    missing = [(table, entry) for table, entry in entries if not results.path_of(table, entry.label).exists()]
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        for job in [pool.submit(_score_entry, table, entry, logs) for table, entry in missing]:
            job.result()
