"""The normalised form of a whole network. On each channel its N CUs are the protected links; then come the groups,
cell by cell."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..support.compiled import inlined, kernel
from .channel import Problem, channel_of, problem_of, rate_factor, row_of
from .instance import Size
from .limits import Limits
from .network import Network
from .normalised import LEAST_SNR, Normalised


@kernel
def _rows(receivers: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The form's `first`; and each row's place among all N (1+G*R) receivers."""
    cells, groups = receivers.shape
    first, place = np.arange(cells * (1 + groups) + 1), np.empty(cells + receivers.sum(), np.uint64)
    for n in range(cells):
        place[n] = n * (1 + groups * slots)
        for g in range(groups):
            link = cells + n * groups + g
            first[link + 1] = first[link] + receivers[n, g]
            for r in range(receivers[n, g]):
                place[first[link] + r] = n * (1 + groups * slots) + 1 + g * slots + r
    return first, place


@inlined
def sender_of(link: int, cells: int, groups: int) -> tuple[int, int]:
    """A link's cell, and its place among that cell's transmitters."""
    return (link, 0) if link < cells else ((link - cells) // groups, 1 + (link - cells) % groups)


@kernel
def _normalise(gains: np.ndarray, cells: Problem, b: int) -> Normalised:
    count, channels, transmitters, _, listeners = gains.shape
    start, groups, heard = b * count, transmitters - 1, gains.reshape(count, channels, transmitters, -1)
    first, place = _rows(cells.receivers[start : start + count], (listeners - 1) // groups)
    links, rows = first.size - 1, place.size
    cross, noise, terms = np.empty((channels, links, rows)), np.empty((channels, rows)), np.empty((4, channels, links))
    per_signal = np.empty(rows)
    for k in range(channels):
        for i in range(links):
            n, j = sender_of(i, count, groups)
            own = row_of(cells.links, start + n)[channels + j - 1 if j else k]
            factor = rate_factor(channel_of(cells, start + n, k), j - 1) if j else 1.0
            terms[0, k, i], terms[1, k, i] = own.weight * factor, own.min_sinr
            terms[2, k, i], terms[3, k, i] = own.max_sinr, own.max_power_w
            for row in range(first[i], first[i + 1]):
                noise_w = row_of(cells.noise_w, start + n)[int(place[row]) % listeners]
                per_signal[row] = 1 / max(own.max_power_w * heard[n, k, j, place[row]], LEAST_SNR * noise_w)
                noise[k, row] = noise_w * per_signal[row]
        for i in range(links):
            n, j = sender_of(i, count, groups)
            gain, harm, power_w = heard[n, k, j], cross[k, i], terms[3, k, i]
            for row in range(rows):
                harm[row] = power_w * gain[place[row]] * per_signal[row]
            harm[first[i] : first[i + 1]] = 0.0
    return Normalised(cross, noise, first, terms[0], terms[1], terms[2], terms[3], count, np.full(channels, links))


def check_has_form(limits: Limits, size: Size) -> None:
    if limits.max_groups_per_channel < size.groups:
        raise InputError("a whole network has no limit of groups per cell and channel; remove max_groups_per_channel")


def network_forms(network: Network) -> Iterator[Normalised]:
    """That of each network of the batch, in new arrays."""
    check_has_form(network.limits, network.size)
    cells = problem_of(network.alone())
    return (_normalise(gains, cells, b) for b, gains in enumerate(network.gains))
