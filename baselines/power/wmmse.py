"""The weighted minimum mean square error method, for worst-receiver rates under QoS.

With each receiver's MMSE filter and weight fixed, its rate is at least a concave quadratic in the amplitudes, which
touches it at the current ones. The amplitudes then maximise the sum over links of their worst receiver's quadratic,
with none below its threshold. That has no closed form, so it is solved as a convex program.

The quadratics' curvature grows with the SINR, which makes plain steps tiny at 30 dB. Each step is therefore stretched,
and joined with the last move, as far as the true rate keeps rising.
"""

import math

import numpy as np
from pydantic import Field

from d2d_gym.allocation import MIN_SHARE, Allocation
from d2d_gym.instance import Instance
from d2d_gym.support.compiled import kernel
from d2d_gym.support.validated import Validated

from .ascent import ascend
from .interior_point import start, step
from .links import Links, rate, repair

_MOST_STEPS = 40
_MOST_DOUBLINGS = 30


@kernel
def _update(links: Links, power: np.ndarray) -> np.ndarray:
    """The powers after one plain iteration.

    When each amplitude grows by a share x, a receiver of link i with SINR s keeps at least
    log(1+s) + s/(1+s) (2 x_i - s x_i² - Σ_j q_j (2 x_j + x_j²)), where q_j is link j's part of all else that it hears.
    """
    rows, count = links.cross.shape
    now, linear, square = np.empty(rows), np.empty((rows, count)), np.empty((rows, count))
    x, cap, low, high = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        worst = math.inf
        for row in range(links.first[i], links.first[i + 1]):
            heard = links.noise[row]
            for j in range(count):
                heard += links.cross[row, j] * power[j]
            sinr = power[i] / heard
            now[row], worst, share = math.log1p(sinr), min(worst, sinr), sinr / (1 + sinr)
            for j in range(count):
                square[row, j] = share * links.cross[row, j] * power[j] / heard
                linear[row, j] = -2 * square[row, j]
            linear[row, i], square[row, i] = 2 * share, share * sinr
        cap[i] = 1 / math.sqrt(power[i]) - 1
        x[i] = min(0.0, cap[i] - 0.01 / math.sqrt(1 + worst))
        low[i] = math.log1p(links.threshold[i]) if links.threshold[i] > 0 else -1.0
        high[i] = math.log1p(worst) + 2

    g, jacobian, curvature = np.empty(rows), np.empty((rows, count)), np.empty((count, count))
    at = start(links.first, x, cap, now, low, high, 0.01)
    for _ in range(_MOST_STEPS):
        curvature.fill(0.0)
        for row in range(rows):
            g[row] = now[row]
            for j in range(count):
                g[row] += (linear[row, j] - square[row, j] * x[j]) * x[j]
                jacobian[row, j] = linear[row, j] - 2 * square[row, j] * x[j]
                curvature[j, j] += 2 * at.dual[row] * square[row, j]
        if step(at, links.first, links.weight, g, jacobian, curvature) < 1e-9:
            break
    for i in range(count):
        x[i] = power[i] * (1 + x[i]) ** 2
    return x


@kernel
def _stretch(links: Links, origin: np.ndarray, power: np.ndarray, reached: float) -> tuple[float, np.ndarray]:
    """Go on from `origin` through `power` in dB, doubling the distance while the rate rises."""
    ratio, wanted = np.empty(power.size), np.empty(power.size)
    for i in range(power.size):
        ratio[i] = power[i] / origin[i]
    for _ in range(_MOST_DOUBLINGS):
        for i in range(power.size):
            ratio[i] *= ratio[i]
            wanted[i] = origin[i] * ratio[i]
        found, candidate = repair(links, wanted, links.threshold, MIN_SHARE)
        if not found > reached:
            break
        reached, power = found, candidate
    return reached, power


@kernel
def _climb(links: Links, power: np.ndarray, iterations: int, tolerance: float, accelerate: bool) -> np.ndarray:
    reached, earlier = rate(links, power, links.threshold), power
    for _ in range(iterations):
        found, candidate = repair(links, _update(links, power), links.threshold, MIN_SHARE)
        if not found > reached:
            break
        if accelerate:
            found, candidate = _stretch(links, power, candidate, found)
            found, candidate = _stretch(links, earlier, candidate, found)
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

    def __call__(self, instance: Instance, channel: np.ndarray) -> Allocation:
        options = self.iterations, self.tolerance, self.accelerate
        return ascend(instance, channel, lambda links, power: _climb(links, power, *options))
