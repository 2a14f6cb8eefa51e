"""Site files, which are NPZ, and the sites that come with the package."""

import math
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, blaming, spelt
from ...support.atomic import replacing
from ...support.npy import Stored, stored_arrays
from ...support.text import check_version
from .site import MAX_COORDINATE_M, MAX_NAME, MAX_SITE_GAINS, NOBODY, Roles, Site, check_site_size
from .tracks import MAX_POSITIONS, MAX_TIME_S, Tracks, check_tracks_size

FORMAT_VERSION = 2
"""A site without tracks is written as version 1, which earlier releases read."""
SHIPPED = ("munich",)
_ROLES = ("cus", "transmitters", "receivers")
_KEYS = {"format_version", "nodes", "gains", "positions_m", "base_station", *_ROLES}
_TRACKS = {
    "track_lengths": "lengths",
    "track_times_s": "times_s",
    "track_points_m": "points_m",
    "station_m": "station_m",
}
"""The keys of a site with tracks, each with its attribute of `Tracks`."""
_METRES = -MAX_COORDINATE_M, MAX_COORDINATE_M


def settled_name(site: str | Path) -> str:
    """A name that stands for the same site from any folder."""
    return spelt(site, SHIPPED) or os.path.abspath(os.path.expanduser(site))  # noqa: PTH100, PTH111


def load_site(site: str | Path) -> Site:
    """A shipped site or a file. Its arrays are shared between callers."""
    name = settled_name(site)
    path = Path(__file__).with_name(f"{name}.npz") if name in SHIPPED else Path(name)
    try:
        status = path.stat()
    except (OSError, ValueError):
        raise InputError(
            f"there is no site {name}; give {' or '.join(SHIPPED)}, or a file of `d2d-gym import`"
        ) from None
    with blaming(path):
        return _read(path, (status.st_mtime_ns, status.st_size, status.st_ino))


def holds_site(path: Path) -> bool:
    try:
        return bool(load_site(path))
    except InputError:
        return False


@lru_cache(maxsize=4)
def _read(path: Path, _identity: tuple[int, ...]) -> Site:
    if path.suffix.lower() != ".npz":
        raise InputError("a site is an .npz file; make one from a table with `d2d-gym import`")
    with stored_arrays(path) as arrays:
        return _site_from(arrays)


def _site_from(stored: Mapping[str, Stored]) -> Site:
    if not {"nodes", "format_version"} <= stored.keys():
        raise InputError("it is no site; make one with `d2d-gym import`, or give an instance file as instances")
    check_version(_values(stored, "format_version", "iu", ()).item(), FORMAT_VERSION, "the site")
    has_tracks = "track_lengths" in stored
    for key in sorted(stored.keys() - ({"format_version", "nodes", *_TRACKS} if has_tracks else _KEYS)):
        raise InputError(f"a site has no key {key!r:.60}; remove it")
    count = math.prod(stored["nodes"].shape)
    if has_tracks:
        tracks = _tracks_from(stored, count)
        return Site(tuple(_values(stored, "nodes", "U", (count,)).tolist()), tracks=tracks)
    check_site_size(count)
    nodes, gains, positions_m = tuple(_values(stored, "nodes", "U", (count,)).tolist()), None, None
    if "gains" in stored:
        gains = _values(stored, "gains", "iuf", (None, count, count), 0, 1e10).astype(np.float64)
    if "positions_m" in stored or gains is None:
        positions_m = _values(stored, "positions_m", "iuf", (count, 2), *_METRES).astype(np.float64)
    base_station = (
        _values(stored, "base_station", "iu", (), 0, count - 1).item() if "base_station" in stored else NOBODY
    )
    roles = _roles_from(stored, count) if stored.keys() & _ROLES else None
    return Site(nodes, gains, positions_m, base_station, roles)


def _tracks_from(stored: Mapping[str, Stored], count: int) -> Tracks:
    check_tracks_size(count, 0)
    lengths = _values(stored, "track_lengths", "i", (count,), 1, MAX_POSITIONS)
    check_tracks_size(count, total := int(lengths.sum()))
    times_s = _values(stored, "track_times_s", "iuf", (total,), -MAX_TIME_S, MAX_TIME_S)
    points_m = _values(stored, "track_points_m", "iuf", (total, 2), *_METRES)
    station_m = _values(stored, "station_m", "iuf", (2,), *_METRES)
    return Tracks(lengths, *(np.ascontiguousarray(each, float) for each in (times_s, points_m, station_m)))


def _roles_from(stored: Mapping[str, Stored], count: int) -> Roles:
    cus, transmitters = (_values(stored, key, "i", (None,), 0, count - 1) for key in _ROLES[:2])
    receivers = _values(stored, "receivers", "i", (len(transmitters), None), NOBODY, count - 1)
    roles = Roles(_values(stored, "base_station", "iu", ()).item(), cus, transmitters, receivers)
    if not np.array_equal(receivers != NOBODY, np.arange(receivers.shape[1]) < roles.receiver_counts.clip(1)[:, None]):
        raise InputError("each row of receivers must start with a node, and have any -1 at its end")
    return roles


def _values(
    stored: Mapping[str, Stored], key: str, kinds: str, shape: tuple[int | None, ...], *span: float
) -> np.ndarray:
    """An array of one of these `kinds`, whose `shape` has None for any length, and whose values lie within `span`."""
    if key not in stored:
        raise InputError(f"missing key {key}; import the table again")
    found, dtype, load = stored[key]
    fits = len(found) == len(shape) and all(wanted in (None, n) for n, wanted in zip(found, shape, strict=True))
    if not (fits and dtype.kind in kinds and dtype.itemsize <= 4 * MAX_NAME and 0 < math.prod(found) <= MAX_SITE_GAINS):
        raise InputError(f"{key} cannot be {dtype} of shape {found}; import the table again")
    values = load()
    if span and not span[0] <= values.min() <= values.max() <= span[1]:
        raise InputError(f"{key} must be from {span[0]:g} to {span[1]:g}; import the table again")
    return values


def write_site(path: str | Path, site: Site) -> None:
    arrays: dict[str, Any] = {"format_version": 1, "nodes": site.nodes}
    if site.tracks is not None:
        arrays |= {"format_version": 2} | {key: getattr(site.tracks, name) for key, name in _TRACKS.items()}
    arrays |= {key: getattr(site, key) for key in ("gains", "positions_m") if getattr(site, key) is not None}
    if site.base_station != NOBODY:
        arrays["base_station"] = site.base_station
    if site.roles is not None:
        arrays |= site.roles._asdict()
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)
