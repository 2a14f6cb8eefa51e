"""What a way of learning must provide: its hyperparameters, its network, its agent and its learner."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import torch
from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import nn
from torch.optim import Optimizer

from d2d_gym.demand.settings import LONG_TERM_FAIRNESS
from d2d_gym.errors import InputError
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.needs import Need, check_needs
from d2d_gym.tasks.settings import TaskSettings

log = logging.getLogger(__name__)


class Constraint(NamedTuple):
    """A key of `info` that holds a cost, and the most that its mean per block may be."""

    cost: str
    limit: float


class Learner(ABC):
    network: nn.Module
    steps: int

    @abstractmethod
    def learn(self, total_steps: int, keep_going: Callable[[], bool]) -> None:
        """Train until `steps` reaches `total_steps`, or until `keep_going`, which is asked often, says no."""

    @abstractmethod
    def training_state(self) -> dict[str, Any]:
        """What resuming needs beside the network's weights: nested dicts and lists of tensors and plain values."""

    @abstractmethod
    def restore(self, training_state: dict[str, Any]) -> None: ...

    def advice(self, planned_steps: int) -> str | None:
        """One line for someone whose run is too short to learn."""
        return None

    def native_archive(self) -> bytes | None:
        """A zip file in the format of the learner's own library, whose members a checkpoint also carries."""
        return None

    def save_statistics(self, path: Path) -> None:
        """Write any running statistics as the learner's own library reads them. A checkpoint holds them too."""
        return


class GradientLearner(Learner):
    """One that needs only its optimizer to resume."""

    optimizer: Optimizer

    def backpropagate(self, loss: torch.Tensor) -> None:
        """Replace the gradients by those of `loss`."""
        self.optimizer.zero_grad()
        torch.set_flush_denormal(True)  # the gradients of unlikely choices are tiny, and such numbers are slow
        try:
            loss.backward()
        finally:
            torch.set_flush_denormal(False)

    def training_state(self) -> dict[str, Any]:
        return {"optimizer": self.optimizer.state_dict()}

    def restore(self, training_state: dict[str, Any]) -> None:
        try:
            self.optimizer.load_state_dict(training_state["optimizer"])
        except ValueError:
            log.warning("Warning: the stored optimizer is for another network, so a new one starts")


class Recipe(Validated, ABC):
    """The hyperparameters of one algorithm."""

    inference_options: ClassVar[tuple[str, ...]] = ()
    """The hyperparameters that may be changed when a saved agent is loaded."""
    needs: ClassVar[tuple[Need, ...]] = ()
    optimises: ClassVar[tuple[str, ...] | None] = None
    """The objectives that it can learn, or None if it learns any reward."""
    reads_weights: ClassVar[bool] = True
    """Whether its agents follow the links' weights even if they were trained on equal ones."""
    reads_mean_rates: ClassVar[bool] = True
    """Whether its network sees the links' mean rates so far, without which it cannot learn long-term fairness."""

    n_timesteps: int = Field(ge=1)
    first_step: int = Field(0, ge=0)
    """Where schedules begin: at the end of the run that this one extends."""

    @classmethod
    def check_task(cls, name: str, settings: TaskSettings) -> None:
        """Refuse a task that lacks what the algorithm of this name needs, or whose objective it cannot learn."""
        check_needs(name, cls.needs, settings)
        if cls.optimises is not None and settings.objective_name not in cls.optimises:
            raise InputError(f"{name} learns {cls.optimises[0]} only, not {settings.objective_name}")
        if settings.objective == LONG_TERM_FAIRNESS and not cls.reads_mean_rates:
            raise InputError(f"{name} does not read the mean rates so far, so it cannot learn {LONG_TERM_FAIRNESS}")

    @classmethod
    def default_settings(cls, settings: TaskSettings) -> dict[str, Any]:
        """Where the algorithm needs other settings than the task's own. The user's override them."""
        return {}

    def tuned_for(self, settings: TaskSettings) -> Self:
        """The recipe with the hyperparameters that are found on validation drops before training begins."""
        return self

    def constraint(self, settings: TaskSettings) -> Constraint | None:
        """The limit that it learns to keep in this task, if it has one."""
        return None

    def advice(self, settings: TaskSettings) -> str | None:
        """One line for someone who starts a run that is known not to learn."""
        return None

    @abstractmethod
    def network(self, settings: TaskSettings) -> nn.Module:
        """A new network of the right shape, for stored weights to be loaded into."""

    @abstractmethod
    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Any:
        """`network`, which was made for `settings`, as something with `predict`."""

    @abstractmethod
    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> Learner: ...
