"""The best energy efficiency or proportional fairness of a small cell, by code that shares none with `search`.

Every assignment of channels is tried. The powers of each set of groups come from a grid, whose best points SciPy
refines. With CQI steps they are the least powers of every combination of steps. Rates are in bit/s/Hz.
"""

import itertools

import numpy as np
from scipy.optimize import minimize

from d2d_gym import Instance
from d2d_gym.problem import cqi

GRID_DB = np.array([-100, -65, -50, -40, -32, -25, -19, -13, -7, 0.0])
"""The powers that each link is tried at, below its largest."""
_STARTS = 3
_SLACK = 10**-1e-4
_LEAST_LOG_POWER = np.log(1e-10)
_AT_REST = 1 + 1e-4
_REFINEMENTS = 3


class Sharing:
    """Channel k of a batch of one, with its CU and these groups. Powers are shares of each link's largest."""

    def __init__(self, instance: Instance, k: int, groups: tuple[int, ...], fair: bool, circuit_w: float) -> None:
        limits, utility, (channels, all_groups, slots) = instance.limits, instance.utility, instance.size

        def per_link(of_cus: float | np.ndarray, of_groups: float | np.ndarray) -> np.ndarray:
            return np.append(np.full((1, channels), of_cus)[0, k], np.full((1, all_groups), of_groups)[0, list(groups)])

        self.weight = per_link(utility.cu_weight, utility.group_weight)
        self.threshold = per_link(limits.cu_min_sinr, limits.group_min_sinr)
        self.cap = per_link(utility.cu_max_sinr, utility.group_max_sinr)
        self.max_w = per_link(limits.cu_max_power_w, limits.group_max_power_w)
        self.factor = per_link(1.0, instance.rate_weights()[0, k])
        self.exists = per_link(instance.has_cu, 1.0)
        self.fair, self.circuit_w, self.stepped = fair, circuit_w, utility.rate_model == "cqi"
        counts = [1, *(instance.receivers[0, g] for g in groups)]
        listeners = [0, *(1 + g * slots + r for g in groups for r in range(instance.receivers[0, g]))]
        self.owner, self.first = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        noise_w = np.full((1, instance.gains.shape[-1]), limits.noise_w)[0, listeners]
        self.cross = self.max_w[:, None] * instance.gains[0, k][[0, *(1 + g for g in groups)]][:, listeners] / noise_w
        own = self.owner, np.arange(len(listeners))
        self.signal = np.maximum(self.cross[own], 1e-30)
        self.cross[own] = 0
        self.closed = self.signal[0] < self.threshold[0] * _SLACK
        self.powers = np.zeros((1, len(counts))) if self.closed else self._on_steps() if self.stepped else self._grid()
        self.earned, self.spent_w = self._judged(self.powers)

    def _grid(self) -> np.ndarray:
        return 10 ** (GRID_DB / 10)[np.indices([GRID_DB.size] * self.weight.size).reshape(self.weight.size, -1).T]

    def _on_steps(self) -> np.ndarray:
        """Each link takes the power that its step needs, until all have theirs or one would pass its largest."""
        choices = [np.unique(np.maximum(np.append(0, cqi.SINR), least)) for least in self.threshold]
        targets = np.array(list(itertools.product(*choices)))
        powers, found = np.zeros(targets.shape), [np.ones(self.weight.size)]
        while len(targets):
            needed = targets * self._worst(powers)
            met = (needed <= powers * _AT_REST).all(axis=1)
            found.append(powers[met])
            rising = ~met & (needed.max(axis=1) <= 1)
            targets, powers = targets[rising], needed[rising]
        return np.vstack(found)

    def _worst(self, powers: np.ndarray) -> np.ndarray:
        """The noise and interference at each link's worst receiver, over its signal at full power."""
        return np.maximum.reduceat((1 + powers @ self.cross) / self.signal, self.first, axis=-1)

    def _judged(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each row of powers earns, which is -inf with a violation, and the watts that it draws."""
        sinr, spent_w = powers / self._worst(powers), (powers * self.max_w + self.circuit_w) @ self.exists
        if self.closed:
            return np.full(len(powers), 0.0 if self.weight.size == 1 else -np.inf), spent_w
        capped = np.minimum(sinr, self.cap)
        steps = np.append(0, cqi.BITS_PER_HZ)[np.searchsorted(cqi.SINR * _SLACK, capped)] if self.stepped else None
        bits = self.factor * (np.log2(1 + capped) if steps is None else steps)
        earned = (np.log1p(bits) if self.fair else bits) @ self.weight
        return np.where((sinr >= self.threshold * _SLACK).all(axis=1), earned, -np.inf), spent_w

    def refine(self, price: float) -> None:
        """Add the local optima that SciPy finds from the best powers so far, at this price of a watt."""
        if self.closed or self.stepped:
            return
        starts = np.argsort(price * self.spent_w - self.earned, kind="stable")[:_STARTS]
        found = np.array([self._local_optimum(self.powers[start], price) for start in starts])
        earned, spent_w = self._judged(found)
        self.powers = np.vstack([self.powers, found])
        self.earned, self.spent_w = np.append(self.earned, earned), np.append(self.spent_w, spent_w)

    def _local_optimum(self, start: np.ndarray, price: float) -> np.ndarray:
        """The variables are the logarithms of the powers and of the SINRs that the links count on."""
        count = start.size
        own = np.eye(count)[self.owner]

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            cost, sinr = price * self.exists * self.max_w * np.exp(x[:count]), np.exp(x[count:])
            bits, slope = self.factor * np.log2(1 + sinr), self.factor * sinr / (1 + sinr) / np.log(2)
            if self.fair:
                bits, slope = np.log1p(bits), slope / (1 + bits)
            return cost.sum() - self.weight @ bits, np.append(cost, -self.weight * slope)

        def room(x: np.ndarray) -> np.ndarray:
            return own @ (x[:count] - x[count:]) - np.log((1 + np.exp(x[:count]) @ self.cross) / self.signal)

        def room_slopes(x: np.ndarray) -> np.ndarray:
            heard = np.exp(x[:count]) * self.cross.T
            return np.hstack([own - heard / (1 + heard.sum(axis=1, keepdims=True)), -own])

        low = np.log(np.maximum(self.threshold, 1e-60))
        high = np.maximum(np.log(np.minimum(self.cap, 1e20)), low)
        x = np.append(np.log(start), np.log(start / self._worst(start)).clip(low, high))
        bounds = [(_LEAST_LOG_POWER, 0)] * count + list(zip(low, high, strict=True))
        constraint = {"type": "ineq", "fun": room, "jac": room_slopes}
        return np.exp(minimize(loss, x, jac=True, method="SLSQP", bounds=bounds, constraints=constraint).x[:count])

    def best(self, price: float) -> np.ndarray:
        """What the powers with the most earned less paid earn, and the watts that they draw."""
        row = (self.earned - price * self.spent_w).argmax()
        return np.array([self.earned[row], self.spent_w[row]])


def optimum(instance: Instance, objective: str, circuit_w: float) -> float:
    """The best value of the objective for a batch of one, in bit/J for energy efficiency."""
    (channels, groups, _), fair = instance.size, objective == "proportional-fairness"
    assignments = [
        [(k, tuple(g for g in range(groups) if channel[g] == k)) for k in range(channels)]
        for channel in itertools.product(range(-1, channels), repeat=groups)
    ]
    assignments = [
        each for each in assignments if max(len(on) for _, on in each) <= instance.limits.max_groups_per_channel
    ]
    sharings = {key: Sharing(instance, *key, fair, circuit_w) for key in set(itertools.chain(*assignments))}

    def best_value(price: float) -> float:
        best = {key: sharing.best(price) for key, sharing in sharings.items()}
        earned, spent_w = np.array([np.sum([best[key] for key in each], axis=0) for each in assignments]).T
        return earned.max() if fair else (earned / np.maximum(spent_w, circuit_w)).max()

    def best_ratio(ratio: float) -> float:
        """Dinkelbach (1967): at a price below the best ratio, the most earned less paid has a higher ratio."""
        while (higher := best_value(ratio)) > ratio:
            ratio = higher
        return ratio

    price = 0.0 if fair else best_ratio(0.0)
    for _ in range(1 if fair else _REFINEMENTS):
        for sharing in sharings.values():
            sharing.refine(price)
        price = 0.0 if fair else best_ratio(price)
    return best_value(0.0) if fair else price * instance.limits.bandwidth_hz
