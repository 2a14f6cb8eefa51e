"""Simulated annealing over the groups' channels, with the powers of every trial re-optimised."""

import math

import numpy as np
from pydantic import Field

from d2d_gym.allocation import MIN_SHARE, OFF, Allocation
from d2d_gym.instance import Instance
from d2d_gym.radio.streams import Streams, fill_raw, unit_float
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.feasible_powers import placing_order

from .power.fixed_point import (
    HOPELESS,
    NOBODY,
    Cell,
    Tenants,
    append,
    cells,
    copy_list,
    iterate,
    lone_cus,
    read_lists,
    settle,
)

TRIAL_ROUNDS = 8
SETTLING_ROUNDS = 30
_EFFORT_FOR_RESTARTS = 0.05
_MOVES_PER_PAIR = 1000
"""At an effort of 1, for each pair of a channel and a group."""
_MOVES_PER_RUN = 330
"""Likewise: past this many, more runs do better than a longer one."""
_HOT, _COLD = 1.5, 0.3
_GIVE_UP_BITS = 1.5
_MEMORY = 2**15
_MEMORY_DOUBT = 0.1
"""How much better, in bit/s/Hz, a list may prove than it did when last tried."""
_MOST_GAIN = 1e3
_SILENT = 100 * MIN_SHARE


@kernel
def try_change(cell: Cell, lists: Tenants, k: int, at: int, leaving: int, joining: int, needed: float) -> float:
    """Put in list `at` what channel k would be with one node gone and another added, and return the change in value.

    Work stops early on a trial whose change is clearly below `needed`.
    """
    copy_list(lists, k, at, leaving)
    if joining != NOBODY:
        append(lists, at, joining, 0.0)
    give_up_below = lists.value[k] + needed - _GIVE_UP_BITS
    iterate(cell, k, lists, at, TRIAL_ROUNDS, give_up_below)
    if cell.threshold[0] == 0:  # a CU with no threshold is either heard or silenced, and iterating stays on its side
        flipped = len(lists.length) - 1
        copy_list(lists, at, flipped, NOBODY)
        lists.share[flipped, 0] = MIN_SHARE if lists.share[at, 0] > _SILENT else 1.0
        if iterate(cell, k, lists, flipped, TRIAL_ROUNDS, give_up_below) > lists.value[at]:
            copy_list(lists, flipped, at, NOBODY)
    return lists.value[at] - lists.value[k]


@kernel
def place_greedily(cell: Cell, lists: Tenants, order: np.ndarray) -> None:
    channels = len(cell.capacity)
    for g in order:
        best_k, best = OFF, 0.0
        for k in range(channels):
            change = try_change(cell, lists, k, channels, NOBODY, 1 + g, best)
            if change > best:
                best_k, best = k, change
                copy_list(lists, channels, channels + 1, NOBODY)
        if best_k != OFF:
            copy_list(lists, channels + 1, best_k, NOBODY)


@kernel
def _copy_all(source: Tenants, target: Tenants) -> None:
    for k in range(len(source.length)):
        target.length[k], target.value[k] = source.length[k], source.value[k]
        for i in range(source.length[k]):
            target.node[k, i], target.share[k, i] = source.node[k, i], source.share[k, i]
            target.multiplier[k, i] = source.multiplier[k, i]


@kernel
def _tag(k: int, node: int) -> np.uint64:
    """A hash of one node on one channel. The hash of a list is the XOR of its nodes'."""
    if node == NOBODY:
        return np.uint64(0)
    word = np.uint64((k << 32) + node + 1) * np.uint64(0x9E3779B97F4A7C15)
    return (word ^ (word >> np.uint64(29))) * np.uint64(0xD1342543DE82EF95)


