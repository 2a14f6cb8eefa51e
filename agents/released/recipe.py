"""The algorithm `graph`, which released programs train, resume and load by that name."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from d2d_baselines.power.fixed_point import Workspace
from d2d_baselines.power.members import Members
from d2d_baselines.search.local_search import local_search, settle_exactly
from d2d_gym.envs.policy import Policy
from d2d_gym.problem.instance import Instance
from d2d_gym.support.streams import first_state
from d2d_gym.tasks.settings import TaskSettings
from d2d_gym.tasks.task import Task

from ..gnn.agent import GnnAgent, Polish
from ..gnn.decoding import TEMPERATURES, Batch, Decoder, exact_batch, own_allocation
from ..gnn.feedback import Feedback
from ..gnn.forecasting.decoding import discounted
from ..gnn.training import GnnLearner, GnnRecipe
from .network import GraphNetwork, graph_of
from .objectives import with_own_powers, with_power_control


@dataclass(frozen=True)
class GraphDecoder(Decoder):
    proposal_temperature = 3.0

    smoothing: float

    def read(self, instance: Instance) -> Batch:
        return exact_batch(instance, lambda _forms: graph_of(instance, self.smoothing))

    def search(
        self, work: Workspace, lists: Members, proposals: np.ndarray, moves_per_group: float, has_cu: np.ndarray
    ) -> Members:
        moves = round(moves_per_group * len(proposals))
        return local_search(work, lists, moves, first_state(0), settle_exactly, proposals, TEMPERATURES)


class GraphRecipe(GnnRecipe):
    smoothing: float = Field(0.0, ge=0, le=1)
    """How far the network's view of a gain is drawn toward its mean over the channels."""
    powers: Literal["power-control", "own"] = "power-control"
    """Whose powers a sampled allocation is judged with."""
    cu_violation_cost: float = Field(0.0, ge=0)
    """What a CU's violation costs in bit/s/Hz, on top of the channel's lost rate. It applies with own powers."""
    switch_discount: float = Field(1.0, ge=0, le=1)
    """The share of a switch's cost that is charged to its block. A better channel goes on paying in later ones."""
    polish: Polish = "search"
    moves_per_group: float = Field(10.0, ge=0, le=1e6)

    def network(self, settings: TaskSettings) -> GraphNetwork:
        return GraphNetwork(self.width, self.layers, self.heads)

    def agent(self, network: Any, settings: TaskSettings, env: Any = None) -> Policy:
        return Policy(GnnAgent(network, GraphDecoder(self.smoothing), self.polish, self.moves_per_group), env)

    def sample(self, learner: GnnLearner, task: Task) -> Feedback:
        seen, actual = task.source.known.copy(), task.source.actual
        output = learner.network(graph_of(seen, self.smoothing, learner.device))
        choices, channel = output.sample()
        if self.powers == "own":
            judged = with_own_powers(discounted(actual, self.switch_discount), output, channel, self.cu_violation_cost)
        else:
            judged = with_power_control(actual, output, channel)
        if task.settings.blocks_interact:
            task.play(own_allocation(seen, channel, output.shares()))
        return Feedback(choices, *judged)
