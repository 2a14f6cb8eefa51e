"""The weighted minimum mean square error method, for worst-receiver rates under QoS.

With each receiver's MMSE filter and weight fixed, its rate is at least a concave quadratic in the amplitudes, which
touches it at the current ones. The amplitudes then maximise the sum over links of their worst receiver's quadratic,
with none below its threshold and none counted past its cap. That has no closed form, so it is solved as a
convex program.

The quadratics' curvature grows with the SINR, which makes plain steps tiny at 30 dB. Each step is therefore stretched,
and joined with the last move, as far as the true rate keeps rising.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from d2d_gym.problem.allocation import MIN_SHARE, Allocation
from d2d_gym.problem.co_channel import Links
from d2d_gym.problem.instance import Instance
from d2d_gym.support.compiled import inlined, kernel
from d2d_gym.support.validated import Validated

from .ascent import ascend
from .extrapolation import stretch
from .feasibility import repair
from .interior_point import start, step
from .links import rate

_MOST_STEPS = 40


class _Quadratics(NamedTuple):
    """When each amplitude grows by a share x, a receiver keeps at least the rate now + linear @ x - square @ x²."""

    now: np.ndarray
    """[M]"""
    linear: np.ndarray
    """[M, N]"""
    square: np.ndarray
    """[M, N]"""


@inlined
def _fit(links: Links, power: np.ndarray, i: int, row: int, bounds: _Quadratics) -> float:
    """Set the quadratic of one receiver of link i, and return its SINR s.

    It is log(1+s) + s/(1+s) (2 x_i - s x_i² - Σ_j q_j (2 x_j + x_j²)), where q_j is link j's part of all else it hears.
    """
    heard = links.noise[row]
    for j in range(power.size):
        heard += links.cross[row, j] * power[j]
    sinr = power[i] / heard
    bounds.now[row], share = math.log1p(sinr), sinr / (1 + sinr)
    for j in range(power.size):
        bounds.square[row, j] = share * links.cross[row, j] * power[j] / heard
        bounds.linear[row, j] = -2 * bounds.square[row, j]
    bounds.linear[row, i], bounds.square[row, i] = 2 * share, share * sinr
    return sinr


@inlined
def _evaluate(
    bounds: _Quadratics, x: np.ndarray, dual: np.ndarray, g: np.ndarray, jacobian: np.ndarray, curvature: np.ndarray
) -> None:
    curvature.fill(0.0)
    for row in range(g.size):
        g[row] = bounds.now[row]
        for j in range(x.size):
            g[row] += (bounds.linear[row, j] - bounds.square[row, j] * x[j]) * x[j]
            jacobian[row, j] = bounds.linear[row, j] - 2 * bounds.square[row, j] * x[j]
            curvature[j, j] += 2 * dual[row] * bounds.square[row, j]


@kernel
def _update(links: Links, power: np.ndarray) -> np.ndarray:
    """The powers after one plain iteration."""
    rows, count = links.cross.shape
    bounds = _Quadratics(np.empty(rows), np.empty((rows, count)), np.empty((rows, count)))
    x, most_x, low, high = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        worst = math.inf
        for row in range(links.first[i], links.first[i + 1]):
            worst = min(worst, _fit(links, power, i, row, bounds))
        most_x[i] = 1 / math.sqrt(power[i]) - 1
        x[i] = min(0.0, most_x[i] - 0.01 / math.sqrt(1 + worst))
        low[i] = math.log1p(links.threshold[i]) if links.threshold[i] > 0 else -1.0
        high[i] = max(min(math.log1p(worst) + 2, math.log1p(links.cap[i])), low[i] + 1e-6)

    g, jacobian, curvature = np.empty(rows), np.empty((rows, count)), np.empty((count, count))
    at = start(links.first, x, most_x, bounds.now, low, high, 0.01)
    for _ in range(_MOST_STEPS):
        _evaluate(bounds, x, at.dual, g, jacobian, curvature)
        if step(at, links.first, links.weight, g, jacobian, curvature) < 1e-9:
            break
    for i in range(count):
        x[i] = power[i] * (1 + x[i]) ** 2
    return x


@kernel
def _climb(links: Links, power: np.ndarray, iterations: int, tolerance: float, accelerate: bool) -> np.ndarray:
    reached, earlier = rate(links, power, links.threshold), power
    for _ in range(iterations):
        found, candidate = repair(links, _update(links, power), links.threshold, MIN_SHARE)
        if not found > reached:
            break
        if accelerate:
            found, candidate = stretch(links, power, candidate, found)
            found, candidate = stretch(links, earlier, candidate, found)
        gain = found - reached
        reached, earlier, power = found, power, candidate
        if gain <= tolerance * reached:
            break
    return power


class Wmmse(Validated):
    """Ascent on each channel's powers. Groups that leave QoS out of reach are switched off first."""

    iterations: int = Field(100, ge=0, le=1_000_000)
    tolerance: float = Field(1e-7, ge=0)
    """Stop when an iteration adds less than this share of the channel's rate."""
    accelerate: bool = True
    """False takes the plain steps."""

    def set_powers(self, instance: Instance, channel: np.ndarray) -> Allocation:
        options = self.iterations, self.tolerance, self.accelerate
        return ascend(instance, channel, lambda links, power: _climb(links, power, *options))
