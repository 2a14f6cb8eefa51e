"""The unit of work: one method, at one point of the grid, with one seed."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypedDict

from d2d_gym.evaluation.scores import Scores
from d2d_gym.tasks.settings import TaskSettings

_LONGEST_LIST = 80


@dataclass(frozen=True)
class Method:
    """A policy or an algorithm, with all that a worker on another machine needs to run it."""

    name: str
    """What `--policy` takes, or the algorithm."""
    hyperparams: dict[str, Any] | None = None
    """None for a policy."""
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    """A checkpoint, a site, a trace or the user's code, by path from the worker's scratch folder."""
    packages: tuple[str, ...] = ()
    """The installed code that the scores depend on."""
    fingerprint: str = ""
    """Of `packages`, on the machine that planned the sweep."""
    files_digest: str = ""


@dataclass(frozen=True)
class Trial:
    env_id: str
    settings: dict[str, Any]
    method: Method
    seed: int
    drops: int
    blocks: int | None
    preset: dict[str, Any] = field(default_factory=dict)
    """What a user's task was registered with, less its functions."""

    @property
    def key(self) -> str:
        """A name that changes with anything that could change the scores."""
        method = {key: value for key, value in vars(self.method).items() if key != "files"}
        return hashlib.sha256(json.dumps(vars(self) | {"method": method}, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class NamedTrial:
    """A trial under the names that the sweep file gives it."""

    point: dict[str, Any]
    label: str
    trial: Trial
    task: TaskSettings

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.label, describe(self.point), f"seed {self.trial.seed}")))


class Curve(TypedDict):
    """A learning curve: the means of one measure over the validation drops, after so many steps of training."""

    measure: str
    steps: list[int]
    means: list[float]


@dataclass(frozen=True)
class Finished:
    scores: Scores
    timings_s: Scores
    curve: Curve | None = None
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    """What training leaves, by suffix."""


@dataclass(frozen=True)
class Failed:
    reason: str
    traceback: str = ""


def as_text(value: Any) -> str:
    """A setting's value as the sweep file would spell it."""
    return value if isinstance(value, str) else json.dumps(value)


def briefly(value: Any) -> str:
    """The same for a table or a plot. A long list, such as a mask, is cut, and a digest tells it from others."""
    text = as_text(value)
    if not isinstance(value, list) or len(text) <= _LONGEST_LIST:
        return text
    return f"{text[:16]}... {hashlib.sha256(text.encode()).hexdigest()[:6]}"


def describe(point: dict[str, Any], text_of: Callable[[Any], str] = briefly) -> str:
    return ", ".join(f"{key}={text_of(value)}" for key, value in point.items())


DIED = Failed("its worker died; if memory ran out, lower --jobs")
