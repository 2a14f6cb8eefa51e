"""Every set of links that can share a channel, each with an upper bound on its rate.

A set is a bit mask: bit 0 is the CU, and bit 1+g is group g. `floor` holds the least log SINR of a link that is on.
"""

import math
from collections.abc import Iterator

import numpy as np

from d2d_gym.support.compiled import kernel

from ..power.links import Links, select
from .relaxation import relax, shrink

MOST_GROUPS = 62
_WORK_PER_CALL = 500_000
"""Sets times gains in one call of a kernel: some tens of milliseconds, after which the clock is read."""


def sets_per_call(links: Links) -> int:
    return max(1, _WORK_PER_CALL // links.cross.size)


@kernel
def unpack(links: Links, floor: np.ndarray, mask: int) -> tuple[np.ndarray, Links, np.ndarray, np.ndarray]:
    """The members of a set, their problem, and the box that holds all their log SINRs."""
    members, low, count = np.empty(floor.size, np.int64), np.empty(floor.size), 0
    for link in range(floor.size):
        if mask >> link & 1:
            members[count], low[count] = link, floor[link]
            count += 1
    return members[:count], select(links, members[:count]), low[:count], np.full(count, math.inf)


@kernel
def _extend(
    links: Links, floor: np.ndarray, masks: np.ndarray, options: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add each link of `options` to its set. Returns the feasible sets, their own options, and their bounds."""
    room = masks.size * floor.size
    grown, later, upper, count = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), 0
    for parent in range(masks.size):
        fitting = 0
        for link in range(floor.size - 1, -1, -1):
            if options[parent] >> link & 1:
                grown[count], later[count] = masks[parent] | 1 << link, fitting
                _, some, low, high = unpack(links, floor, grown[count])
                upper[count] = shrink(some, low, high)[0]
                if upper[count] > -math.inf:
                    fitting |= 1 << link
                    count += 1
    return grown[:count].copy(), later[:count].copy(), upper[:count].copy()


def feasible_sets(links: Links, floor: np.ndarray, most_groups: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks and bounds, a batch at a time. A set is tried only if two of its subsets are feasible."""
    audible = np.maximum.reduceat(links.noise, links.first[:-1]) < math.inf
    groups = sum(1 << link for link in range(1, floor.size) if audible[link])
    empty = np.zeros(1, np.int64)
    masks, _, upper = _extend(links, floor, empty, empty + int(audible[0]))
    yield masks, upper
    if links.threshold[0] == 0:
        masks = np.append(masks, empty)
    options = np.full(masks.size, groups)
    per_call = sets_per_call(links)
    for _ in range(most_groups):
        masks, options = masks[options != 0], options[options != 0]
        if not masks.size:
            return
        parts = []
        for at in range(0, masks.size, per_call):
            grown, later, upper = _extend(links, floor, masks[at : at + per_call], options[at : at + per_call])
            parts.append((grown, later))
            yield grown, upper
        masks, options = map(np.concatenate, zip(*parts, strict=True))


@kernel
def relax_sets(links: Links, floor: np.ndarray, masks: np.ndarray, enough: np.ndarray, tolerance: float) -> np.ndarray:
    """Each set's bound from its convex relaxation, which stops early at `enough`."""
    upper = np.empty(masks.size)
    for n in range(masks.size):
        _, some, low, high = unpack(links, floor, masks[n])
        upper[n] = relax(some, low, high, enough[n], tolerance)[0]
    return upper


@kernel
def cost_of(masks: np.ndarray, price: np.ndarray) -> np.ndarray:
    """The sum of `price` [G] over each set's groups."""
    cost = np.zeros(masks.size)
    for n in range(masks.size):
        for g in range(price.size):
            cost[n] += price[g] * (masks[n] >> (1 + g) & 1)
    return cost
