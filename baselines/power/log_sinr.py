"""The weighted sum of log SINRs, maximised over log powers, where it is concave. It comes with a dual bound."""

import math

import numpy as np

from d2d_gym.support.compiled import kernel

from .interior_point import start, step
from .links import Links

_MOST_STEPS = 40
_ROUNDING = 1e-13
"""The share of its terms' sizes that is added to a bound, for rounding."""


@kernel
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
    once the bound is down to `enough`. The bound covers all powers from `least` to 1, and holds after any step: it is
    the Lagrangian, with each concave log SINR replaced by its tangent, at the best corner of the box of x and t.
    """
    rows, count = links.cross.shape
    x, power, least_x, gradient = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    g, jacobian, curvature = np.empty(rows), np.empty((rows, count)), np.empty((count, count))
    for i in range(count):
        x[i], least_x[i] = math.log(guess[i]) - 0.5, math.log(least[i])
    _linearise(links, x, power, g, jacobian)
    at = start(links.first, x, np.zeros(count), g, low, high, 0.5)
    best = gap = math.inf
    for _ in range(_MOST_STEPS):
        bound = size = reached = 0.0
        gradient.fill(0.0)
        curvature.fill(0.0)
        for i in range(count):
            left = slope[i]
            for row in range(links.first[i], links.first[i + 1]):
                dual = at.dual[row]
                left -= dual
                bound += dual * g[row]
                size += dual * (1 + abs(g[row]) + abs(x[i]) + abs(least_x[i]))
                reached += dual * min(g[row] - at.t[i], 0.0)
                gradient[i] += dual
                jacobian[row, i] = 0.0
                for j in range(count):
                    pull = dual * jacobian[row, j]
                    gradient[j] += pull
                    curvature[j, j] -= pull
                    for k in range(j + 1):
                        curvature[j, k] -= pull * jacobian[row, k]
                jacobian[row, i] = 1.0
            bound += max(left * low[i], left * high[i])
            reached += slope[i] * at.t[i]
        for i in range(count):
            bound += max(gradient[i] * (least_x[i] - x[i]), -gradient[i] * x[i])
        bound += _ROUNDING * size
        if bound < best:
            best = bound
        if best <= enough or (gap <= tolerance and best - reached <= tolerance):
            break
        gap = step(at, links.first, slope, g, jacobian, curvature)
        if gap == 0:
            break
        _linearise(links, x, power, g, jacobian)
    return best, power, at.t
