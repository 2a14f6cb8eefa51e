"""What a part of the task adds to the observation of a mode: partial CSI, payloads or long-term rates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.network import Network
from ..radio.source import Source
from .measurements import observed_channels
from .observations import Observations, box, scaled
from .sensing import shown_payloads
from .shown_terms import BOUND

Extras = Callable[[Instance | Network], dict[str, np.ndarray]]
MEAN_RATE_FEATURES = ("mean_rate", "owed_rate", "needed_rate", "time_left")
"""docs/long-term.md describes each."""


class WithExtras(Observations):
    """Another mode's observation with more arrays: under their keys in a dict, and else after its values.

    Where the groups are agents, each one's values are followed by its own row of each array.
    """

    def __init__(self, inner: Observations, extras: Extras, example: Source, per_group: bool) -> None:
        self._inner = inner
        self._extras = extras
        self._groups = example.known.size.groups if per_group else None
        self.shows_network = inner.shows_network
        added = self._added(example)
        if isinstance(inner.space, spaces.Dict):
            self.space = spaces.Dict({**inner.space, **{key: box(*part.shape[1:]) for key, part in added.items()}})
        else:
            rows = example.count if inner.shows_network else len(example.known)
            self.space = box(spaces.flatdim(inner.space) + sum(part.size for part in added.values()) // rows)

    def begin(self, cells: np.ndarray, source: Source, last: Allocation | None) -> None:
        self._inner.begin(cells, source, last)

    def _added(self, source: Source) -> dict[str, np.ndarray]:
        problem = source.known_network if self.shows_network else source.own
        assert problem is not None
        added = self._extras(problem)
        return added if self._groups is None else {key: part[:, -self._groups :] for key, part in added.items()}

    def of(self, source: Source) -> Any:
        inner, added = self._inner.of(source), self._added(source)
        if isinstance(inner, dict):
            return dict(sorted((inner | added).items()))
        parts = [part.reshape(len(inner), self._groups or 1, -1) for part in (inner, *added.values())]
        return np.concatenate(parts, axis=-1).reshape(len(inner), -1)


def without_mean_rates(local: Any) -> Any:
    """An array or a tensor of local observations, less the mean rates that may follow. The width tells if they do."""
    return local if observed_channels(local.shape[-1]) else local[..., : -len(MEAN_RATE_FEATURES)]


def of_csi(problem: Instance | Network) -> dict[str, np.ndarray]:
    """The mask as 0 and 1, and the mean gains on the scale of gains."""
    assert problem.csi_mask is not None and problem.mean_gains is not None
    return {"csi_mask": problem.csi_mask.astype(np.float32), "mean_gains": scaled(problem.mean_gains)}


def of_payloads(problem: Instance | Network) -> dict[str, np.ndarray]:
    assert problem.payloads is not None
    return {"payloads": shown_payloads(problem.payloads)}


def of_mean_rates(problem: Instance | Network) -> dict[str, np.ndarray]:
    """[B, C+G, MEAN_RATE_FEATURES]: a rate of x bit/s/Hz is shown as log2(1 + x) / 4."""
    rates, channels = problem.mean_rates, problem.size.channels
    assert rates is not None
    rates_bps = np.zeros((*rates.sum_bps.shape, len(MEAN_RATE_FEATURES)))
    rates_bps[..., 0] = rates.mean_bps
    rates_bps[:, channels:, 1] = rates.owed_bps
    rates_bps[:, channels:, 2] = rates.needed_bps
    shown = np.minimum(np.log2(1 + rates_bps / problem.limits.bandwidth_hz) / 4, BOUND).astype(np.float32)
    shown[..., 3] = rates.blocks_left[:, None] / rates.blocks
    return {"mean_rates": shown}
