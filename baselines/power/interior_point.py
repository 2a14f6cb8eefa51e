"""Primal-dual Newton steps for the small convex programs of power control:

    maximise slope @ t   subject to   t[link of row] ≤ g[row](x),   low ≤ t ≤ high,   x ≤ most_x,

with every g concave. The caller evaluates g. A program has about ten variables and takes microseconds, and a proof
can need a million of them, so a general solver's set-up alone would cost a hundred times as much.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.support.compiled import inlined, kernel

_TO_BOUNDARY = 0.99
_LONGEST_MOVE = 4.0


class Iterate(NamedTuple):
    x: np.ndarray
    t: np.ndarray
    slack: np.ndarray
    """[M+3N]: of the M rows, then of low, high and most_x."""
    dual: np.ndarray
    """[M+3N], all positive."""


@kernel
def start(
    first: np.ndarray, x: np.ndarray, most_x: np.ndarray, g: np.ndarray, low: np.ndarray, high: np.ndarray, mu: float
) -> Iterate:
    """An iterate at `x`, which lies below `most_x`, where each slack times its dual is `mu`. Rows need not hold yet."""
    rows, count = g.size, x.size
    t, slack, dual = np.empty(count), np.empty(rows + 3 * count), np.empty(rows + 3 * count)
    for i in range(count):
        inset = min(mu, (high[i] - low[i]) / 2)
        t[i] = high[i] - inset
        for row in range(first[i], first[i + 1]):
            t[i] = min(t[i], g[row] - mu)
        t[i] = max(t[i], low[i] + inset)
        for row in range(first[i], first[i + 1]):
            slack[row] = max(g[row] - t[i], mu)
        slack[rows + i] = t[i] - low[i]
        slack[rows + count + i] = high[i] - t[i]
        slack[rows + 2 * count + i] = most_x[i] - x[i]
    for c in range(slack.size):
        dual[c] = mu / slack[c]
    return Iterate(x, t, slack, dual)


@inlined
def _solve(matrix: np.ndarray, vector: np.ndarray) -> bool:
    """Overwrite `vector` with the solution, from the lower triangle of a matrix. False unless positive definite."""
    count = vector.size
    for i in range(count):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
                vector[i] -= matrix[i, j] * vector[j]
            elif 0 < rest < math.inf:
                matrix[i, i] = 1 / math.sqrt(rest)
            else:
                return False
        vector[i] *= matrix[i, i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            vector[i] -= matrix[j, i] * vector[j]
        vector[i] *= matrix[i, i]
    return True


class _Newton(NamedTuple):
    """A direction, and what is kept while t is eliminated."""

    dx: np.ndarray
    dt: np.ndarray
    d_slack: np.ndarray
    d_dual: np.ndarray
    t_stiffness: np.ndarray
    coupling: np.ndarray
    """Row i: how t_i couples to x, which is through its own rows only."""


@inlined
def _barrier_weight(at: Iterate, first: np.ndarray, g: np.ndarray, residual: np.ndarray) -> float:
    """The slack times dual to aim at. It falls less while rows do not hold, which `residual` then shows."""
    gap = unmet = 0.0
    for c in range(at.slack.size):
        gap += at.slack[c] * at.dual[c]
    for i in range(at.t.size):
        for row in range(first[i], first[i + 1]):
            residual[row] = g[row] - at.t[i] - at.slack[row]
            unmet += at.dual[row] * max(-residual[row], 0.0)
    return min(0.1 * gap + 0.3 * unmet, 0.8 * gap) / at.slack.size


@inlined
def _add_link(
    at: Iterate, i: int, first: np.ndarray, mu: float, jacobian: np.ndarray, curvature: np.ndarray, newton: _Newton
) -> None:
    """Add the barriers of link i's bounds and rows to the Newton system."""
    slack, dual, count = at.slack, at.dual, at.x.size
    lower, upper, capped = len(jacobian) + i, len(jacobian) + count + i, len(jacobian) + 2 * count + i
    newton.t_stiffness[i] = dual[lower] / slack[lower] + dual[upper] / slack[upper]
    newton.dt[i] += mu / slack[lower] - mu / slack[upper]
    curvature[i, i] += dual[capped] / slack[capped]
    newton.dx[i] -= mu / slack[capped]
    for row in range(first[i], first[i + 1]):
        stiffness = dual[row] / slack[row]
        force = mu / slack[row] - stiffness * newton.d_slack[row]
        newton.t_stiffness[i] += stiffness
        newton.dt[i] -= force
        for j in range(count):
            pull = stiffness * jacobian[row, j]
            newton.coupling[i, j] += pull
            newton.dx[j] += force * jacobian[row, j]
            for k in range(j + 1):
                curvature[j, k] += pull * jacobian[row, k]


