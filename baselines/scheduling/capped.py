"""`search` for the most weighted bits, with each group between a least and a most amount, or off."""

from dataclasses import replace

import numpy as np

from d2d_gym.demand.sending import SPARE, queues_of
from d2d_gym.demand.waiting import on_waiting_groups
from d2d_gym.problem import cqi
from d2d_gym.problem.allocation import OFF
from d2d_gym.problem.instance import Instance
from d2d_gym.problem.normalised import Normalised
from d2d_gym.problem.outcome import score_trusted
from d2d_gym.problem.targets import Targets, enter, protected_only
from d2d_gym.support.compiled import kernel

from ..search.anytime import Search
from .textbook import with_group_weights

_MOST_BITS_PER_HZ = 49.0
_BELOW_FOUND = 1 - 1e-6


def _sinr_for(bits_per_hz: np.ndarray, stepped: bool) -> np.ndarray:
    if stepped:
        return SPARE * cqi.SINR[np.searchsorted(cqi.BITS_PER_HZ[:-1], bits_per_hz)]
    return np.exp2(np.minimum(SPARE**2 * bits_per_hz, _MOST_BITS_PER_HZ)) - 1


def capped_search(
    instance: Instance, weights: np.ndarray, least_bits: np.ndarray, most_bits: np.ndarray, search: Search
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's channel and useful SINR. All arrays are [B, G], and a group without weight stays off."""
    queues, stepped = queues_of(instance), instance.utility.rate_model == "cqi"
    block_bits, weighted = instance.limits.bandwidth_hz * queues.block_s, with_group_weights(instance, weights)
    threshold = np.maximum(instance.limits.group_min_sinr, _sinr_for(least_bits / block_bits, stepped))
    cap = np.minimum(instance.utility.group_max_sinr, _sinr_for(most_bits / block_bits, stepped))
    capped = replace(
        weighted,
        limits=weighted.limits._replace(group_min_sinr=threshold),
        utility=weighted.utility._replace(group_max_sinr=cap),
        queues=replace(queues, bits=queues.bits * (weights > 0)[..., None, None]),
    )
    found = on_waiting_groups(search, capped)
    outcome, groups = score_trusted(capped, found), np.s_[:, instance.size.channels :]
    sinr = _BELOW_FOUND * np.minimum(outcome.sinr[groups], np.maximum(cap, threshold))
    return np.where(outcome.served[groups], found.channel, OFF), sinr


@kernel
def targets_of(form: Normalised, channel: np.ndarray, sinr: np.ndarray) -> Targets:
    """One cell of what `capped_search` returns."""
    targets = protected_only(form, 0)
    for g, k in enumerate(channel):
        if k != OFF:
            enter(targets, k, form.protected + g, sinr[g])
    return targets
