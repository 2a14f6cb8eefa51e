"""PPO with GraphPolicy under a limit on a cost, by a Lagrange multiplier that dual ascent learns."""

from typing import Any

import numpy as np
from pydantic import Field
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_gym.control.settings import COSTS_OF_VIOLATIONS
from d2d_gym.demand.settings import COST_OF_OWED_RATES
from d2d_gym.errors import InputError, known_name
from d2d_gym.tasks.settings import TaskSettings

from ..recipe import Constraint
from ..sb3.learner import Sb3Learner
from .recipe import GraphPpo

LACKING_SHARE = 0.05
"""By default the groups that are owed a rate may lack this share of it, on average."""


class LagrangianGraphPpo(GraphPpo):
    """A step is one block, and is paid its reward less the multiplier times its cost."""

    cost: str | None = None
    """The key of the cost in `info`. None is `cost_min_rate` where rates are owed, and `cost` elsewhere."""
    cost_limit: float | None = None
    """The most that the cost's mean per block may be. Only `cost_min_rate` has a default."""
    multiplier_learning_rate: float = Field(1e-4, ge=0, le=1e6)
    """After each step of the environments, the multiplier grows by this times their mean cost above the limit."""
    max_multiplier: float = Field(0.25, ge=0, le=1e6)
    """A limit may be out of reach, and without a bound the reward would then count for nothing."""

    def constraint(self, settings: TaskSettings) -> Constraint:
        default = COST_OF_OWED_RATES if settings.owes_rates else "cost"
        cost = known_name("cost", self.cost or default, [*COSTS_OF_VIOLATIONS, *settings.reported_costs])
        if self.cost_limit is not None:
            return Constraint(cost, self.cost_limit)
        if cost != COST_OF_OWED_RATES:
            raise InputError(f"give the most that {cost} may be per block, as in -params cost_limit:0.1")
        owed_bps = settings.owed_bps(settings.blocks_from.size.groups)
        return Constraint(cost, LACKING_SHARE * int(np.count_nonzero(owed_bps)))

    def advice(self, settings: TaskSettings) -> str | None:
        if settings.chooses_backoffs:
            return "The limit is learned on ideal rates, so committed ones may break it; check the cost in the table"
        return super().advice(settings)

    def learner(self, settings: TaskSettings, seed: int, device: str, logger: Logger) -> Sb3Learner:
        constraint = self.constraint(settings)
        return _LagrangianLearner(_Priced(super().learner(settings, seed, device, logger).model, self, constraint))


class _Priced(VecEnvWrapper):
    """A model's environment, which charges each step for its cost and then moves the multiplier."""

    def __init__(self, model: BaseAlgorithm, recipe: LagrangianGraphPpo, constraint: Constraint) -> None:
        assert model.env is not None
        super().__init__(model.env)
        self.model = model
        self._recipe = recipe
        self._constraint = constraint
        self.multiplier = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        key, limit = self._constraint
        costs = np.array([info[key] for info in infos])
        charged = (rewards - self.multiplier * costs).astype(np.float32)
        ascended = self.multiplier + self._recipe.multiplier_learning_rate * (costs.mean() - limit)
        self.multiplier = float(np.clip(ascended, 0, self._recipe.max_multiplier))
        self.model.logger.record("train/multiplier", self.multiplier)
        self.model.logger.record_mean(f"rollout/{key}", costs.mean())
        return observations, charged, dones, infos


class _LagrangianLearner(Sb3Learner):
    def __init__(self, priced: _Priced) -> None:
        priced.model.set_env(priced)
        super().__init__(priced.model, native=True)
        self._priced = priced

    def training_state(self) -> dict[str, Any]:
        return super().training_state() | {"multiplier": self._priced.multiplier}

    def restore(self, training_state: dict[str, Any]) -> None:
        super().restore(training_state)
        self._priced.multiplier = training_state["multiplier"]
