"""The weighted sum of log SINRs, maximised over log powers, where it is concave. It comes with a dual bound."""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.problem.co_channel import Links
from d2d_gym.support.compiled import inlined, kernel, lean

from .interior_point import Iterate, start, step

_MOST_STEPS = 40
_ROUNDING = 1e-13
"""The share of its terms' sizes that is added to a bound, for rounding."""


class _Program(NamedTuple):
    slope: np.ndarray
    low: np.ndarray
    high: np.ndarray
    least_x: np.ndarray


@lean
def _linearise(links: Links, x: np.ndarray, power: np.ndarray, g: np.ndarray, jacobian: np.ndarray) -> None:
    """Each receiver's log SINR `g` at log powers `x`, and its derivatives."""
    for i in range(x.size):
        power[i] = math.exp(x[i])
    for i in range(x.size):
        for row in range(links.first[i], links.first[i + 1]):
            heard = links.noise[row]
            for j in range(x.size):
                heard += links.cross[row, j] * power[j]
            g[row] = x[i] - math.log(heard)
            scale = -1 / heard
            for j in range(x.size):
                jacobian[row, j] = links.cross[row, j] * power[j] * scale
            jacobian[row, i] = 1.0


@inlined
def _derivatives(
    first: np.ndarray, dual: np.ndarray, jacobian: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> None:
    """The gradient of `dual @ g` in x, and the lower triangle of minus its Hessian."""
    gradient.fill(0.0)
    curvature.fill(0.0)
    for i in range(gradient.size):
        for row in range(first[i], first[i + 1]):
            gradient[i] += dual[row]
            jacobian[row, i] = 0.0  # the link's own term is linear
            for j in range(gradient.size):
                pull = dual[row] * jacobian[row, j]
                gradient[j] += pull
                curvature[j, j] -= pull
                for k in range(j + 1):
                    curvature[j, k] -= pull * jacobian[row, k]
            jacobian[row, i] = 1.0


@inlined
def _dual_bound(at: Iterate, first: np.ndarray, program: _Program, g: np.ndarray, gradient: np.ndarray) -> float:
    """The Lagrangian, with each concave log SINR replaced by its tangent, at the best corner of the box of x and t."""
    slope, low, high, least_x = program
    bound = size = 0.0
    for i in range(slope.size):
        left = slope[i]
        for row in range(first[i], first[i + 1]):
            left -= at.dual[row]
            bound += at.dual[row] * g[row]
            size += at.dual[row] * (1 + abs(g[row]) + abs(at.x[i]) + abs(least_x[i]))
        bound += max(left * low[i], left * high[i])
        bound += max(gradient[i] * (least_x[i] - at.x[i]), -gradient[i] * at.x[i])
    return bound + _ROUNDING * size


@inlined
def _reached(at: Iterate, first: np.ndarray, slope: np.ndarray, g: np.ndarray) -> float:
    """The objective, less the price of the rows that do not hold yet."""
    reached = 0.0
    for i in range(slope.size):
        for row in range(first[i], first[i + 1]):
            reached += at.dual[row] * min(g[row] - at.t[i], 0.0)
        reached += slope[i] * at.t[i]
    return reached


@kernel
def maximise_log_sinr(
    links: Links,
    slope: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    least: np.ndarray,
    guess: np.ndarray,
    enough: float,
    tolerance: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Maximise `slope @ t` over t from `low` to `high`, with each t at most its link's log SINR.

    Returns an upper bound, the powers and t. The search starts at the powers `guess`, and ends within `tolerance` or
    once the bound is down to `enough`. The bound covers all powers from `least` to 1, and holds after any step.
    """
    rows, count = links.cross.shape
    x, power, least_x, gradient = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    g, jacobian, curvature = np.empty(rows), np.empty((rows, count)), np.empty((count, count))
    for i in range(count):
        x[i], least_x[i] = math.log(guess[i]) - 0.5, math.log(least[i])
    _linearise(links, x, power, g, jacobian)
    at = start(links.first, x, np.zeros(count), g, low, high, 0.5)
    program, best, gap = _Program(slope, low, high, least_x), math.inf, math.inf
    for _ in range(_MOST_STEPS):
        _derivatives(links.first, at.dual, jacobian, gradient, curvature)
        bound = _dual_bound(at, links.first, program, g, gradient)
        if bound < best:
            best = bound
        if best <= enough or (gap <= tolerance and best - _reached(at, links.first, slope, g) <= tolerance):
            break
        gap = step(at, links.first, slope, g, jacobian, curvature)
        if gap == 0:
            break
        _linearise(links, x, power, g, jacobian)
    return best, power, at.t
