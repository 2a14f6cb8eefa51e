"""The one type of policy: a map from a problem to an allocation, with the `predict` of Stable-Baselines3."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..control.neighbourhoods import Neighbourhoods
from ..control.sensing import Sensed
from ..demand.waiting import on_waiting_groups
from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.network import Network
from ..tasks.needs import Need, check_needs, needs_of
from ..tasks.settings import PACKETS_ON_TIME, PAYLOADS_DELIVERED, QOS_RATE, WEIGHTED_RATE, TaskSettings
from .acting import Actor, act_alone, act_from_observation, tasks_of


class Scheme:
    """The base of the package's own maps from a problem to an allocation, which declare what they need and optimise.

    What it is called with follows from its needs: an `Instance`, a `Network`, the agents' `Neighbourhoods`, what the
    groups have `Sensed`, or one observation per agent, for which it returns their actions.
    One that optimises neither packets nor payloads is shown only the groups that have something to send.
    """

    needs: ClassVar[tuple[Need, ...]] = ()
    optimises: ClassVar[tuple[str, ...]] = (QOS_RATE, WEIGHTED_RATE)
    rate_chooser: ClassVar[type["Wrapper"] | None] = None
    """The wrapper that gives its links their back-offs where rates are committed, if it leaves that to another."""

    def __call__(self, problem: Any, /) -> Any:
        raise NotImplementedError

    def for_backlog(self, problem: Instance | Network) -> Allocation:
        """The allocation for a problem in which some groups may have nothing to send."""
        if {PACKETS_ON_TIME, PAYLOADS_DELIVERED} & {*self.optimises}:
            return self(problem)
        return on_waiting_groups(self, problem)

    def for_task(self, settings: TaskSettings) -> "Scheme":
        """The scheme as it plays this task, to which it may be fitted or tuned."""
        return self

    def ignores_weights(self, settings: TaskSettings) -> bool:
        """Whether, whatever it optimises elsewhere, it plays this task as if all links weighed the same."""
        return False

    def for_observations(self) -> "Scheme":
        """The scheme as it plays problems that were read from observations, where no task is known."""
        return self


@dataclass(frozen=True)
class Wrapper(Scheme):
    """A scheme that changes the problem that another is shown."""

    inner: Scheme

    @property
    def needs(self) -> tuple[Need, ...]:  # type: ignore[override]
        return self.inner.needs

    @property
    def optimises(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.inner.optimises

    @property
    def rate_chooser(self) -> type["Wrapper"] | None:  # type: ignore[override]
        return self.inner.rate_chooser

    def shown(self, instance: Instance) -> Instance:
        raise NotImplementedError

    def __call__(self, instance: Instance) -> Allocation:
        """The inner scheme's allocation, without any bound that it has proven for the changed problem."""
        allocation = self.inner(self.shown(instance))
        return Allocation(
            allocation.channel, allocation.group_power_w, allocation.cu_power_w, backoff_db=allocation.backoff_db
        )

    def for_task(self, settings: TaskSettings) -> Scheme:
        return replace(self, inner=self.inner.for_task(settings))


