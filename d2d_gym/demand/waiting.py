"""Playing a policy that knows nothing of queues or payloads on the groups that have something to send."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..problem.allocation import OFF, Allocation, checked
from ..problem.instance import Instance
from ..problem.limits import Terms, array_fields
from ..problem.network import Network


def _terms_of(terms: Terms, groups: np.ndarray, receivers: np.ndarray) -> Terms:
    kept = {field: receivers if field == "noise_w" else groups for field in array_fields(terms) if field[:3] != "cu_"}
    changed: dict[str, Any] = {field: getattr(terms, field).take(index, axis=1) for field, index in kept.items()}
    return terms._replace(**changed) if changed else terms


def with_groups(instance: Instance, groups: np.ndarray) -> Instance:
    """The problem that is left with only these groups, and no queues or payloads."""
    slots = instance.size.slots
    senders, receivers = np.append(0, 1 + groups), np.append(0, 1 + slots * groups[:, None] + np.arange(slots))

    def between(gains: np.ndarray) -> np.ndarray:
        return gains.take(senders, axis=-2).take(receivers, axis=-1)

    return Instance(
        between(instance.gains),
        instance.receivers.take(groups, axis=1),
        _terms_of(instance.limits, groups, receivers),
        None if instance.previous_channel is None else instance.previous_channel.take(groups, axis=1),
        _terms_of(instance.utility, groups, receivers),
        None if instance.past_gains is None else between(instance.past_gains),
        mean_gains=None if instance.mean_gains is None else between(instance.mean_gains),
        csi_mask=None if instance.csi_mask is None else between(instance.csi_mask),
    )


def on_waiting_groups(allocate: Callable[[Any], Allocation], problem: Instance | Network) -> Allocation:
    """The allocation that `allocate` gives where only the groups that have a packet or a payload can send."""
    if (backlog := problem.queues or problem.payloads) is None:
        return allocate(problem)
    waiting = backlog.waiting
    if isinstance(problem, Network) or problem.neighbours is not None or problem.payloads is not None:
        return _in_their_places(allocate, problem, waiting)
    out = Allocation.cellular_only(problem)
    for b in range(len(problem)):
        if (groups := np.flatnonzero(waiting[b])).size:
            part = with_groups(problem[b], groups)
            chosen = checked(allocate(part), part)
            out.channel[b, groups], out.group_power_w[b, groups] = chosen.channel[0], chosen.group_power_w[0]
            out.cu_power_w[b] = chosen.cu_power_w[0]
    return out


def _in_their_places(allocate: Callable[[Any], Allocation], problem: Any, waiting: np.ndarray) -> Allocation:
    """The whole batch in one call, in which idle groups keep their places and reach no receiver."""
    problem = replace(problem.copy(), queues=None)
    cell, group = np.nonzero(~waiting)
    for gains in [problem.gains] if problem.mean_gains is None else [problem.gains, problem.mean_gains]:
        if isinstance(problem, Network):
            gains[cell // problem.cells, cell % problem.cells, :, 1 + group, :, 1:] = 0
        else:
            gains[cell, :, 1 + group, 1:] = 0
    if isinstance(problem, Instance) and problem.past_gains is not None:
        problem.past_gains[cell, :, :, 1 + group, 1:] = 0
    chosen = allocate(problem)
    return Allocation(np.where(waiting, chosen.channel, OFF), chosen.group_power_w * waiting, chosen.cu_power_w)
