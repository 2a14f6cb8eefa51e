"""Several cells on the same channels, with every gain between them: what a central controller is given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..support.read_only import for_kernels
from .allocation import OFF, Allocation
from .instance import Instance, Size, are_gains, checked_csi, copied_csi, unpickle_with_defaults
from .limits import PLAIN_RATES, Limits, Utility
from .mean_rates import MeanRates
from .payloads import Payloads
from .queues import Queues


@dataclass(frozen=True, slots=True, eq=False)
class Network:
    """A batch of B networks of N cells on the same channels, which is what a `CentralPolicy` is given.

    All arrays but those of the gains have a row per cell, `B*N` in all, in which row `b*N + n` is cell n of
    network b. So do a network's `Allocation` and `Outcome`. `len(network)` is B, and `network[i]` is a batch of one.
    """

    gains: np.ndarray
    """`[B, N, C, 1+G, N, 1+G*R]`: `[b, m, k, j, n, r]` is the linear power gain from transmitter j of cell m to
    receiver r of cell n, on channel k. Within a cell the order is that of `Instance.gains`."""
    receivers: np.ndarray
    """`[B*N, G]` int64: how many of its R slots each group uses."""
    limits: Limits
    """The limits of all cells. `cu_min_sinr` has this block's thresholds."""
    reference_power_w: np.ndarray
    """`[B*N, C]`: CU powers in watts that meet those thresholds while every group is off."""
    utility: Utility = PLAIN_RATES
    """The links' weights and SINR caps, and the rate model."""
    previous_channel: np.ndarray | None = None
    """`[B*N, G]` int64, with mobility: the channel each group last transmitted on, or -1."""
    queues: Queues | None = None
    """With traffic, the packets that wait in each cell."""
    payloads: Payloads | None = None
    """With `payload_bytes`, what each cell's receivers lack."""
    mean_rates: MeanRates | None = None
    """With long-term rates, what each cell's links have earned so far."""
    mean_gains: np.ndarray | None = None
    """With partial CSI, in the shape of `gains`: path loss and shadowing, without fading."""
    csi_mask: np.ndarray | None = None
    """With partial CSI, in the shape of `gains`, bool: the gains that are known. The others are their means."""

    __setstate__ = unpickle_with_defaults

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, rows: int | slice | np.ndarray) -> Network:
        index = np.atleast_1d(np.arange(len(self))[rows])
        own = rows_of_cells(index, self.cells)
        csi = (None if part is None else part[index] for part in (self.mean_gains, self.csi_mask))
        return _network(self.gains[index], self.reference_power_w[own], self.alone()[own], *csi)

    @property
    def cells(self) -> int:
        """N, the number of cells in a network."""
        return self.gains.shape[1]

    @property
    def size(self) -> Size:
        """The named tuple `(channels, groups, slots)` of one cell, which is C, G and R."""
        _, _, channels, transmitters, _, receivers = self.gains.shape
        return Size.of((channels, transmitters, receivers))

    def alone(self) -> Instance:
        """An `Instance` of its `B*N` cells, each as if it had no neighbours."""
        gains, means, mask = (
            None if part is None else np.array(own_gains(part), order="C")
            for part in (self.gains, self.mean_gains, self.csi_mask)
        )
        assert gains is not None
        return replace(self._cells(gains), mean_gains=means, csi_mask=mask)

    def _cells(self, gains: np.ndarray) -> Instance:
        terms = self.receivers, self.limits, self.previous_channel, self.utility
        return Instance(gains, *terms, queues=self.queues, payloads=self.payloads, mean_rates=self.mean_rates)

    def reference_state(self) -> Allocation:
        """Every group off and every CU at its reference power, in new arrays that a policy may fill in."""
        groups = self.receivers.shape
        return Allocation(np.full(groups, OFF), np.zeros(groups), self.reference_power_w.copy())

    def copy(self) -> Network:
        """An independent copy with float64 gains, which is the form that policies get."""
        gains = self.gains.astype(np.float64)
        return _network(gains, self.reference_power_w.copy(), self.alone().copy(), *copied_csi(self))

    def checked(self) -> Network:
        """This network with contiguous float64 and int64 arrays, which may share memory with its own.

        Raises:
            InputError: If an array has the wrong shape, or a value out of range.
        """
        gains, reference_w = np.asarray(self.gains), np.asarray(self.reference_power_w)
        if gains.ndim != 6 or gains.shape[1] != gains.shape[4] or not are_gains(gains):
            raise InputError(f"a network needs finite gains from 0, of shape [B, N, C, 1+G, N, 1+G*R]: {gains.shape}")
        own = own_gains(gains)
        cells = self._cells(own).checked()
        if reference_w.shape != own.shape[:2] or not are_gains(reference_w):
            raise InputError(f"reference_power_w must be finite powers from 0, of shape {own.shape[:2]}")
        return _network(for_kernels(gains, np.float64), for_kernels(reference_w, np.float64), cells, *checked_csi(self))


def _network(gains: np.ndarray, reference_w: np.ndarray, cells: Instance, *csi: np.ndarray | None) -> Network:
    """A network with these gains, reference powers, mean gains and mask, and the rest of its fields from `cells`."""
    terms = cells.receivers, cells.limits, reference_w, cells.utility
    return Network(gains, *terms, cells.previous_channel, cells.queues, cells.payloads, cells.mean_rates, *csi)


def own_gains(gains: np.ndarray) -> np.ndarray:
    """[B*N, C, 1+G, 1+G*R]: those within each cell."""
    return np.einsum("bnkjnr->bnkjr", gains).reshape(-1, *gains.shape[2:4], gains.shape[5])


def rows_of_cells(networks: np.ndarray, cells: int) -> np.ndarray:
    return (cells * networks[:, None] + np.arange(cells)).ravel()
