"""Instances from imported gains."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem.instance import Instance, Size
from ...radio.sites.site import Roles
from ..unicast import NO_CU, cell_gains
from ..values import instance_of_keys

FEWER_CUS = "each CU has a channel of its own, so give the roles fewer CUs"
_FEWER_CHANNELS = "leave out --channels"


def _on_channels(gains: np.ndarray, channels: int | None, remedy: str) -> np.ndarray:
    """`gains` [N, channel, sender, receiver] on so many channels. The gains of one hold for all."""
    count, measured, *ends = gains.shape
    if channels is not None and 1 < measured < channels:
        raise InputError(f"there are gains for {measured} channels, but {channels} are needed; {remedy}")
    return np.broadcast_to(gains[:, :channels], (count, channels or measured, *ends))


def _instance(own: Mapping[str, Any], terms: Mapping[str, Any]) -> Instance:
    for key in terms.keys() & {*own, "gains", "gain_axes"}:
        raise InputError(f"{key} follows from what is imported; leave it out")
    return instance_of_keys({**terms, **own})


def unicast_instances(gains: np.ndarray, channels: int | None, terms: Mapping[str, Any]) -> Instance:
    """From gains [N, channel, tx, rx]."""
    Size(channels or gains.shape[1], gains.shape[2], 1).check_fits(len(gains))
    return _instance(
        cell_gains(_on_channels(gains, channels, _FEWER_CHANNELS)) | NO_CU | {"instance_count": len(gains)}, terms
    )


def instance_with_roles(gains: np.ndarray, roles: Roles, channels: int | None, terms: Mapping[str, Any]) -> Instance:
    """From a site's gains. CU k has channel k. Without CUs there are `channels`, or as many as were measured."""
    cus, transmitters, receivers = roles.cus, roles.transmitters, roles.receivers
    if cus.size and channels not in (None, cus.size):
        raise InputError(f"the roles have {cus.size} CUs, and so as many channels; leave out --channels")
    size = Size(cus.size or channels or len(gains), *receivers.shape)
    size.check_fits()
    gains = _on_channels(gains[None], size.channels, FEWER_CUS if cus.size else _FEWER_CHANNELS)[0]
    own: dict[str, Any] = {"receivers": roles.receiver_counts, "instance_count": 1}
    own["group_to_rx"] = gains[:, transmitters[:, None, None], receivers]
    if not cus.size:
        silent = {"cu_to_bs": np.zeros(size[:1]), "group_to_bs": np.zeros(size[:2]), "cu_to_rx": np.zeros(size)}
        return _instance(own | silent | NO_CU, terms)
    from_cus = gains[np.arange(cus.size), cus]
    own["cu_to_bs"], own["cu_to_rx"] = from_cus[:, roles.base_station], from_cus[:, receivers]
    return _instance(own | {"group_to_bs": gains[:, transmitters, roles.base_station]}, terms)
