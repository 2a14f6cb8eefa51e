"""Blocks taken from a user's own instances."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.allocation import Allocation
from ..problem.instance import Instance
from ..problem.limits import array_fields
from .source import Source


def with_fading_redrawn(instances: Instance, seed: int) -> Instance:
    """The instances with Rayleigh fading round its mean in place of each gain that their mask hides."""
    assert instances.mean_gains is not None and instances.csi_mask is not None
    drawn = instances.mean_gains * np.random.default_rng(seed).standard_exponential(instances.gains.shape)
    return replace(instances, gains=np.where(instances.csi_mask, instances.gains, drawn))


class Replay(Source):
    """An episode starts at a random instance, or at `options["instance"]`, and goes on in order, wrapping around."""

    reset_options = ("instance",)

    def __init__(self, instances: Instance, count: int, threads: int | None = None) -> None:
        instances.size.check_fits(count)
        self.instances = instances = instances.checked() if instances.per_link else instances
        self._cursor = np.zeros(count, np.int64)
        first = instances[self._cursor]
        super().__init__(replace(first, mean_gains=None, csi_mask=None), threads=threads)
        if first.csi_mask is not None:
            self.show(gains=first.as_known().gains, mean_gains=first.mean_gains, csi_mask=first.csi_mask)

    def _begin(self, rows: np.ndarray, options: Mapping[str, Any]) -> None:
        total = len(self.instances)
        if "instance" in options:
            start = np.asarray(options["instance"])
            if (
                start.dtype.kind not in "iu"
                or start.size not in (1, len(rows))
                or ((start < 0) | (start >= total)).any()
            ):
                raise InputError(f"reset option instance must be a whole number from 0 to {total - 1}, not {start}")
            self._cursor[rows] = start
        else:
            self._cursor[rows] = [self.streams.generator(row).integers(total) for row in rows]
        self._load(rows)

    def advance(self, rows: np.ndarray, played: Allocation) -> None:
        self._cursor[rows] = (self._cursor[rows] + 1) % len(self.instances)
        self._load(rows)

    def mean_gains(self) -> np.ndarray:
        """Where there are no gains before fading, each group's mean over the channels takes their place."""
        gains = self.known.gains if self.known.mean_gains is None else self.known.mean_gains
        return np.concatenate([gains[:, :, 0], gains[:, :, 1:].mean(axis=1)], axis=1)

    def _load(self, rows: np.ndarray) -> None:
        self.actual.gains[rows] = self.instances.gains[self._cursor[rows]]
        self.actual.receivers[rows] = self.instances.receivers[self._cursor[rows]]
        if self.known.csi_mask is not None:
            shown = self.instances[self._cursor[rows]].as_known()
            for field in ("gains", "mean_gains", "csi_mask"):
                getattr(self.known, field)[rows] = getattr(shown, field)
        for played, stored in (
            (self.actual.limits, self.instances.limits),
            (self.actual.utility, self.instances.utility),
        ):
            for field in array_fields(stored):
                getattr(played, field)[rows] = getattr(stored, field)[self._cursor[rows]]
