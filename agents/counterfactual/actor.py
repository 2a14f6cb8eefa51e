"""The actor: one small network scores each channel and power level of each group, from what that group knows."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.control.sensing import Sensed
from d2d_gym.envs.policy import Scheme
from d2d_gym.problem.allocation import Allocation
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PAYLOADS_DELIVERED

from .links import Links, links_of, stacked

FEATURES = 28
_CHOICES_PER_BATCH = 16_000
"""This many are scored at a time, which keeps the network's arrays in the cache."""


def _features(links: Links) -> np.ndarray:
    """[C, L, N, FEATURES], each shifted and scaled to lie around [-1, 1] on the platoons."""
    lacking, blocks_left, levels = links.lacking, links.blocks_left, links.levels
    log_heard = np.log2(links.heard)
    usual_log_heard = log_heard.mean(axis=0)
    usual = links._replace(heard=np.exp2(usual_log_heard))
    usual_rate = np.log2(1 + links.own.mean(axis=0) / usual.heard) + 0.05
    blocks_needed = lacking / usual_rate + 1e-9
    most_needed = blocks_needed.max(axis=0)
    weight = np.square(np.square(blocks_needed / most_needed))  # the receivers that are furthest behind count most
    weight /= weight.sum(axis=0)

    def progress_at(rates: np.ndarray) -> np.ndarray:
        return (np.minimum(rates, lacking) * (weight / usual_rate)).sum(axis=2)

    rates = links.rates()
    progress = progress_at(rates)
    least_share = ((rates + 1e-6) / (lacking + 1e-12)).min(axis=2)
    v2i_heard = links.v2i_heard[:, None]
    log_v2i_heard = np.log2(v2i_heard)
    harm = links.v2i_harm(v2i_heard)
    v2i_alone = links.v2i_rate(1.0)
    of_choice = [
        2 * progress - 1,
        2 * progress_at(usual.rates()) - 1,
        2 * (progress - progress.max(axis=(0, 1))),
        np.log2(least_share * blocks_left).clip(-4, 4) / 2,
        2 * np.minimum(least_share, 1),
        harm / 3,
        np.log2(harm + 0.03) / 3,
        links.v2i_harm(1.0) / 4 - 1,
        np.log2(links.to_bs[:, None] * levels / v2i_heard + 1e-9) / 6,
        np.log2(levels + 1e-9) / 3 + 1,
    ]
    of_channel = [
        links.v2i_rate(v2i_heard) / 4 - 1.5,
        log_v2i_heard / 5 - 1.5,
        (log_v2i_heard - log_v2i_heard.max(axis=0)) / 5 + 1,
        (v2i_alone - v2i_alone.mean(axis=0)) / 3,
        links.last_level[:, None] > 0,
        np.sqrt(links.last_level[:, None]),
        ((log_heard - usual_log_heard) * weight).sum(axis=1, keepdims=True) / 2,
    ]
    of_group = [
        np.log2(most_needed + 0.1) / 2 - 1.5,
        np.log2(most_needed / blocks_left).clip(-5, 2) / 1.5 + 1,
        blocks_needed.sum(axis=0) / most_needed - 2,
        blocks_left / 30 - 1.6,
        np.log2(blocks_left) / 2 - 2.5,
        (usual_rate * weight).sum(axis=0) / 2 - 2,
        (usual_log_heard * weight).sum(axis=0) / 3 - 4,
        np.log2(links.to_bs.mean(axis=0)) / 4 - 1,
        log_v2i_heard.mean(axis=0) / 4 - 1.5,
        log_v2i_heard.max(axis=0) / 5 - 2.5,
        links.last_level.max(axis=0) > 0,
    ]
    return stacked([*of_choice, *of_channel, *of_group])


def logits(actor: nn.Module, links: Links) -> Tensor:
    """[1 + C L, N]: each group's log odds of off, and of each channel at each power level."""
    features = torch.from_numpy(_features(links)).to(next(actor.parameters()).device)
    scores = 4 * actor(features.flatten(0, 2)).view(-1, features.shape[2])
    return nn.functional.pad(scores, (0, 0, 1, 0))


@dataclass(frozen=True)
class CounterfactualAgent(Scheme):
    """Each group that waits takes its likeliest choice."""

    needs = (Need.SENSING,)
    optimises = (PAYLOADS_DELIVERED,)

    actor: nn.Module

    def __call__(self, sensed: Sensed) -> Allocation:
        waiting = sensed.payloads.waiting
        choice, (cell, group) = np.zeros(waiting.shape, np.int64), np.nonzero(waiting)
        step = max(1, _CHOICES_PER_BATCH // (sensed.gain_to_bs.shape[2] * len(sensed.levels_w)))
        for first in range(0, len(cell), step):
            rows = cell[first : first + step], group[first : first + step]
            with torch.inference_mode():
                choice[rows] = logits(self.actor, links_of(sensed, rows)).numpy().argmax(axis=0)
        return sensed.allocation(choice)
