"""Tables with a row per node: where it stands, and what role it has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError, NeedsFlag, known_name, unknown
from ...radio.sites.site import MAX_COORDINATE_M, NOBODY, Roles, check_site_size
from ...radio.sites.tracks import MAX_TIME_S
from .columns import Columns, read_batches, read_columns
from .names import in_natural_order
from .notation import Quantity
from .samples import Collector, Samples
from .table import Table, listed

EARTH_RADIUS_M = 6_371_000.0
_BATCH_ROWS = 50_000
_ROLES = {"base-station": "bs", "bs": "bs", "cu": "cu", "transmitter": "tx", "tx": "tx", "receiver": "rx", "rx": "rx"}


class PositionColumns(NamedTuple):
    node: str | None
    """Without it, the rows are numbered from 0."""
    east: str
    north: str
    in_degrees: bool = False


def _read_rows(
    columns: Columns, names: PositionColumns, *time: str
) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """The nodes; and of each row that names one, its place among them, its line, and its coordinates and any time."""
    table, axes = columns.table, (names.east, names.north, *time)
    quantities = dict.fromkeys(axes[:2], Quantity(may_pass_1000=not names.in_degrees))
    numbers = np.column_stack(columns.numbers(quantities | dict.fromkeys(time, Quantity(may_pass_1000=True))))
    if names.node is None:
        check_site_size(len(numbers))
        codes, nodes = np.arange(len(numbers)), [str(number) for number in range(len(numbers))]
        table.notes.append(f"With no --node, the nodes are numbered in the order of the rows, from 0 to {nodes[-1]}.")
    else:
        (codes,), nodes = columns.names(names.node)
    named = codes >= 0
    most = *((360, 90) if names.in_degrees else (MAX_COORDINATE_M,) * 2), MAX_TIME_S
    if (bad := ~(np.abs(numbers) <= most[: len(axes)]) & named[:, None]).any():
        row, axis = np.argwhere(bad)[0]
        wanted = f"{'seconds' if axis == 2 else 'degrees' if names.in_degrees else 'metres'} within ±{most[axis]:g}"
        raise InputError(
            f"{columns.place(axes[int(axis)], row)} is empty or too large; give {wanted}, or delete the row"
        )
    table.leave_out(columns.lines[~named].tolist(), f"for an empty cell or NA in {names.node!r}")
    return nodes, codes[named], columns.lines[named], numbers[named]


def read_samples(table: Table, names: PositionColumns, time: str, collector: Collector) -> None:
    """Stream a table with a row for each node and time. Its coordinates stay as they are written."""
    assert names.node is not None
    has_nodes = False
    for columns in read_batches(table, [names.node, names.east, names.north, time], _BATCH_ROWS):
        nodes, codes, _, numbers = _read_rows(columns, names, time)
        has_nodes |= bool(nodes)
        collector.add(Samples(nodes, codes, numbers[:, 2], numbers[:, :2]))
    if not has_nodes:
        raise InputError(f"its column {names.node!r} has no values; fill it in")


def read_positions(table: Table, names: PositionColumns) -> dict[str, np.ndarray]:
    """x and y in metres, by node, in natural order. A node may have several rows, if they agree."""
    columns = read_columns(table, [name for name in (names.node, names.east, names.north) if name is not None])
    nodes, codes, lines, points = _read_rows(columns, names)
    if not nodes:
        raise NeedsFlag(f"its column {names.node!r} has no values; fill it in", "or leave out --node")
    check_site_size(len(nodes))
    first = np.unique(codes, return_index=True)[1]
    if (moved := (points != points[first][codes]).any(axis=1)).any():
        row = moved.argmax()
        raise NeedsFlag(
            f"node {nodes[codes[row]]!r} has two positions, in lines {lines[first[codes[row]]]} and {lines[row]}; "
            "keep one",
            "or name the column of their times with --time",
        )
    table.leave_out(np.delete(lines, first).tolist(), "as repeats of a node's position")
    by_node = dict(zip(nodes, flattened_m(points[first]) if names.in_degrees else points[first], strict=True))
    return {node: by_node[node] for node in in_natural_order(nodes)}


def middle_of(points: np.ndarray, in_degrees: bool) -> np.ndarray:
    """The middle of the box around the points. Longitudes may lie on both sides of 180 degrees."""
    if in_degrees:
        points = points[0] + (points - points[0] + 180) % 360 - 180
    return (points.min(axis=0) + points.max(axis=0)) / 2


def flattened_m(degrees: np.ndarray) -> np.ndarray:
    """Longitudes and latitudes on a plane that touches the earth among them. The first is its origin."""
    east, north = np.radians((degrees - degrees[0] + 180) % 360 - 180).T
    return EARTH_RADIUS_M * np.column_stack([east * np.cos(np.radians(degrees[:, 1].mean())), north])


def read_roles(table: Table, nodes: Sequence[str]) -> Roles:
    """From the columns node, role and group. CUs and groups keep the order in which they first appear."""
    columns = read_columns(table, ["node", "role", "group"])
    place = {name: number for number, name in enumerate(nodes)}
    texts = [np.array([*names, ""], object)[codes[0]] for codes, names in map(columns.names, columns.used)]
    alone: dict[str, list[int]] = {"bs": [], "cu": []}
    groups: dict[str, dict[str, list[int]]] = {}
    kinds: dict[str, str] = {}
    for line, node, written, group in zip(columns.lines, *texts, strict=True):
        try:
            if node not in place:
                raise unknown("node", node, nodes)
            role = _ROLES[known_name("role", "-".join(written.replace("_", " ").split()), _ROLES)]
            if (role in alone) == bool(group):
                raise InputError("transmitters and receivers need a group, and the other roles have none")
            members = alone[role] if role in alone else groups.setdefault(group, {"tx": [], "rx": []})[role]
            if place[node] in members or (node in kinds and {kinds[node], role} != {"rx"}):
                raise InputError(f"node {node!r} has a role already; only a receiver may be in several groups")
        except InputError as error:
            raise InputError(f"line {line}: {str(error)[:300]}") from None
        kinds[node] = role
        members.append(place[node])
    if idle := [node for node in nodes if node not in kinds]:
        table.notes.append(f"Nodes that take no part, as they have no role: {len(idle):,}: {listed(idle)}.")
    return _roles(alone["bs"], alone["cu"], groups)


def _roles(stations: list[int], cus: list[int], groups: dict[str, dict[str, list[int]]]) -> Roles:
    if len(stations) > 1 or (cus and not stations):
        raise InputError(f"it has {len(stations)} base stations; give one, which the CUs send to")
    if not groups:
        raise InputError("it has no group; add a transmitter and its receivers")
    for name, group in groups.items():
        if len(group["tx"]) != 1 or not group["rx"]:
            raise InputError(f"group {name!r} needs one transmitter, and at least one receiver")
    slots = max(len(group["rx"]) for group in groups.values())
    receivers = [group["rx"] + [NOBODY] * (slots - len(group["rx"])) for group in groups.values()]
    transmitters = [group["tx"][0] for group in groups.values()]
    return Roles([*stations, NOBODY][0], np.array(cus, np.int64), np.array(transmitters), np.array(receivers))
