"""QMIX and VDN, from TorchRL's mixers, loss, exploration and replay buffer."""

import logging
from collections.abc import Iterator

import numpy as np
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictModuleBase, TensorDictSequential
from torch import Tensor, nn
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.modules import EGreedyModule, QMixer, QValueModule, SafeSequential, VDNMixer
from torchrl.objectives import SoftUpdate
from torchrl.objectives.multiagent import QMixerLoss

from .learner import MarlLearner
from .torchrl_env import ACTION, AGENTS, OBSERVATION, REWARD

_ACTION_VALUES = (AGENTS, "action_value")
_CHOSEN_VALUE = (AGENTS, "chosen_action_value")
_REPLAYED = (OBSERVATION, ACTION, *(("next", key) for key in (OBSERVATION, "reward", "done", "terminated")))


class _Dueling(nn.Module):
    """An action's value is the actor's score plus a value of the observation, which no choice depends on."""

    def __init__(self, actor: nn.Module, value: nn.Module) -> None:
        super().__init__()
        self.actor = actor
        self.value = value

    def forward(self, observations: Tensor) -> Tensor:
        return self.actor(observations) + self.value(observations)


class Learner(MarlLearner):
    def new_critic(self) -> nn.Module:
        self.check_memory("buffer_size", self.recipe.buffer_size)
        mixer = VDNMixer(self.n_agents, "cpu")
        if self.recipe.mixer == "qmix":
            mixer = QMixer((self.n_agents, self.observation_size), self.recipe.mixer_width, self.n_agents, "cpu")
        return nn.ModuleDict({"value": self.value_network(centralized=False), "mixer": mixer})

    def prepare(self) -> TensorDictModuleBase:
        recipe, value, mixer = self.recipe, self.critic.get_submodule("value"), self.critic.get_submodule("mixer")
        greedy = SafeSequential(
            TensorDictModule(_Dueling(self.network, value), [OBSERVATION], [_ACTION_VALUES]),
            QValueModule("categorical", _ACTION_VALUES, out_keys=[ACTION, _ACTION_VALUES, _CHOSEN_VALUE]),
        )
        mixed = [_CHOSEN_VALUE, OBSERVATION] if mixer.needs_state else [_CHOSEN_VALUE]
        self.loss = QMixerLoss(
            greedy, TensorDictModule(mixer, mixed, ["chosen_action_value"]), action_space="categorical"
        )
        self.loss.make_value_estimator(gamma=recipe.gamma)
        self.targets = SoftUpdate(self.loss, tau=recipe.tau)
        logging.getLogger("torchrl").setLevel(logging.WARNING)  # it would announce the storage
        storage = LazyTensorStorage(recipe.buffer_size, device=self.device)
        self.replay = ReplayBuffer(storage=storage, batch_size=recipe.batch_size)
        self.exploration = EGreedyModule(self.env.full_action_spec_unbatched, action_key=ACTION, device=self.device)
        self._set_exploration()
        return TensorDictSequential(greedy, self.exploration)

    def _set_exploration(self) -> None:
        recipe = self.recipe
        ends = recipe.exploration_initial_eps, recipe.exploration_final_eps
        self.exploration.eps.fill_(float(np.interp(self.progress, (0, recipe.exploration_fraction), ends)))

    def losses(self, rollout: TensorDict) -> Iterator[dict[str, Tensor]]:
        rollout["next", "reward"] = rollout["next", REWARD][..., 0, :]  # all agents have the same
        self.replay.extend(rollout.select(*_REPLAYED).reshape(-1))
        for _ in range(self.recipe.gradient_steps):
            yield {"loss": self.loss(self.replay.sample())["loss"]}
            self.targets.step()
        self._set_exploration()
