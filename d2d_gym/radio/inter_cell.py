"""What cells that share channels mean to each other: the CUs' thresholds, and the interference that each measures."""

import numpy as np

from ..problem.allocation import MIN_SHARE, OFF, Allocation
from ..problem.instance import Instance
from ..problem.neighbours import Neighbours
from ..problem.network import Network, own_gains, rows_of_cells
from ..problem.outside import fill_outside
from ..support.compiled import lean
from ..support.units import db_to_ratio, dbm_to_w
from .multi_cell import Cells
from .settings import RadioSettings


@lean
def _set_thresholds(
    rows: np.ndarray,
    gains: np.ndarray,
    reference_w: np.ndarray,
    noise_w: np.ndarray,
    backoff: float,
    asked: np.ndarray,
    out: np.ndarray,
) -> None:
    """The lower of the `asked` threshold, and the CU's SINR in the reference state over `backoff`."""
    cells = gains.shape[1]
    for b in rows:
        for n in range(cells):
            row = b * cells + n
            for k in range(out.shape[1]):
                heard_w = noise_w[row, 0]
                for m in range(cells):
                    heard_w += reference_w[b * cells + m, k] * gains[b, m, k, 0, n, 0] if m != n else 0.0
                out[row, k] = min(asked[row, k], reference_w[row, k] * gains[b, n, k, 0, n, 0] / heard_w / backoff)


@lean
def _take_own(
    rows: np.ndarray, gains: np.ndarray, noise_w: np.ndarray, heard_w: np.ndarray, own: np.ndarray, folded: np.ndarray
) -> None:
    """Each cell's `own` gains, and those `folded` with the outside interference."""
    cells = gains.shape[1]
    for b in rows:
        for n in range(cells):
            row = b * cells + n
            for k in range(own.shape[1]):
                for j in range(own.shape[2]):
                    source, noise, heard = gains[b, n, k, j, n], noise_w[row], heard_w[row, k]
                    plain, divided = own[row, k, j], folded[row, k, j]
                    for r in range(source.size):
                        plain[r], divided[r] = source[r], source[r] * noise[r] / (noise[r] + heard[r])


class InterCell:
    """What each base station knows of the other cells. Arrays have a row per cell, and are overwritten in place."""

    def __init__(self, settings: RadioSettings, layout: Cells) -> None:
        limits, (rows, channels, _, listeners) = layout.instance.limits, layout.instance.gains.shape
        self._settings = settings
        self._cells = layout.cells
        self._to_stations = layout.to_stations
        self._noise_w = np.full((rows, listeners), limits.noise_w)
        self._most_w = np.full((rows, channels), limits.cu_max_power_w)
        self._asked = np.full((rows, channels), limits.cu_min_sinr)
        self.thresholds = self._asked.copy()
        """The CUs' thresholds in this block, which follow from the true gains."""
        self.known_thresholds = self._asked.copy() if settings.mobility or settings.partial_csi else self.thresholds
        """Those that a base station works out from its estimates."""
        self.neighbours = Neighbours(
            outside_w=np.zeros((rows, channels, listeners)),
            to_base_stations=np.zeros((rows, channels + settings.groups, layout.cells - 1)),
            reference_power_w=np.zeros((rows, channels)),
            last_channel=np.full((rows, settings.groups), OFF),
            last_group_power_w=np.zeros((rows, settings.groups)),
            last_cu_power_w=np.zeros((rows, channels)),
        )

    def begin(self, rows: np.ndarray) -> None:
        """Put the networks `rows` in their reference state."""
        settings, seen = self._settings, self.neighbours
        cells, cus = np.arange(self._cells), np.arange(settings.channels)
        for own in rows_of_cells(rows, self._cells).reshape(len(rows), -1):
            to_stations = self._to_stations[own]
            per_sender = to_stations.mean(axis=1)
            per_sender[:, cus] = to_stations[:, cus % to_stations.shape[1], cus]
            in_turn = np.take_along_axis(per_sender, ((cells[:, None] + cells) % self._cells)[:, None], axis=2)
            loss = 1 / np.maximum(in_turn[:, cus, 0], 1e-300)
            wanted_w = dbm_to_w(settings.reference_target_dbm) * loss**settings.reference_compensation
            reference_w = wanted_w.clip(MIN_SHARE * self._most_w[own], self._most_w[own])
            seen.to_base_stations[own] = in_turn[..., 1:]
            seen.reference_power_w[own] = seen.last_cu_power_w[own] = reference_w
            seen.last_channel[own], seen.last_group_power_w[own] = OFF, 0

    def note_action(self, cells: np.ndarray, played: Allocation) -> None:
        seen, on = self.neighbours, played.on
        seen.last_channel[cells] = np.where(on, played.channel, OFF)[cells]
        seen.last_group_power_w[cells] = (played.group_power_w * on)[cells]
        seen.last_cu_power_w[cells] = played.cu_power_w[cells]

    def measure(self, rows: np.ndarray, true: np.ndarray, known: np.ndarray) -> None:
        """Set the thresholds and the measured outside interference of the networks `rows`, from their gains."""
        seen, backoff = self.neighbours, db_to_ratio(self._settings.reference_backoff_db)
        reference = seen.reference_power_w, self._noise_w, backoff, self._asked
        _set_thresholds(rows, true, *reference, self.thresholds)
        if self.known_thresholds is not self.thresholds:
            _set_thresholds(rows, known, *reference, self.known_thresholds)
        fill_outside(rows, known, seen.last_channel, seen.last_group_power_w, seen.last_cu_power_w, seen.outside_w)

    def split(self, rows: np.ndarray, gains: np.ndarray, own: np.ndarray, folded: np.ndarray) -> None:
        """Write each cell's `own` part of the networks' `gains`, and that part `folded` with what it has measured."""
        _take_own(rows, gains, self._noise_w, self.neighbours.outside_w, own, folded)

    def split_csi(self, rows: np.ndarray, network: Network, own: Instance, folded: Instance) -> None:
        """Write each cell's part of the networks' mean gains and mask likewise, if they have any."""
        if network.mean_gains is None or network.csi_mask is None:
            return
        assert own.mean_gains is not None and folded.mean_gains is not None and own.csi_mask is not None
        self.split(rows, network.mean_gains, own.mean_gains, folded.mean_gains)
        own.csi_mask[rows_of_cells(rows, self._cells)] = own_gains(network.csi_mask[rows])
