"""The links that are on one channel together: their part of the normalised form, as a power control problem.

Powers are shares of each link's largest power, and rates are in nat/s/Hz. A receiver's SINR is
`power[link] / (noise[row] + cross[row] @ power)`.
"""

from typing import NamedTuple

import numpy as np

from ..support.compiled import inlined, kernel, lean
from .normalised import Normalised


class Links(NamedTuple):
    """N links with M receivers in all. The fields are those of `Normalised`, with a receiver's gains side by side."""

    cross: np.ndarray
    """[M, N]"""
    noise: np.ndarray
    first: np.ndarray
    weight: np.ndarray
    threshold: np.ndarray
    cap: np.ndarray


@kernel
def room_for(links: int, rows: int) -> Links:
    terms = np.empty((3, links))
    return Links(np.empty((rows, links)), np.empty(rows), np.zeros(links + 1, np.int64), terms[0], terms[1], terms[2])


@lean
def gather(form: Normalised, k: int, members: np.ndarray, links: Links) -> None:
    """Write the problem of `members` on channel k to the front of `links`."""
    row = 0
    for i, link in enumerate(members):
        links.weight[i], links.threshold[i], links.cap[i] = (
            form.weight[k, link],
            form.threshold[k, link],
            form.cap[k, link],
        )
        for source in range(form.first[link], form.first[link + 1]):
            links.noise[row] = form.noise[k, source]
            for j in range(members.size):
                links.cross[row, j] = form.cross[k, members[j], source]
            row += 1
        links.first[i + 1] = row


@kernel
def select(form: Normalised, k: int, members: np.ndarray) -> Links:
    """The problem that is left on channel k when only `members` transmit."""
    rows = 0
    for link in members:
        rows += form.first[link + 1] - form.first[link]
    links = room_for(members.size, rows)
    gather(form, k, members, links)
    return links


@inlined
def has_room(form: Normalised, k: int, links: int) -> bool:
    """Whether channel k may hold so many links, the protected ones included."""
    return links - form.protected <= form.capacity[k]


@inlined
def worst_receiver(links: Links, power: np.ndarray, link: int) -> tuple[int, float]:
    """The row of the link's worst receiver, and the noise and interference there."""
    worst, most = 0, -1.0
    for row in range(links.first[link], links.first[link + 1]):
        heard = links.noise[row]
        for j in range(power.size):
            heard += links.cross[row, j] * power[j]
        if heard > most:
            worst, most = row, heard
    return worst, most