class Policy:
    """A map from `Instance` to `Allocation`, with the `predict` method of Stable-Baselines3.

    `policy(instance)` gives an allocation, and `policy.predict(observation)` gives an action.

    Args:
        allocate: Maps an `Instance` of B problems to an `Allocation` of B rows.
        env: The environment that `predict` acts in, which may be wrapped or a vector environment. The full and dict
            observations of one cell describe themselves, so with them the default action mode needs none. Other modes,
            and tasks with `sequential`, `agents` or `cells`, need it.
    """

    _optimises: tuple[str, ...] | None = None
    _reference: str | None = None
    """The name and options of the reference policy that it is, once it has been tuned for a task."""
    _actor: Callable[[Any], Any] | None = None

    def __init__(self, allocate: Callable[[Any], Any], env: Any = None) -> None:
        self.allocate = allocate
        if isinstance(allocate, Policy) and Need.LOCAL_OBSERVATION in allocate.needs:
            self.allocate = allocate.allocate
        if isinstance(self.allocate, Scheme):
            self._optimises = self.allocate.optimises
        if env is None:
            return
        fitted = for_task(self, tasks_of(env)[0].settings)
        if Need.LOCAL_OBSERVATION in fitted.needs:
            self._actor = fitted._act
        else:
            self.allocate = fitted.allocate
            self._actor = Actor(fitted._allocation, fitted.needs, env)

    @property
    def needs(self) -> tuple[Need, ...]:
        """What it needs of a task, which `evaluate` checks. A map of your own needs nothing."""
        return tuple(needs_of(self.allocate))

    def __call__(self, instance: Any, state: Any = None, episode_start: Any = None) -> Any:
        """The allocation for a batch of instances, which is checked first. It does not see what their `csi_mask` hides.

        Given observations, as imitation libraries call an expert, it returns what `predict` does.
        """
        if isinstance(instance, Neighbourhoods | Sensed):
            return self._allocation(instance)
        if not isinstance(instance, Instance | Network):
            return self.predict(instance, state, episode_start)
        if Need.LOCAL_OBSERVATION in self.needs:
            raise InputError("this policy reads an agent's observation, not an Instance; give it to evaluate")
        if isinstance(instance, Network) and Need.WHOLE_NETWORK not in self.needs:
            raise InputError("this policy plays each cell alone; for a map from Network, wrap it in CentralPolicy")
        problem = instance.checked()
        return self._allocation(problem.as_known() if isinstance(problem, Instance) else problem)

    def _allocation(self, problem: Any, allocate: Any = None) -> Allocation:
        allocate = allocate or self.allocate
        if isinstance(problem, Neighbourhoods | Sensed):
            return allocate(problem)
        if Need.MESSAGES in self.needs:
            raise InputError("this policy exchanges messages; give it to evaluate, or give it its environment")
        if Need.SENSING in self.needs:
            raise InputError(
                "this policy senses what the groups last sent; give it to evaluate, or give it its environment"
            )
        if Need.WHOLE_NETWORK in self.needs and not isinstance(problem, Network):
            raise InputError(f"this policy needs {Need.WHOLE_NETWORK.value}")
        return allocate.for_backlog(problem) if isinstance(allocate, Scheme) else allocate(problem)

    def predict(
        self,
        observation: Any,
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch of them.

        Args:
            observation: As the environment gave it. Where it does not describe the whole problem, it must be the
                current observation of `env`, from which the rest is read.
            state: Ignored.
            episode_start: Ignored.
            deterministic: Ignored.
            action_masks: Ignored.

        Returns:
            The action or actions, and `None` in place of a recurrent state.
        """
        return (self._actor or self._act)(observation), None

    def _act(self, observation: Any) -> Any:
        """The actions for observations that describe all that the policy needs."""
        if Need.LOCAL_OBSERVATION in self.needs:
            return act_alone(self.allocate, observation)
        scheme = self.allocate.for_observations() if isinstance(self.allocate, Scheme) else None
        return act_from_observation(lambda instance: self._allocation(instance, scheme), observation)


class CentralPolicy(Policy):
    """A policy that sees a whole `Network`, for a task with `cells`. Any other policy there plays each cell alone.

    Args:
        allocate: Maps a `Network` of B networks of N cells to an `Allocation` of `B*N` rows.
        env: The environment that `predict` acts in. Calling the policy on a network needs none.
    """

    def __init__(self, allocate: Callable[[Network], Allocation], env: Any = None) -> None:
        super().__init__(allocate, env)

    @property
    def needs(self) -> tuple[Need, ...]:
        """What it needs of a task, which includes several cells."""
        return Need.WHOLE_NETWORK, *super().needs

    def __call__(self, network: Any, state: Any = None, episode_start: Any = None) -> Any:
        """The allocation for a batch of networks, with a row per cell; or for observations, what `predict` returns."""
        return super().__call__(network, state, episode_start)


def for_task(policy: Any, settings: TaskSettings, name: str = "it") -> Any:
    """Any policy as it plays this task; or an error, which calls it `name`, if the task lacks what it needs."""
    check_needs(name, needs_of(policy), settings)
    if not (isinstance(policy, Policy) and isinstance(policy.allocate, Scheme)):
        return policy
    fitted, scheme = copy(policy), policy.allocate
    fitted.allocate = (scheme.rate_chooser(scheme) if scheme.rate_chooser else scheme).for_task(settings)
    return fitted
