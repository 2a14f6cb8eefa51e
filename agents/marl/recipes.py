"""The hyperparameters of IPPO, MAPPO and QMIX. Only their learners need TorchRL."""

from importlib import import_module
from typing import Any, ClassVar, Literal

from pydantic import Field
from stable_baselines3.common.logger import Logger
from torch import nn

from d2d_gym.demand.settings import LONG_TERM_FAIRNESS
from d2d_gym.envs.policy import Policy
from d2d_gym.errors import InputError
from d2d_gym.tasks.needs import Need, unmet_need
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..recipe import Learner, Recipe
from ..sb3.flat import FlatRecipe
from ..sb3.shared_ppo import SharedAgent
from .actors import FlatActor, LocalActor
from .sensing_actor import SensingActor, SensingAgent


def _measures_channels(settings: TaskSettings) -> bool:
    """Whether `LocalActor` fits. It has no back-offs among its choices, and reads no mean rates, as fairness needs."""
    needs_more = settings.chooses_backoffs or settings.objective == LONG_TERM_FAIRNESS
    return unmet_need([Need.LOCAL_OBSERVATION], settings) is None and not needs_more


def _senses_channels(settings: TaskSettings) -> bool:
    return settings.observation_mode == "sensing" and settings.action_mode == "levels"


def _agent_per_group(settings: TaskSettings) -> dict[str, Any]:
    """With payloads each group is an agent unless the settings say who acts, as in `parallel_env`."""
    return {"agents": "groups"} if settings.payload_bytes and "agents" not in settings.model_fields_set else {}


class MarlRecipe(Recipe):
    """All agents share one actor. A step is one block, in which each of them acts."""

    flat_network: ClassVar[bool] = True
    learner_module: ClassVar[str]
    reads_weights = False

    n_envs: int = Field(64, ge=1)
    n_steps: int = Field(1, ge=1)
    """The blocks that each environment plays between two rounds of updates."""
    batch_size: int = Field(64, ge=1, le=65_536)
    """In blocks."""
    gamma: float = Field(0.0, ge=0, le=1)
    learning_rate: float = Field(3e-3, gt=0)
    """It falls linearly to 0 over the run."""
    max_grad_norm: float = Field(10.0, gt=0)
    reward_factor: float = Field(20.0, gt=0, le=1e6)
    """Rewards are multiplied by this before they are learnt from."""
    width: int = Field(64, ge=1, le=1024)
    """Of the value networks, and of every actor but that of `shared-ppo`."""

    @classmethod
    def check_task(cls, name: str, settings: TaskSettings) -> None:
        if not (settings.agents or _agent_per_group(settings)):
            raise InputError(f"{name} needs several agents; set agents, as D2DMulticastMultiAgent-v0 does")
        if settings.agents == "cells" and settings.action_mode == "levels":
            raise InputError(f"{name} needs an agent per group for action_mode levels; set agents to groups")

    @classmethod
    def default_settings(cls, settings: TaskSettings) -> dict[str, Any]:
        if not settings.payload_bytes:
            return FlatRecipe.default_settings(settings)
        return _agent_per_group(settings) | ({} if settings.reward else {"reward_mode": "own"})

    def advice(self, settings: TaskSettings) -> str | None:
        if settings.agents == "cells" and settings.action_mode != "demand":
            return "A flat network does not learn a cell's joint action; for the QoS rate, leave out --algo"
        return None

    def network(self, settings: TaskSettings) -> nn.Module:
        if _measures_channels(settings):
            return LocalActor()
        if _senses_channels(settings):
            return SensingActor(settings, self.width)
        task = Task(settings, 1)
        return FlatActor(task.observation_space, task.action_space, self.width)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Any:
        if isinstance(network, SensingActor):
            return Policy(SensingAgent(network), env)
        return Policy(SharedAgent(network)) if isinstance(network, LocalActor) else network

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> Learner:
        try:
            module = import_module(self.learner_module, __package__)
        except ImportError as error:
            raise InputError(
                'this algorithm needs TorchRL 0.15 or later; in a clone of d2d-gym, run: pip install ".[torchrl]"'
            ) from error
        return module.Learner(self, settings, seed, device, logger)


class Ippo(MarlRecipe):
    """PPO in which each agent's critic sees that agent's observation only."""

    learner_module = ".ppo"
    central_critic: ClassVar[bool] = False

    n_epochs: int = Field(2, ge=1)
    gae_lambda: float = Field(0.9, ge=0, le=1)
    clip_range: float = Field(0.2, gt=0, lt=1)
    ent_coef: float = Field(0.01, ge=0)
    log_std_init: float = Field(-1.6, ge=-20, le=2)
    """Of continuous actions."""
    reward_mode: Literal["shared", "own", "difference"] = "difference"
    """The reward to learn from, unless the environment's settings name one."""


class Mappo(Ippo):
    """PPO with a critic that also sees every other agent's observation."""

    central_critic = True


class Qmix(MarlRecipe):
    """Q-learning of the shared reward, as a monotonic mix of the agents' own values."""

    learner_module = ".qmix"

    mixer: Literal["qmix", "vdn"] = "qmix"
    """`vdn` is the plain sum."""
    mixer_width: int = Field(4, ge=1, le=1024)
    buffer_size: int = Field(2_000, ge=1)
    """In blocks."""
    gradient_steps: int = Field(1, ge=1)
    """The updates in a round."""
    tau: float = Field(0.01, gt=0, le=1)
    """How far the target networks follow in each update."""
    exploration_initial_eps: float = Field(0.5, ge=0, le=1)
    exploration_final_eps: float = Field(0.05, ge=0, le=1)
    exploration_fraction: float = Field(0.5, gt=0, le=1)
    """The share of the run over which the chance of a random action goes from its first value to its last."""

    @classmethod
    def check_task(cls, name: str, settings: TaskSettings) -> None:
        super().check_task(name, settings)
        if settings.action_mode not in ("discrete", "levels"):
            raise InputError(f"{name} needs discrete actions, which an agent per group has with action_mode discrete")
        if settings.reward_mode != "shared":
            raise InputError(f"{name} learns the shared reward only; remove reward_mode")

    @classmethod
    def default_settings(cls, settings: TaskSettings) -> dict[str, Any]:
        return _agent_per_group(settings)
