"""Playing a policy that knows nothing of queues on the groups that have a packet."""

from typing import Any

import numpy as np

from ..problem.allocation import Allocation, Allocator, checked
from ..problem.instance import Instance
from ..problem.limits import Terms, array_fields


def _terms_of(terms: Terms, groups: np.ndarray, receivers: np.ndarray) -> Terms:
    kept = {field: receivers if field == "noise_w" else groups for field in array_fields(terms) if field[:3] != "cu_"}
    changed: dict[str, Any] = {field: getattr(terms, field).take(index, axis=1) for field, index in kept.items()}
    return terms._replace(**changed) if changed else terms


def with_groups(instance: Instance, groups: np.ndarray) -> Instance:
    """The problem that is left with only these groups, and no queues."""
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
    )


def on_waiting_groups(allocate: Allocator, instance: Instance) -> Allocation:
    if instance.queues is None:
        return allocate(instance)
    out = Allocation.cellular_only(instance)
    for b, waiting in enumerate(instance.queues.waiting):
        if (groups := np.flatnonzero(waiting)).size:
            part = with_groups(instance[b], groups)
            chosen = checked(allocate(part), part)
            out.channel[b, groups], out.group_power_w[b, groups] = chosen.channel[0], chosen.group_power_w[0]
            out.cu_power_w[b] = chosen.cu_power_w[0]
    return out
