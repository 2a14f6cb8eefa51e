"""From the shapes of a file's arrays to the number and size of its instances.

MATLAB drops trailing axes of length one and stores a vector as a row or a column. Neither changes the order of the
elements, so both are accepted in every format.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError
from ..problem.instance import Size
from .keys import GAIN_AXES

Shape = tuple[int, ...]
MAX_COUNT = 100_000
"""The most channels, groups or slots, and the largest limit on groups per channel, as in a Scenario."""


class BatchShape(NamedTuple):
    lead: Shape
    """(N,) if the arrays have an instance axis, else ()."""
    size: Size

    @property
    def instances(self) -> int:
        return self.lead[0] if self.lead else 1

    def shape(self, axes: str) -> Shape:
        lengths = dict(zip("CGR", self.size, strict=True))
        return (*self.lead, *(lengths[axis] for axis in axes))

    def names(self, axes: str) -> str:
        return f"[{', '.join('N' * len(self.lead) + axes)}]"


def _trimmed(shape: Shape) -> Shape:
    while shape and shape[-1] == 1:
        shape = shape[:-1]
    return shape


def fits(shape: Shape, wanted: Shape) -> bool:
    """Whether `shape` is `wanted`, but for trailing ones or the direction of a vector."""
    long, wanted_long = ([length for length in lengths if length != 1] for lengths in (shape, wanted))
    return _trimmed(shape) == _trimmed(wanted) or (len(long) == 1 and long == wanted_long)


def _readings(shape: Shape) -> list[BatchShape]:
    """What a `group_to_rx` of this shape can stand for. The reading with as many axes as it has comes first."""
    readings = []
    for lead in (1, 0) if len(shape) > 4 else (0, 1):
        if len(_trimmed(shape)) <= 4 + lead:
            channels, senders, groups, slots = (*shape, 1, 1, 1, 1, 1)[lead : lead + 4]
            if senders == groups:
                readings.append(BatchShape((*shape, 1)[:lead], Size(channels, groups, slots)))
    return readings


def find_layout(shapes: Mapping[str, Shape], stated_count: int | None) -> BatchShape:
    """The one layout that the four gains agree on, if it is within the size limits."""
    for key in GAIN_AXES:
        if 0 in shapes[key]:
            raise InputError(f"{key} is empty; give at least one instance, channel, group and receiver")
    full = shapes["group_to_rx"]
    readings = _readings(full)
    if not readings:
        raise InputError(
            f"group_to_rx has shape {full}; it must be [C, G, G, R] (channel, transmitter, group, receiver), "
            "or [N, C, G, G, R] for N instances"
        )
    wrong = {
        reading: [key for key, axes in GAIN_AXES.items() if not fits(shapes[key], reading.shape(axes))]
        for reading in readings
    }
    fitting = [reading for reading in readings if not wrong[reading]]
    if not fitting:
        nearest = min(readings, key=lambda reading: len(wrong[reading]))
        key = wrong[nearest][0]
        raise InputError(
            f"{key} has shape {shapes[key]}, but group_to_rx of shape {full} needs it to be "
            f"{nearest.names(GAIN_AXES[key])} = {nearest.shape(GAIN_AXES[key])}; reorder or resize one of the two"
        )
    layout = _chosen(fitting, len(full), stated_count)
    layout.size.check_fits(layout.instances)
    if max(layout.size) > MAX_COUNT:
        raise InputError(f"group_to_rx has shape {full}; use at most {MAX_COUNT:,} channels, groups or receivers")
    return layout


def _chosen(fitting: list[BatchShape], axes: int, stated_count: int | None) -> BatchShape:
    counts = {layout.instances: layout for layout in reversed(fitting)}
    if stated_count is not None:
        if stated_count not in counts:
            raise InputError(f"instance_count is {stated_count}, but the gains hold {max(counts)}; correct it")
        return counts[stated_count]
    if len(counts) > 1 and axes < 4:
        raise InputError(
            f"the gains can be one instance of {max(counts)} channels or {max(counts)} instances of one channel; "
            f"add instance_count = 1 or instance_count = {max(counts)}"
        )
    return fitting[0]
