"""Primal-dual Newton steps for the small convex programs of power control:

    maximise slope @ t   subject to   t[link of row] ≤ g[row](x),   low ≤ t ≤ high,   x ≤ cap,

with every g concave. The caller evaluates g. A program has about ten variables and takes microseconds, and a proof
can need a million of them, so a general solver's set-up alone would cost a hundred times as much.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.support.compiled import kernel

_TO_BOUNDARY = 0.99
_LONGEST_MOVE = 4.0


class Iterate(NamedTuple):
    x: np.ndarray
    t: np.ndarray
    slack: np.ndarray
    """[M+3N]: of the M rows, then of low, high and cap."""
    dual: np.ndarray
    """[M+3N], all positive."""


@kernel
def start(
    first: np.ndarray, x: np.ndarray, cap: np.ndarray, g: np.ndarray, low: np.ndarray, high: np.ndarray, mu: float
) -> Iterate:
    """An iterate at `x`, which lies below `cap`, where each slack times its dual is `mu`. Rows need not hold yet."""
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
        slack[rows + 2 * count + i] = cap[i] - x[i]
    for c in range(slack.size):
        dual[c] = mu / slack[c]
    return Iterate(x, t, slack, dual)


@kernel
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


@kernel
def step(
    at: Iterate, first: np.ndarray, slope: np.ndarray, g: np.ndarray, jacobian: np.ndarray, curvature: np.ndarray
) -> float:
    """Move `at` toward the optimum. Returns the sum of slack times dual there, or 0 if rounding allows no step.

    `curvature` is the lower triangle of minus the Hessian of `dual @ g`, and is overwritten.
    """
    x, t, slack, dual = at
    rows, count = jacobian.shape
    mu, unmet = 0.0, 0.0
    for c in range(slack.size):
        mu += slack[c] * dual[c]
    work = np.zeros((count + 5, slack.size))
    dx, dt, t_stiffness, d_slack, d_dual = work[count], work[count + 1], work[count + 2], work[count + 3], work[-1]
    for i in range(count):
        for row in range(first[i], first[i + 1]):
            d_slack[row] = g[row] - t[i] - slack[row]
            unmet += dual[row] * max(-d_slack[row], 0.0)
    mu = min(0.1 * mu + 0.3 * unmet, 0.8 * mu) / slack.size

    # Each t couples to x through its own rows only (work[i]), so it is eliminated and N equations remain.
    for i in range(count):
        lower, upper, capped = rows + i, rows + count + i, rows + 2 * count + i
        t_stiffness[i] = dual[lower] / slack[lower] + dual[upper] / slack[upper]
        dt[i] = slope[i] + mu / slack[lower] - mu / slack[upper]
        curvature[i, i] += dual[capped] / slack[capped]
        dx[i] -= mu / slack[capped]
        for row in range(first[i], first[i + 1]):
            stiffness = dual[row] / slack[row]
            force = mu / slack[row] - stiffness * d_slack[row]
            t_stiffness[i] += stiffness
            dt[i] -= force
            for j in range(count):
                pull = stiffness * jacobian[row, j]
                work[i, j] += pull
                dx[j] += force * jacobian[row, j]
                for k in range(j + 1):
                    curvature[j, k] += pull * jacobian[row, k]
        for j in range(count):
            pull = work[i, j] / t_stiffness[i]
            dx[j] += pull * dt[i]
            for k in range(j + 1):
                curvature[j, k] -= pull * work[i, k]
    if not _solve(curvature, dx[:count]):
        return 0.0

    primal_step = dual_step = 1.0
    for i in range(count):
        for j in range(count):
            dt[i] += work[i, j] * dx[j]
        dt[i] /= t_stiffness[i]
        for row in range(first[i], first[i + 1]):
            d_slack[row] -= dt[i]
            for j in range(count):
                d_slack[row] += jacobian[row, j] * dx[j]
        d_slack[rows + i], d_slack[rows + count + i], d_slack[rows + 2 * count + i] = dt[i], -dt[i], -dx[i]
        primal_step = min(primal_step, _LONGEST_MOVE / abs(dx[i]))
    for c in range(slack.size):
        d_dual[c] = (mu - dual[c] * d_slack[c]) / slack[c] - dual[c]
        if not math.isfinite(d_dual[c]):
            return 0.0
        if primal_step * d_slack[c] < -_TO_BOUNDARY * slack[c]:
            primal_step = -_TO_BOUNDARY * slack[c] / d_slack[c]
        if dual_step * d_dual[c] < -_TO_BOUNDARY * dual[c]:
            dual_step = -_TO_BOUNDARY * dual[c] / d_dual[c]
    for i in range(count):
        x[i] += primal_step * dx[i]
        t[i] += primal_step * dt[i]
    gap = 0.0
    for c in range(slack.size):
        slack[c] += primal_step * d_slack[c]
        dual[c] += dual_step * d_dual[c]
        gap += slack[c] * dual[c]
    return gap