@inlined
def _eliminate_t(i: int, curvature: np.ndarray, newton: _Newton) -> None:
    """Once this is done for every link, N equations in x remain."""
    for j in range(len(curvature)):
        pull = newton.coupling[i, j] / newton.t_stiffness[i]
        newton.dx[j] += pull * newton.dt[i]
        for k in range(j + 1):
            curvature[j, k] -= pull * newton.coupling[i, k]


@inlined
def _back_substitute(first: np.ndarray, jacobian: np.ndarray, newton: _Newton) -> None:
    """From dx to dt and the slacks' changes."""
    (rows, count), dx, dt, d_slack = jacobian.shape, newton.dx, newton.dt, newton.d_slack
    for i in range(count):
        for j in range(count):
            dt[i] += newton.coupling[i, j] * dx[j]
        dt[i] /= newton.t_stiffness[i]
        for row in range(first[i], first[i + 1]):
            d_slack[row] -= dt[i]
            for j in range(count):
                d_slack[row] += jacobian[row, j] * dx[j]
        d_slack[rows + i], d_slack[rows + count + i], d_slack[rows + 2 * count + i] = dt[i], -dt[i], -dx[i]


@inlined
def _move(at: Iterate, mu: float, newton: _Newton) -> float:
    """Go as far along the direction as keeps slacks and duals positive. Returns what `step` does."""
    slack, dual, d_slack, d_dual = at.slack, at.dual, newton.d_slack, newton.d_dual
    primal_step = dual_step = 1.0
    for i in range(at.x.size):
        primal_step = min(primal_step, _LONGEST_MOVE / abs(newton.dx[i]))
    for c in range(slack.size):
        d_dual[c] = (mu - dual[c] * d_slack[c]) / slack[c] - dual[c]
        if not math.isfinite(d_dual[c]):
            return 0.0
        if primal_step * d_slack[c] < -_TO_BOUNDARY * slack[c]:
            primal_step = -_TO_BOUNDARY * slack[c] / d_slack[c]
        if dual_step * d_dual[c] < -_TO_BOUNDARY * dual[c]:
            dual_step = -_TO_BOUNDARY * dual[c] / d_dual[c]
    for i in range(at.x.size):
        at.x[i] += primal_step * newton.dx[i]
        at.t[i] += primal_step * newton.dt[i]
    gap = 0.0
    for c in range(slack.size):
        slack[c] += primal_step * d_slack[c]
        dual[c] += dual_step * d_dual[c]
        gap += slack[c] * dual[c]
    return gap


@kernel
def step(
    at: Iterate, first: np.ndarray, slope: np.ndarray, g: np.ndarray, jacobian: np.ndarray, curvature: np.ndarray
) -> float:
    """Move `at` toward the optimum. Returns the sum of slack times dual there, or 0 if rounding allows no step.

    `curvature` is the lower triangle of minus the Hessian of `dual @ g`, and is overwritten.
    """
    count = slope.size
    room = np.zeros((5 + count, at.slack.size))
    newton = _Newton(room[0, :count], room[1], room[2], room[3], room[4], room[5:])
    mu = _barrier_weight(at, first, g, newton.d_slack)
    for i in range(count):
        newton.dt[i] = slope[i]
        _add_link(at, i, first, mu, jacobian, curvature, newton)
        _eliminate_t(i, curvature, newton)
    if not _solve(curvature, newton.dx):
        return 0.0
    _back_substitute(first, jacobian, newton)
    return _move(at, mu, newton)
