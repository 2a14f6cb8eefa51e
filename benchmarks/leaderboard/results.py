"""The stored results: a JSON file per task and entry."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym.support.atomic import write_text
from d2d_gym.support.text import check_version, read_text
from d2d_gym.tasks.settings import ON_TIME, RATE, SCORE, Measure

FOLDER = Path(__file__).with_name("results")
FORMAT_VERSION = 1
_MAX_BYTES = 10_000_000

Result = dict[str, Any]
"""`label`; the `version` that scored it; `decision_time_s` and the processor that it was `timed_on`; and `runs`, which
holds per training seed the means of each measure and `per_drop_kbps`, which is the QoS rate."""
PER_DROP = {
    "on_time_share": "per_drop_on_time",
    "score": "per_drop_score",
    "v2i_rate_bps": "per_drop_v2i_bps",
    "delivered_share": "per_drop_delivered",
    "min_rate_share": "per_drop_got_rate",
    "geometric_mean_rate_bps": "per_drop_geometric_mean_bps",
}
"""The other measures that a run holds for each drop if its task has them, each with its key there."""


def path_of(env_id: str, label: str) -> Path:
    return FOLDER / env_id / f"{re.sub(r'[^a-z0-9]+', '-', label.lower()).strip('-')}.json"


def read(path: Path) -> Result:
    result = json.loads(read_text(path, _MAX_BYTES))
    check_version(result.pop("format_version"), FORMAT_VERSION, path)
    return result


def write(env_id: str, result: Result) -> None:
    write_text(path_of(env_id, result["label"]), json.dumps({"format_version": FORMAT_VERSION, **result}) + "\n")


def read_task(env_id: str) -> dict[str, Result]:
    return {result["label"]: result for result in map(read, sorted((FOLDER / env_id).glob("*.json")))}


def rates_bps(result: Result) -> np.ndarray:
    """[training seeds, drops]"""
    return 1e3 * np.array([run["per_drop_kbps"] for run in result["runs"]])


def per_drop(result: Result, measure: str) -> np.ndarray:
    """One of the measures in `PER_DROP`, [training seeds, drops]."""
    return np.array([run[PER_DROP[measure]] for run in result["runs"]])


def measure_of(result: Result) -> Measure:
    """The score of the task that the result is from."""
    return next((score for score in (ON_TIME, SCORE) if PER_DROP[score.key] in result["runs"][0]), RATE)


def scores_of(result: Result) -> np.ndarray:
    """[training seeds, drops]"""
    return rates_bps(result) if (score := measure_of(result)) is RATE else per_drop(result, score.key)


def mean_of(result: Result, key: str) -> float:
    return float(np.mean([run.get(key, 0) for run in result["runs"]]))
