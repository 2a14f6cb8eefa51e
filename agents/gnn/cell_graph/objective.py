"""The marginal gain of each choice and the gradient in each power, on a network's true gains.

On a channel a cell earns P(CU) × (its CU's rate + Σ P(group) × that group's rate), less the costs of violations.
Each P is a smooth step at the link's threshold. Rates are in bit/s/Hz.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.network_form import sender_of
from d2d_gym.problem.normalised import Normalised
from d2d_gym.support.compiled import inlined, kernel, lean
from d2d_gym.support.float32 import log32

_SHORTFALL_COST = 0.5
"""The cost of each neper that a CU lacks. Far below the threshold the step is flat, and would teach nothing."""
_GROUP_VIOLATION_COST = 0.5
"""Without this cost, a group that has no hope would stay on at a faint power."""
_ABSENT_WEIGHT = 0.05
"""A group must also learn its power on the channels that it is not on, or moving there will never seem to pay."""
_BITS = 1 / math.log(2)


class Goal(NamedTuple):
    neighbour_weight: float
    """What another cell's earnings count for, beside a cell's own."""
    cu_violation_cost: float
    steepness: int = 5
    """P = 1 / (1 + (threshold / SINR) to this power)."""


class _State(NamedTuple):
    """One channel with some links on. Arrays have a place per link; `value` and `earned` one per cell."""

    cell: np.ndarray
    row: np.ndarray
    heard: np.ndarray
    """The noise and interference at the link's worst receiver, which is `row`."""
    met: np.ndarray
    slope: np.ndarray
    """The slope of its cell's value in the link's log SINR."""
    earned: np.ndarray
    value: np.ndarray
    steepness: int


@inlined
def _hear(form: Normalised, k: int, i: int, heard: np.ndarray, j: int, more: float, state: _State) -> None:
    state.heard[i] = 0.0
    for row in range(form.first[i], form.first[i + 1]):
        total = max(heard[row] + more * form.cross[k, j, row], form.noise[k, row])
        if total > state.heard[i]:
            state.heard[i], state.row[i] = total, row


@lean
def _evaluate(
    form: Normalised, k: int, on: np.ndarray, share: np.ndarray, heard: np.ndarray, j: int, more: float, at: _State
) -> None:
    """Fill `at`, but for the CUs' steps, for the links `on`. Link j adds `more` of its power to what is `heard`."""
    for i in on:
        _hear(form, k, i, heard, j, more, at)
        sinr = share[i] / at.heard[i]
        rate = form.weight[k, i] * _BITS * log32(np.float32(1 + min(sinr, form.cap[k, i], 1e30)))
        at.met[i] = met = 1 / (1 + min(form.threshold[k, i] / sinr, 1e6) ** at.steepness)
        at.slope[i] = form.weight[k, i] * _BITS * sinr / (1 + sinr) * (sinr < form.cap[k, i])
        if i < form.protected:
            at.earned[i], at.value[i] = rate, 0.0
        else:
            at.earned[at.cell[i]] += met * rate
            at.value[at.cell[i]] -= _GROUP_VIOLATION_COST * (1 - met)
            at.slope[i] = at.met[at.cell[i]] * met * (at.slope[i] + at.steepness * (1 - met) * rate)
            at.slope[i] += _GROUP_VIOLATION_COST * at.steepness * met * (1 - met)


@lean
def _protect_cus(at: _State, cost: float) -> None:
    for n in range(at.value.size):
        met = at.met[n]
        at.value[n] += met * at.earned[n] - cost * (1 - met) + _SHORTFALL_COST / at.steepness * math.log(met)
        at.slope[n] = met * at.slope[n] + (1 - met) * (at.steepness * met * (at.earned[n] + cost) + _SHORTFALL_COST)


@lean
def _value_to(cell: int, at: _State, goal: Goal) -> float:
    return goal.neighbour_weight * at.value.sum() + (1 - goal.neighbour_weight) * at.value[cell]


@lean
def _gradient(form: Normalised, k: int, on: np.ndarray, share: np.ndarray, j: int, at: _State, goal: Goal) -> float:
    """The gradient of the objective of link j's cell, in j's log power."""
    harm = 0.0
    for i in on:
        weight = 1.0 if at.cell[i] == at.cell[j] else goal.neighbour_weight
        harm += weight * at.slope[i] * form.cross[k, j, at.row[i]] / at.heard[i]
    return at.slope[j] - share[j] * harm


@kernel
def _empty_state(form: Normalised, steepness: int) -> _State:
    cells, links = form.protected, form.weight.shape[1]
    cell, per_link, per_cell = np.empty(links, np.int64), np.empty((3, links)), np.empty((2, cells))
    for i in range(links):
        cell[i] = sender_of(i, cells, links // cells - 1)[0]
    return _State(
        cell, np.empty(links, np.int64), per_link[0], per_link[1], per_link[2], per_cell[0], per_cell[1], steepness
    )


@kernel
def smooth_objective(
    form: Normalised, channel: np.ndarray, share: np.ndarray, goal: Goal
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each link's marginal gain on each channel, the gradient in its log power there, and the value per cell.

    `channel` has the groups' channels, and `share` [C, link] has all links' powers.
    """
    added, gradient, total = np.zeros(share.shape), np.zeros(share.shape), 0.0
    now, trial = _empty_state(form, goal.steepness), _empty_state(form, goal.steepness)
    cells = form.protected
    for k in range(len(share)):
        on = np.append(np.arange(cells), cells + np.flatnonzero(channel == k))
        heard, with_one_more = form.noise[k].copy(), np.append(on, 0)
        for i in on:
            heard += share[k, i] * form.cross[k, i]
        _evaluate(form, k, on, share[k], heard, 0, 0.0, now)
        _protect_cus(now, goal.cu_violation_cost)
        total += now.value.mean()
        for i in on:
            gradient[k, i] = _gradient(form, k, on, share[k], int(i), now, goal)
        for j in range(cells, share.shape[1]):
            sign, with_one_more[-1] = -1 if channel[j - cells] == k else 1, j
            toggled = with_one_more if sign > 0 else on[on != j]
            _evaluate(form, k, toggled, share[k], heard, j, sign * share[k, j], trial)
            _protect_cus(trial, goal.cu_violation_cost)
            added[k, j] = sign * (_value_to(now.cell[j], trial, goal) - _value_to(now.cell[j], now, goal))
            if sign > 0:
                gradient[k, j] = _ABSENT_WEIGHT * _gradient(form, k, toggled, share[k], j, trial, goal)
    return added, gradient, total
