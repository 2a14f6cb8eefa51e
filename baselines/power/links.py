"""The links that are on one channel together: their part of the normalised form, as a power control problem.

Powers are shares of each link's largest power, and rates are in nat/s/Hz. A receiver's SINR is
`power[link] / (noise[row] + cross[row] @ power)`.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_gym.allocation import Allocation
from d2d_gym.links.normalised import INAUDIBLE, Normalised
from d2d_gym.support.compiled import inlined, kernel, lean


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


@lean
def can_earn(form: Normalised, k: int, link: int) -> bool:
    """Whether the link has a weight, and all its receivers hear it."""
    heard = form.weight[k, link] > 0
    for row in range(form.first[link], form.first[link + 1]):
        heard &= form.noise[k, row] < INAUDIBLE
    return heard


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


@lean
def rate(links: Links, power: np.ndarray, target: np.ndarray) -> float:
    """The weighted sum rate, or -inf if a link is below its `target` SINR or above its largest power."""
    total = 0.0
    for i in range(power.size):
        sinr = power[i] / worst_receiver(links, power, i)[1]
        if not (sinr >= target[i] and power[i] <= 1):
            return -math.inf
        total += links.weight[i] * math.log1p(min(sinr, links.cap[i]))
    return total


def rescale_weights(form: Normalised) -> float:
    """Divide the weights by the mean of those above 0, and return it. Solvers' steps and tolerances suit 1."""
    best = form.weight.max(axis=0)
    unit = float(best.sum() / np.count_nonzero(best)) if best.any() else 1.0
    form.weight[:] /= unit
    return unit


def put_channel(out: Allocation, b: int, form: Normalised, k: int, members: np.ndarray, share: np.ndarray) -> None:
    """Write the CU and the groups that are `members` of channel k into instance b of `out`."""
    power_w, groups = share * form.max_power_w[k, members], members[1:] - 1
    out.cu_power_w[b, k], out.channel[b, groups], out.group_power_w[b, groups] = power_w[0], k, power_w[1:]