@kernel
def anneal(
    cell: Cell, lists: Tenants, proposals: np.ndarray, moves: int, hot: float, cold: float, random_state: np.ndarray
) -> Tenants:
    """The best lists met in `moves` trials from `lists`, as the temperature falls from `hot` to `cold` bit/s/Hz.

    `proposals` is [G, 1+C], the relative odds of trying each group on each channel, with off first. Half the trials
    send a member of that channel the other way. A trial is skipped if the values remembered for its lists rule it out.
    """
    channels = len(cell.capacity)
    odds, where, tags = np.cumsum(proposals), np.full(1 + len(proposals), OFF), np.zeros(channels, np.uint64)
    total = 0.0
    for k in range(channels):
        total += lists.value[k]
        for i in range(lists.length[k]):
            where[lists.node[k, i]] = k
            tags[k] ^= _tag(k, lists.node[k, i])
    best, best_total = lone_cus(cell), total
    _copy_all(lists, best)
    memory_size = min(4 * moves + 1, _MEMORY)
    seen_tag, seen_value = np.zeros(memory_size, np.uint64), np.empty(memory_size)
    words, new_tag, hope = np.empty(2, np.uint64), np.empty(2, np.uint64), np.empty(2)
    draws = words.view(np.uint32)
    temperature, cooling = hot, (cold / hot) ** (1 / max(moves, 1))
    for _ in range(moves):
        temperature *= cooling
        node = source = target = OFF
        for _ in range(32):
            fill_raw(random_state, words)
            g, option = divmod(np.searchsorted(odds, unit_float(draws[0]) * odds[-1]), 1 + channels)
            node, source, target = 1 + g, where[1 + g], option - 1
            if source != target:
                break
        if source == target:
            continue
        other = NOBODY
        if target != OFF and lists.length[target] > 1 and draws[1] % 2:
            other = lists.node[target, 1 + draws[2] % (lists.length[target] - 1)]
        sides = ((source, node, other), (target, other, node))
        for side, (k, leaving, joining) in enumerate(sides):
            hope[side] = 0.0 if k == OFF else _MOST_GAIN
            if k != OFF:
                new_tag[side] = tags[k] ^ _tag(k, leaving) ^ _tag(k, joining)
                slot = (new_tag[side] >> np.uint64(32)) % np.uint64(memory_size)
                if seen_tag[slot] == new_tag[side]:
                    hope[side] = seen_value[slot] - lists.value[k] + _MEMORY_DOUBT
        needed = temperature * math.log(unit_float(draws[3]))
        for side, (k, leaving, joining) in enumerate(sides):
            if k != OFF and hope[0] + hope[1] > needed:
                hope[side] = try_change(cell, lists, k, channels + side, leaving, joining, needed - hope[1 - side])
                slot = (new_tag[side] >> np.uint64(32)) % np.uint64(memory_size)
                seen_tag[slot], seen_value[slot] = new_tag[side], lists.value[channels + side]
        if hope[0] + hope[1] > needed:
            for side, (k, _, joining) in enumerate(sides):
                if joining != NOBODY:
                    where[joining] = k
                if k != OFF:
                    total -= lists.value[k]
                    copy_list(lists, channels + side, k, NOBODY)
                    total += iterate(cell, k, lists, k, TRIAL_ROUNDS, HOPELESS)
                    tags[k] = new_tag[side]
            if total > best_total:
                best_total = total
                _copy_all(lists, best)
    return best


class Search(Validated):
    """The anytime solver. Its time grows with `effort`, and its result depends on instance and seed alone."""

    effort: float = Field(1.0, ge=0, le=1e6)
    seed: int = Field(0, ge=0)

    def __call__(self, instance: Instance) -> Allocation:
        channels, groups, _ = instance.size
        runs = max(1, round(self.effort * _MOVES_PER_PAIR / _MOVES_PER_RUN))
        moves = round(self.effort * _MOVES_PER_PAIR * channels * groups / runs)
        out, proposals, random = Allocation.cellular_only(instance), np.ones((groups, 1 + channels)), Streams(1)
        random.seed(0, self.seed)
        for b, (cell, order) in enumerate(zip(cells(instance), placing_order(instance), strict=True)):
            best, state = -1.0, random.states[0].copy()
            for _ in range(runs):
                lists = lone_cus(cell)
                place_greedily(cell, lists, order)
                lists = anneal(cell, lists, proposals, moves, _HOT, _COLD, state)
                if (rate := settle(cell, lists, SETTLING_ROUNDS, self.effort >= _EFFORT_FOR_RESTARTS)) > best:
                    best = rate
                    read_lists(lists, instance.limits, out.channel[b], out.group_power_w[b], out.cu_power_w[b])
        return out
