"""Every set of links that can share a channel, each with an upper bound on its rate.

A set is a bit mask over the links of a Pool: first the protected links, and then its groups.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.co_channel import Links, select
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import kernel

from ..power.links import can_earn
from .relaxation import relax, shrink

MOST_LINKS = 63
_WORK_PER_CALL = 500_000
"""Sets times gains in one call of a kernel: some tens of milliseconds, after which the clock is read."""


class Pool(NamedTuple):
    """The links that sets on channel k are made of."""

    form: Normalised
    k: int
    links: np.ndarray
    """Their indices in `form`."""
    floor: np.ndarray
    """The least log SINR of each when it is on."""


def sets_per_call(pool: Pool) -> int:
    rows = int(np.diff(pool.form.first)[pool.links].sum())
    return max(1, _WORK_PER_CALL // (rows * pool.links.size))


@kernel
def unpack(pool: Pool, mask: int) -> tuple[np.ndarray, Links, np.ndarray, np.ndarray]:
    """The members of a set, their problem, and the box that holds all their log SINRs."""
    members, box, count = np.empty(pool.links.size, np.int64), np.empty((2, pool.links.size)), 0
    for bit, link in enumerate(pool.links):
        if mask >> bit & 1:
            cap = pool.form.cap[pool.k, link]
            members[count], box[0, count], box[1, count] = (
                link,
                pool.floor[bit],
                math.log(cap) if cap < math.inf else cap,
            )
            count += 1
    return members[:count], select(pool.form, pool.k, members[:count]), box[0, :count], box[1, :count]


@kernel
def _extend(pool: Pool, masks: np.ndarray, options: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add each link of `options` to its set. Returns the feasible sets, their own options, and their bounds."""
    room = masks.size * pool.links.size
    grown, later, upper, count = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), 0
    for parent in range(masks.size):
        fitting = 0
        for link in range(pool.links.size - 1, -1, -1):
            if options[parent] >> link & 1:
                grown[count], later[count] = masks[parent] | 1 << link, fitting
                _, some, low, high = unpack(pool, grown[count])
                upper[count] = shrink(some, low, high)[0]
                if upper[count] > -math.inf:
                    fitting |= 1 << link
                    count += 1
    return grown[:count].copy(), later[:count].copy(), upper[:count].copy()


def feasible_sets(pool: Pool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks and bounds, a batch at a time. A set is tried only if two of its subsets are feasible."""
    form, k, links, _ = pool
    earns = [can_earn(form, k, link) for link in links]
    masks, upper = np.zeros(1, np.int64), np.zeros(1)
    for bit in range(form.protected):
        needed = form.threshold[k, bit] > 0
        grown, _, bounds = _extend(pool, masks, np.full(masks.size, int(earns[bit] or needed) << bit))
        masks, upper = (grown, bounds) if needed else (np.append(grown, masks), np.append(bounds, upper))
    yield masks[masks > 0], upper[masks > 0]
    options = np.full(masks.size, sum(1 << bit for bit in range(form.protected, links.size) if earns[bit]))
    per_call = sets_per_call(pool)
    for _ in range(form.capacity[k]):
        masks, options = masks[options != 0], options[options != 0]
        if not masks.size:
            return
        parts = []
        for at in range(0, masks.size, per_call):
            grown, later, upper = _extend(pool, masks[at : at + per_call], options[at : at + per_call])
            parts.append((grown, later))
            yield grown, upper
        masks, options = map(np.concatenate, zip(*parts, strict=True))


@kernel
def relax_sets(pool: Pool, masks: np.ndarray, enough: np.ndarray, tolerance: float) -> np.ndarray:
    """Each set's bound from its convex relaxation, which stops early at `enough`."""
    upper = np.empty(masks.size)
    for n in range(masks.size):
        _, some, low, high = unpack(pool, masks[n])
        upper[n] = relax(some, low, high, enough[n], tolerance)[0]
    return upper


@kernel
def cost_of(masks: np.ndarray, protected: int, price: np.ndarray) -> np.ndarray:
    """The sum of `price` [G] over each set's groups."""
    cost = np.zeros(masks.size)
    for n in range(masks.size):
        for g in range(price.size):
            cost[n] += price[g] * (masks[n] >> (protected + g) & 1)
    return cost
