"""One block's channels and SINRs, for given values of the amounts that each group may send."""

import numpy as np

from ..problem.allocation import Allocation
from ..problem.channel import Problem, problem_of
from ..problem.instance import Instance
from ..problem.normalised import Normalised, normalise
from ..problem.targets import Targets, protected_only, read_targets, scratch_for
from ..support.compiled import kernel, lean
from ..support.streams import first_state
from ..support.threads import in_parts
from .levels import TRIALS, Levels, anneal_levels, useful_levels
from .sending import Sending, admit_all, relative_weights, sending_in, sending_of, sinr_for, use_leftover

_PARTS = (20, 10, 4)
"""The oldest packet may be sent in twentieths, the next in tenths and the third in quarters."""
AMOUNTS = 2 + sum(_PARTS)
"""With nothing as the first, and the whole backlog as the last."""
_TEMPERATURES = 0.15, 0.01
_MOVES_PER_DEMAND = 20
_RANDOM_STATE = first_state(0)


@lean
def fill_amounts(in_order: np.ndarray, amounts: np.ndarray) -> None:
    """The bits that one queue may send, from the least up."""
    packet, place, total = 0, 1, 0.0
    for bits in in_order:
        if bits > 0:
            for part in range(_PARTS[packet] if packet < len(_PARTS) else 0):
                amounts[place] = total + bits * ((part + 1) / _PARTS[packet])  # the last is exactly whole
                place += 1
            packet, total = packet + 1, total + bits
    amounts[0] = 0.0
    for rest in range(place, AMOUNTS):
        amounts[rest] = total


@kernel
def _levels(form: Normalised, sending: Sending, amounts: np.ndarray, value: np.ndarray) -> Levels:
    """A CU has one level, its threshold."""
    shape = len(form.capacity), form.weight.shape[1], AMOUNTS
    sinr, level_value = np.zeros(shape), np.zeros(shape)
    for k in range(shape[0]):
        for g in range(len(amounts)):
            for level in range(AMOUNTS if form.capacity[k] else 0):
                if value[g, level] > 0:
                    sinr[k, form.protected + g, level] = sinr_for(form, sending, k, g, amounts[g, level])
                    level_value[k, form.protected + g, level] = value[g, level]
    return useful_levels(form, sinr, level_value)


@kernel
def plan(
    form: Normalised, sending: Sending, amounts: np.ndarray, value: np.ndarray, first_bits: np.ndarray, moves: int
) -> tuple[Levels, Targets]:
    """`amounts` and their `value` are [G, AMOUNTS]. Annealing starts from the groups that fit with `first_bits` [G]."""
    levels, targets, scratch = _levels(form, sending, amounts, value), protected_only(form, TRIALS), scratch_for(form)
    admit_all(form, sending, targets, first_bits, scratch)
    targets = anneal_levels(form, levels, targets, moves, _TEMPERATURES, _RANDOM_STATE.copy(), scratch)
    use_leftover(form, sending, targets, scratch)
    return levels, targets


@kernel
def _meet(
    first: int,
    last: int,
    problem: Problem,
    batch: Sending,
    demand_bits: np.ndarray,
    weights: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    amounts, value = np.empty((demand_bits.shape[1], AMOUNTS)), np.empty((demand_bits.shape[1], AMOUNTS))
    for b in range(first, last):
        form, sending, asking = normalise(problem, b), sending_in(batch, b), np.count_nonzero(demand_bits[b])
        typical_bits = sending.oldest_bits.sum() / np.count_nonzero(sending.oldest_bits)
        for g, demand in enumerate(demand_bits[b]):
            fill_amounts(sending.in_order[g], amounts[g])
            for level in range(AMOUNTS):
                amounts[g, level] = max(amounts[g, level], demand)
                value[g, level] = weights[b, g] * np.sqrt(amounts[g, level] / typical_bits) if demand else 0.0
        targets = plan(form, sending, amounts, value, demand_bits[b], _MOVES_PER_DEMAND * int(asking))[1]
        read_targets(form, targets, scratch_for(form), out[0][b], out[1][b], out[2][b])


def meet_demands(instance: Instance, demand_bits: np.ndarray, threads: int | None = 1) -> Allocation:
    """The solver of the demand mode, which docs/traffic.md describes."""
    out = Allocation.cellular_only(instance)
    given = problem_of(instance), sending_of(instance), demand_bits, relative_weights(instance)
    parts, work = (out.channel, out.group_power_w, out.cu_power_w), 30 * instance.size.gains
    in_parts(lambda rows: _meet(rows.start, rows.stop, *given, parts), len(instance), work, threads)
    return out
