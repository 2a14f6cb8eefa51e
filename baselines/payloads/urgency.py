"""What a bit of a payload is worth in bits of V2I rate, which the local and the central rule work out alike."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from d2d_gym.problem.payloads import Payloads
from d2d_gym.support.units import db_to_ratio
from d2d_gym.tasks.settings import PAYLOADS_DELIVERED, TaskSettings

from ..reference import OptionRange, Reference
from ..tuning import nearest_options

Exponent = Annotated[float, Field(ge=-8, le=8)]
_USUAL_RATE = 4.0
"""The rate in bit/s/Hz of a link that is neither weak nor strong."""
_TINY = 1e-9


class Urgency(Reference):
    """A group's weight rises with its pace: the rate in bit/s/Hz that its last receiver needs to finish in time."""

    name: ClassVar[str]
    optimises = (PAYLOADS_DELIVERED,)
    ranges: ClassVar[dict[str, OptionRange]] = {
        "weight_db": OptionRange(0, -60, 60),
        "pace_exponent": OptionRange(0, 0, 30, 5),
        "deadline_exponent": OptionRange(0, -20, 40, 5),
        "weakness_exponent": OptionRange(0, -20, 20, 5),
        "padding": OptionRange(0, 1, 40, 2),
        "give_up": OptionRange(0, 0, 50, 50),
    }
    """The options that are tuned, each from its default."""

    weight_db: float = Field(7.0, ge=-100, le=100)
    """The weight at a pace of 1 bit/s/Hz, with all the time left."""
    pace_exponent: Exponent = 3.6
    deadline_exponent: Exponent = 1.0
    weakness_exponent: Exponent = -0.2
    """The weight goes with these powers of the pace, of 1 over the share of time left, and of 1 over the usual rate."""
    padding: float = Field(2.5, ge=0, le=1e6)
    """A receiver that lacks any bits counts as lacking this much more, so that its last few are worth sending."""
    give_up: float = Field(0.0, ge=0, le=1)
    """A group stays off while its usual rate, held to the deadline, would bring less than this share of its bits."""

    @classmethod
    def own_ranges(cls, settings: TaskSettings) -> dict[str, OptionRange]:
        if settings.instances is not None:  # a file has no validation drops
            return {}
        return {key: values.starting_at(cls.model_fields[key].default) for key, values in cls.ranges.items()}

    def for_task(self, settings: TaskSettings) -> Self:
        """The options that were not given are those stored for the id that is most like the task."""
        stored = nearest_options(self.name, settings)
        return self.model_copy(update={key: stored[key] for key in stored.keys() - self.model_fields_set})

    def lacking(self, payloads: Payloads, bandwidth_hz: float) -> np.ndarray:
        """[B, G, R]: the rate in bit/s/Hz that would complete each receiver's payload in one block, and the padding."""
        return payloads.bits_left / (bandwidth_hz * payloads.block_s) + self.padding * (payloads.bits_left > 0)

    def weights(self, payloads: Payloads, lacking: np.ndarray, full_power_sinr: np.ndarray) -> np.ndarray:
        """[B, G]: each group's weight, given `lacking` [B, G, R] and its SINRs at full power [B, G, C, R].

        Its usual rate is that of the receiver that lacks most, as a mean over the channels.
        """
        last = lacking.argmax(axis=-1)[..., None]
        most = np.take_along_axis(lacking, last, axis=-1)[..., 0]
        usual_rate = np.log2(1 + np.take_along_axis(full_power_sinr, last[..., None], axis=-1)[..., 0]).mean(axis=-1)
        blocks = np.maximum(payloads.blocks_left[:, None], 1)
        weight = db_to_ratio(self.weight_db) * np.maximum(most / blocks, _TINY) ** self.pace_exponent
        weight *= (payloads.blocks / blocks) ** self.deadline_exponent
        weight *= (_USUAL_RATE / np.maximum(usual_rate, _TINY)) ** self.weakness_exponent
        return weight * (payloads.waiting & (usual_rate * blocks >= self.give_up * most))
