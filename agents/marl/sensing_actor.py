"""The actor of groups with a payload, which scores each channel from what the group senses on it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from d2d_gym.control.observations import scale_into
from d2d_gym.control.sensing import Sensed, shown_payloads
from d2d_gym.envs.policy import Scheme
from d2d_gym.errors import InputError
from d2d_gym.problem.allocation import Allocation
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import PAYLOADS_DELIVERED, TaskSettings

from ..sb3.heads import mlp

_OF_CHANNEL, _OF_PAYLOAD = 7, 3
"""How many features describe a channel, and how many a payload."""


class SensingActor(nn.Module):
    """One network scores the power levels of every channel, from that channel's features and the mean of all.

    Being off has a score of 0. So has every action of a group that has delivered, which thus gives no gradient.
    """

    def __init__(self, settings: TaskSettings, width: int) -> None:
        super().__init__()
        self.settings = settings
        self.levels = mlp(2 * _OF_CHANNEL + _OF_PAYLOAD, width, len(settings.power_levels_dbm), start_at_zero=True)

    def forward(self, observations: Tensor) -> Tensor:
        """A score for each action, [..., actions], of `sensing` observations with any leading axes."""
        channels, _, slots = self.settings.blocks_from.size
        radio_size = observations.shape[-1] - channels - slots - 1
        radio, last_powers, payload = observations.split([radio_size, channels, slots + 1], dim=-1)
        return self.scores(radio.unflatten(-1, (channels, -1)), last_powers > 0, payload)

    def scores(self, radio: Tensor, was_used: Tensor, payload: Tensor) -> Tensor:
        """The same from the observation's parts, [..., C, :], [..., C] and [..., R+1], which may be of any size."""
        waiting = payload[..., :-1].sum(dim=-1) > 0
        on = 3 * self.levels(self._features(radio[waiting], was_used[waiting], payload[waiting])).flatten(1)
        scores = on.new_zeros(*waiting.shape, 1 + on.shape[1])
        scores[waiting] = nn.functional.pad(on, (1, 0))
        return scores

    def _features(self, radio: Tensor, was_used: Tensor, payload: Tensor) -> Tensor:
        """[N, C, :]. Gains and ratios are in units of 12.5 dB, and a receiver counts by the bits that it lacks."""
        lacking, time_left = payload[:, None, :-1], payload[:, None, -1]
        slots = lacking.shape[-1]
        own, heard, to_bs = radio[..., :slots], radio[..., slots : 2 * slots], radio[..., 2 * slots]
        weights = lacking / lacking.sum(dim=-1, keepdim=True)
        sinr = own - heard - 0.4
        ratios = [
            (weights * sinr).sum(dim=-1),
            sinr.masked_fill(lacking == 0, torch.inf).amin(dim=-1),
            (weights * own).sum(dim=-1) - 0.4,
            to_bs,
        ]
        if self.settings.side_information == "v2i":
            v2i_signal, v2i_heard = radio[..., -2], radio[..., -1]
            ratios += [to_bs - v2i_heard - 0.4, v2i_signal - v2i_heard - 0.4]
        else:
            ratios += 2 * [torch.zeros_like(to_bs)]
        channel = torch.stack([*(4 * ratio.clamp(-1.5, 1.5) for ratio in ratios), was_used], dim=-1)
        most = lacking.amax(dim=-1)
        urgency = most / (most + time_left)
        of_payload = 2 * torch.stack([most, time_left, urgency], dim=-1) - 1
        shared = torch.cat([channel.mean(dim=1, keepdim=True), of_payload], dim=-1)
        return torch.cat([channel, shared.expand(-1, channel.shape[1], -1)], dim=-1)


@dataclass(frozen=True)
class SensingAgent(Scheme):
    """Each group takes the action that the actor scores highest, whoever controls the task."""

    needs = (Need.SENSING,)
    optimises = (PAYLOADS_DELIVERED,)

    actor: SensingActor

    def for_task(self, settings: TaskSettings) -> Scheme:
        for key in "power_levels_dbm", "side_information":
            if (own := getattr(self.actor.settings, key)) != getattr(settings, key):
                raise InputError(f"this agent was trained with {key} {own}; play it with the same")
        return self

    def __call__(self, sensed: Sensed) -> Allocation:
        singles = [each for each in (sensed.gain_to_bs, sensed.v2i_signal_w, sensed.v2i_heard_w) if each is not None]
        linear = np.concatenate([sensed.own_gain, sensed.heard_w, np.stack(singles, -1)], axis=-1, dtype=np.float32)
        radio = np.empty_like(linear)
        scale_into(linear.reshape(len(linear), -1), radio.reshape(len(radio), -1), 0)
        parts = radio, sensed.last_power_w > 0, shown_payloads(sensed.payloads)
        with torch.inference_mode():
            return sensed.allocation(self.actor.scores(*map(torch.from_numpy, parts)).argmax(dim=-1).numpy())
