"""The critic: what a group will still cost after a block, and its chance of a miss. Only training uses it."""

import numpy as np
import torch
from torch import Tensor, nn

from .links import Links, Rows, stacked

FEATURES = 14
_LEAST_UPDATE = 0.1
"""The weight of a block in the running means, once an episode has had ten."""


class Outlook:
    """Running means of what each group's links offer, from which the critic's features follow."""

    def __init__(self, cells: int, groups: int, slots: int) -> None:
        self._means = np.zeros((2 * slots + 3, cells, groups), np.float32)

    def features(
        self, links: Links, rows: Rows, played: np.ndarray, left: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take in a block, before which the episodes had `played` [N] blocks.

        Choices would leave the receivers lacking `left` [A, R, N], where the first is off. The results are the features
        [A, N, FEATURES], the blocks at full power that would still be needed [A, N], and the slot that needs most [N].
        """
        cell, group = rows
        sinr, v2i_alone = links.own / links.heard, links.v2i_rate(1.0)[:, 0]
        rates = np.log2(1 + sinr).mean(axis=0), np.log2(1 + sinr.max(axis=0) * links.levels[0])
        now = np.vstack([*rates, np.log2(links.to_bs).mean(axis=0), v2i_alone.mean(axis=0), v2i_alone.min(axis=0)])
        means = self._means[:, cell, group]
        means += (now - means) * np.maximum(1 / (played + 1), _LEAST_UPDATE)
        self._means[:, cell, group] = means
        full_rate, low_rate = np.split(means[:-3] + 0.05, 2)
        log_to_bs, mean_v2i, least_v2i = means[-3:]

        (cells, groups), blocks_left = self._means.shape[1:], links.blocks_left
        each_needs = left / full_rate
        needed = each_needs.max(axis=1)
        others_need = (np.bincount(cell, needed[0], cells)[cell] - needed[0]) / groups
        features = [
            np.log2(needed + 0.3) / 2 - 1.5,
            np.log2((left / low_rate).max(axis=1) + 0.3) / 2 - 2,
            np.log2((needed + 0.01) / (blocks_left - 0.9)).clip(-6, 3) / 1.5 + 1,
            np.log2(each_needs.mean(axis=1) + 0.3) / 2 - 1.5,
            needed / 15 - 1,
            blocks_left / 30 - 1.6,
            np.log2(blocks_left) / 2 - 2.5,
            log_to_bs / 4 - 1,
            mean_v2i / 2 - 6,
            least_v2i / 2 - 4,
            3 * np.bincount(cell, minlength=cells)[cell] / groups - 1.5,
            others_need / 8 - 1,
            4 * np.minimum(others_need / blocks_left, 1) - 1,
            np.log2(links.v2i_heard).mean(axis=0) / 4 - 1.5,
        ]
        return stacked(features), needed, each_needs[0].argmax(axis=0)


def predict(critic: nn.Module, features: np.ndarray, needed: np.ndarray) -> tuple[Tensor, Tensor]:
    """The cost that is still to come, which grows with the blocks that are `needed`, and the log odds of a miss."""
    device = next(critic.parameters()).device
    outputs = critic(torch.from_numpy(features).to(device).flatten(0, -2)).T.contiguous().view(2, *needed.shape)
    cost_per_block = 0.07 * nn.functional.softplus(outputs[0].clamp(min=-15))
    return cost_per_block * torch.from_numpy(needed + 0.3).to(device), 3 * outputs[1] - 4
