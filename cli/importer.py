"""What `import` does with its flags. Each flag must be one that the kind of input has a use for."""

import argparse
import json
import math
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from d2d_gym.errors import InputError, NeedsFlag, unknown
from d2d_gym.files import write_instances
from d2d_gym.files.formats import check_format, holds_instances
from d2d_gym.files.importing.cells import FEWER_CUS, instance_with_roles, unicast_instances
from d2d_gym.files.importing.fcd import is_xml, read_fcd
from d2d_gym.files.importing.grid import read_grid
from d2d_gym.files.importing.hint import import_line
from d2d_gym.files.importing.links import LinkColumns, filled, read_links
from d2d_gym.files.importing.matrix import axes_named, is_array_file, link_gains, read_array
from d2d_gym.files.importing.names import name_of
from d2d_gym.files.importing.nodes import (
    PositionColumns,
    flattened_m,
    middle_of,
    read_positions,
    read_roles,
    read_samples,
)
from d2d_gym.files.importing.notation import OpenDecimalMark
from d2d_gym.files.importing.samples import Collector, Part, site_of
from d2d_gym.files.importing.table import Dialect, Table, listed
from d2d_gym.files.importing.units import quantity_in
from d2d_gym.problem.instance import Instance
from d2d_gym.radio.plausibility import warn_about
from d2d_gym.radio.scenario import MAX_DB, MIN_NOISE_DBM
from d2d_gym.radio.sites.site import MAX_COORDINATE_M, MAX_NAME, NOBODY, Roles, Site
from d2d_gym.radio.sites.site_file import holds_site, write_site
from d2d_gym.radio.sites.tracks import MAX_TIME_S
from d2d_gym.support.damage import reading
from d2d_gym.support.shell import command_line, path_word
from d2d_gym.support.units import db_to_ratio, dbm_to_w, w_to_dbm

from .flags import check_output, pairs

_ALWAYS = {"file", "output", "sheet", "decimal", "command", "words"}
_VALUES = {"unit", "tx_power_dbm"}
_COLUMNS = {"no_header", "where"}
_LINKS = {"sender", "receiver", "value", "channel", *_COLUMNS, "repeats", "no_fill", "missing_gain_db", *_VALUES}
_POSITIONS = {"node", "x", "y", "longitude", "latitude"}
_OVER_TIME = {*Part._fields, "max_gap_s", "base_station_at"}
_TERMS = {"noise_dbm", "noise_w", "max_power_dbm", "max_power_w", "bandwidth_hz", "channels", "min_sinr_db", "keys"}
_LEAST_NODES = 4
"""A base station, a CU, a transmitter and a receiver."""
_LEAST_SPAN_M = 2.0
"""Path loss is flat up to 1 m, so a smaller site is in another unit."""
_WIDE_M = 3_000
_FAR_M = 50_000
"""A base station that is so far from every node was given in other coordinates."""
_METRES_OR_DEGREES = "give metres, or degrees with --longitude and --latitude"


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


class Importer:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.path, self.output = args, Path(args.file), Path(args.output)
        self.given = {key for key, value in vars(args).items() if value not in (None, []) and value is not False}
        decimal = {"point": ".", "comma": ","}.get(args.decimal)
        self.dialect = Dialect(args.sheet, decimal, not args.no_header, [_choice(text) for text in args.where or ()])
        self.notes: list[str] = []

    def run(self) -> list[str]:
        """Write the output, and return the lines that say what was read and assumed."""
        if self.given & {"sender", "receiver", "value"}:
            self._from_links()
        elif "axes" not in self.given and self._is_xml():
            self._expect("SUMO's XML", _OVER_TIME)
            self._from_samples()
        elif "time" in self.given:
            self._expect("positions over time", {"time", *_POSITIONS, *_COLUMNS, *_OVER_TIME}, "node")
            self._from_samples()
        elif self.given & _POSITIONS:
            self._expect("positions", {*_POSITIONS, *_COLUMNS, "base_station", "roles", "as_site"})
            self._check_output(site=True)
            points_m = self._positions(self._table())
            self._write_site(list(points_m), None, points_m)
        elif self.given & {"axes", "variable"}:
            self._from_matrix()
        else:
            raise InputError(f"say what {self.path} holds, with --axes, --sender or --node. {import_line(self.path)}")
        return self.notes

    def _is_xml(self) -> bool:
        with reading(self.path):
            return is_xml(self.path)

    @contextmanager
    def _table(self, any_size: bool = False) -> Iterator[Table]:
        """FILE, whose notes are printed."""
        with reading(self.path):
            yield (table := Table(self.path, self.dialect, any_size))
        self.notes += table.notes

    @contextmanager
    def _second_table(self, name: str) -> Iterator[Table]:
        """The table of positions or roles beside FILE. Of the flags on how FILE is written, it shares --decimal."""
        with reading(Path(name)):
            try:
                yield (table := Table(Path(name), Dialect(decimal=self.dialect.decimal)))
            except NeedsFlag as error:
                raise InputError(str(error) if isinstance(error, OpenDecimalMark) else error.cause) from None
        self.notes += [f"{name}: {note}" for note in table.notes]

    def _expect(self, kind: str, usable: set[str], *needed: str) -> None:
        for key in sorted(self.given - usable - _ALWAYS):
            hint = "; for a site it is a setting of the environment" if key in _TERMS else ""
            raise InputError(f"{_flag(key)} has no effect on {kind}{hint}; leave it out")
        if missing := [_flag(key) for key in needed if key not in self.given]:
            raise InputError(f"importing {kind} needs {' and '.join(missing)}; see `d2d-gym import --help`")

    def _check_output(self, site: bool) -> None:
        if site and self.output.suffix.lower() != ".npz":
            raise InputError(f"cannot write {self.output}: a site is an .npz file")
        check_format(self.output)
        kind, is_of_kind = ("a site", holds_site) if site else ("an instance file", holds_instances)
        check_output(str(self.output), kind, is_of_kind, [self.path, self.args.positions, self.args.roles])

    def _tx_power_dbm(self) -> float | str | None:
        """A number, or the name of a column."""
        text = self.args.tx_power_dbm
        if (text is None) == (self.args.unit == "received-dbm"):
            raise InputError("--unit received-dbm and --tx-power-dbm go together; give both or neither")
        try:
            value = float(text)
        except (TypeError, ValueError):
            return text
        return _decibels("tx_power_dbm", value)

    def _watts(self, name: str) -> float:
        in_dbm, in_w = (getattr(self.args, f"{name}_{unit}") for unit in ("dbm", "w"))
        if in_dbm is None and in_w is None:
            raise InputError(f"instances need {_flag(name)}-dbm or {_flag(name)}-w, which the file does not say")
        return in_w if in_dbm is None else dbm_to_w(_decibels(f"{name}_dbm", in_dbm))

    def _terms(self, with_cus: bool) -> dict[str, Any]:
        args = self.args
        if args.channels is not None and args.channels < 1:
            raise InputError(f"--channels must be 1 or more, not {args.channels}")
        terms = {
            "noise_w": self._watts("noise"),
            "bandwidth_hz": 1e6 if args.bandwidth_hz is None else args.bandwidth_hz,
        }
        for kind in ("cu", "group") if with_cus else ("group",):
            terms |= {f"{kind}_max_power_w": self._watts("max_power"), f"{kind}_min_sinr_db": args.min_sinr_db}
        return terms | pairs(args.keys)

    def _from_matrix(self) -> None:
        args = self.args
        self._expect("a matrix", {"axes", "variable", *_VALUES, *_TERMS}, "axes", "unit")
        axes, terms, sent_dbm = axes_named(args.axes), self._terms(with_cus=False), self._tx_power_dbm()
        if isinstance(sent_dbm, str):
            raise InputError(f"--tx-power-dbm must be a number for a matrix, not {sent_dbm!r}")
        self._check_output(site=False)
        if is_array_file(self.path):
            for key in sorted(self.given & {"sheet", "decimal"}):
                self.notes.append(f"{_flag(key)} has no effect on a file of arrays.")
            with reading(self.path):
                values = read_array(self.path, axes, args.variable)
        elif args.variable is not None:
            raise InputError(f"{self.path} is read as a table, which has no variables; leave out --variable")
        else:
            with self._table() as table:
                values = read_grid(table, quantity_in(args.unit))
        with reading(self.path):
            gains = link_gains(values, axes, args.unit, sent_dbm)
        self._write_instances(unicast_instances(gains, args.channels, terms), gains.shape[1])

    def _from_links(self) -> None:
        args = self.args
        to_site = not args.pairs and (args.roles is None or args.as_site)
        if to_site:
            usable = {*_LINKS, "roles", "as_site", "base_station", "positions", *(_POSITIONS if args.positions else ())}
            self._expect("a site from links", usable, "sender", "receiver", "value", "unit")
        else:
            usable = {*_LINKS, *_TERMS, "pairs" if args.pairs else "roles"}
            self._expect("an instance from links", usable, "sender", "receiver", "value", "unit")
            self._terms(with_cus=False)
        self._check_output(to_site)
        if args.positions and args.node is None:
            raise InputError("--positions needs --node, the column with the names that the table of links uses")
        points_m = self._positions(self._second_table(args.positions)) if args.positions else None
        sent = self._tx_power_dbm()
        column, sent_dbm = (sent, None) if isinstance(sent, str) else (None, sent)
        missing_gain = (
            0.0 if args.missing_gain_db is None else db_to_ratio(_decibels("missing_gain_db", args.missing_gain_db))
        )
        names = LinkColumns(args.sender, args.receiver, args.value, args.channel, column)
        with self._table() as source:
            table = read_links(source, names, args.unit, sent_dbm, args.repeats or "mean")
        gains = filled(table, borrow=not args.no_fill, missing_gain=missing_gain, pairs=args.pairs)
        self.notes += table.notes
        if to_site:
            self._write_site(table.nodes, gains, points_m)
        elif args.pairs:
            self._name_links("groups", table.nodes)
            self._write_instances(
                unicast_instances(gains[None], args.channels, self._terms(with_cus=False)), len(gains)
            )
        else:
            roles = self._roles(table.nodes)
            terms = self._terms(with_cus=roles.cus.size > 0)
            self._write_instances(instance_with_roles(gains, roles, args.channels, terms), len(gains))

    def _part(self) -> Part:
        for key in sorted(self.given & _OVER_TIME):
            value = getattr(self.args, key)
            least = 1e-6 if key in ("step_s", "max_gap_s") else -MAX_TIME_S
            most = MAX_COORDINATE_M if key == "base_station_at" else MAX_TIME_S
            if not (np.min(value) >= least and np.abs(value).max() <= most):
                raise InputError(f"{_flag(key)} cannot be {value}; check its sign and unit")
        return Part(**{key: getattr(self.args, key) for key in self.given & set(Part._fields)})

    def _from_samples(self) -> None:
        args, part = self.args, self._part()
        self._check_output(site=True)
        collector = Collector(part)
        if args.time is None:
            in_degrees, remedy = False, "if they are degrees, run SUMO without --fcd-output.geo"
            with reading(self.path):
                read_fcd(self.path, collector, self.notes)
        else:
            columns = self._position_columns()
            in_degrees, remedy = columns.in_degrees, _METRES_OR_DEGREES
            with self._table(any_size=True) as table:
                read_samples(table, columns, args.time, collector)
        with reading(self.path):
            samples = collector.samples(self.notes)
            points = samples.points
            station = middle_of(points, in_degrees) if args.base_station_at is None else np.array(args.base_station_at)
            station_m, points_m = station, points
            if in_degrees:
                station_m, points_m = np.zeros(2), flattened_m(np.vstack([station, points]))[1:]
            if self._note_span(points_m, in_degrees, remedy) > _WIDE_M:
                self.notes.append("That is wide for one cell: keep an --area, or give the setting base_stations.")
            if (nearest_m := np.hypot(*(points_m - station_m).T).min()) > _FAR_M and args.base_station_at:
                raise InputError(
                    f"no position is within {nearest_m / 1000:,.0f} km of the base station; give --base-station-at in "
                    f"the file's coordinates, {'longitude' if in_degrees else 'x'} first"
                )
            site = site_of(samples._replace(points=points_m), station_m, part.step_s, args.max_gap_s, self.notes)
            assert site.tracks is not None
            times_s, counts = site.tracks.census(0.0)
            if (most := counts.max()) < _LEAST_NODES - 1:
                remedy = "; if they stand still, leave out --time" * (args.time is not None)
                raise InputError(f"a CU, a transmitter and a receiver are 3 nodes at once, but it has {most}{remedy}")
        place = "longitude {:.10g}, latitude {:.10g}" if in_degrees else "x = {:.10g} m, y = {:.10g} m"
        self.notes += [
            f"{len(site.nodes):,} tracks run from {times_s[0]:.13g} to {times_s[-1]:.13g} s, up to {most:,} at once.",
            f"The base station is at {place.format(*station)}, which --base-station-at sets.",
        ]
        self._save_site(site, " Each drop draws a time and the roles.", 1 + most)

    def _position_columns(self) -> PositionColumns:
        args, in_degrees = self.args, bool(self.given & {"longitude", "latitude"})
        keys = ("longitude", "latitude") if in_degrees else ("x", "y")
        if self.given & _POSITIONS - {"node"} != set(keys):
            raise InputError("positions need --x and --y, or --longitude and --latitude")
        east, north = (getattr(args, key) for key in keys)
        return PositionColumns(args.node, east, north, in_degrees)

    def _positions(self, opened: AbstractContextManager[Table]) -> dict[str, np.ndarray]:
        columns = self._position_columns()
        with opened as table:
            points_m = read_positions(table, columns)
        with reading(table.path):
            self._note_span(np.array(list(points_m.values())), columns.in_degrees, _METRES_OR_DEGREES)
        return points_m

    def _note_span(self, points_m: np.ndarray, in_degrees: bool, remedy: str) -> float:
        """Note the width and the height of the positions, and return the greater."""
        width_m, height_m = np.ptp(points_m, axis=0)
        span_m = max(width_m, height_m)
        if not in_degrees and len(points_m) > 1 and span_m < _LEAST_SPAN_M:
            raise InputError(f"its positions span {span_m:.2g} m; {remedy}")
        self.notes.append(f"{len(points_m):,} positions span {width_m:,.4g} m by {height_m:,.4g} m.")
        return span_m

    def _roles(self, nodes: list[str]) -> Roles:
        with self._second_table(self.args.roles) as table:
            roles = read_roles(table, nodes)
        self._name_links("CUs", [nodes[node] for node in roles.cus])
        self._name_links("groups", [nodes[node] for node in roles.transmitters])
        return roles

    def _name_links(self, kind: str, senders: list[str]) -> None:
        if senders:
            more = ", …" * (len(senders) > 30)
            self.notes.append(f"The {kind}, numbered from 0, are sent by {', '.join(senders[:30])}{more}.")

    def _write_site(self, nodes: list[str], gains: np.ndarray | None, points_m: dict[str, np.ndarray] | None) -> None:
        args, station, roles = self.args, NOBODY, None
        for node in nodes:
            if points_m is not None and node not in points_m:
                raise InputError(f"{args.positions} has no position for the node {node!r}; add one")
        if unlinked := sorted(set(points_m or ()) - set(nodes)):
            self.notes.append(
                f"Positions left out, as their nodes have no link: {len(unlinked):,}: {listed(unlinked)}."
            )
        if args.roles is not None:
            self._expect("a site with --roles", self.given - {"base_station"})
            if not (roles := self._roles(nodes)).cus.size:
                raise InputError(f"{args.roles}: a site's roles need a base station and at least one CU; add them")
            if gains is not None and 1 < len(gains) < roles.cus.size:
                raise InputError(f"{self.path} has gains for {len(gains)} channels, and {FEWER_CUS}")
            self._note_unused_channels(1 if gains is None else len(gains), roles.cus.size)
        elif len(nodes) < _LEAST_NODES:
            remedy = "add nodes"
            if gains is not None:
                remedy += ", or make one instance with no CU: give --roles, and the noise and power"
            raise InputError(
                f"{self.path} has {len(nodes)} nodes, but a site needs {_LEAST_NODES}: a base station, a CU, a "
                f"transmitter and a receiver; {remedy}"
            )
        elif args.base_station is not None:
            if name_of(args.base_station) not in nodes:
                raise InputError(str(unknown("node", args.base_station, nodes))[:300])
            station = nodes.index(name_of(args.base_station))
        positions_m = None if points_m is None else np.array([points_m[node] for node in nodes])
        drawn = "" if roles else f" Each drop draws the roles{', the base station too' * (station == NOBODY)}."
        self._save_site(Site(tuple(nodes), gains, positions_m, station, roles), drawn, len(nodes))

    def _save_site(self, site: Site, drawn: str, nodes_at_once: int) -> None:
        if len(longest := max(site.nodes, key=len)) > MAX_NAME:
            raise InputError(f"the node {longest!r:.40} has a name of over {MAX_NAME} characters; is its column right?")
        write_site(self.output, site)
        words = [
            "d2d-gym",
            "evaluate",
            "--policy",
            "search",
            "ia-stim",
            "--env-kwargs",
            f"site:{_as_text(self.output)}",
        ]
        words += _size_that_fits(site, nodes_at_once)
        self.notes += [f"Wrote the site {self.output}.{drawn} Try it with:", f"  {command_line(words)}"]

    def _note_unused_channels(self, measured: int, used: int) -> None:
        if used < measured:
            self.notes.append(f"Channels left out, as the cell has only the first {used:,}: {measured - used:,}.")

    def _write_instances(self, instance: Instance, measured_channels: int) -> None:
        self._note_unused_channels(measured_channels, instance.size.channels)
        warn_about(self.path, [instance])
        write_instances(self.output, instance)
        (channels, groups, _), limits = instance.size, instance.limits
        without = [
            kind
            for kind, least in (("CUs", limits.cu_min_sinr), ("groups", limits.group_min_sinr))
            if not np.any(least)
        ]
        self.notes += [
            f"Wrote {self.output}: instances {len(instance):,}, channels {channels} of {limits.bandwidth_hz:g} Hz, "
            f"groups {groups}, noise {w_to_dbm(instance.bs_noise_w[0, 0]):.4g} dBm.",
            *[f"The {kind} have no SINR threshold." for kind in without if kind == "groups" or instance.has_cu.any()],
            f"Try it with:\n  {command_line(['d2d-gym', 'solve', path_word(self.output)])}",
        ]


def _choice(text: str) -> tuple[str, str]:
    """The column and the value of a `--where`."""
    column, _, value = text.rpartition("=")
    if not column:
        raise InputError(f"--where takes COLUMN=VALUE, such as kind=gain, not {text!r}")
    return column, value


def _as_text(path: Path) -> str:
    """A path as the value of a setting. Quotes keep YAML from reading a comment, a list or a mapping in it."""
    word = path_word(path)
    return word if re.fullmatch(r"[\w./-]+", word) else json.dumps(word, ensure_ascii=False)


def _decibels(key: str, value: float) -> float:
    if not (math.isfinite(value) and MIN_NOISE_DBM - 100 <= value <= (0 if key == "missing_gain_db" else MAX_DB)):
        raise InputError(f"{_flag(key)} cannot be {value:g}; check its sign and unit")
    return value


def _size_that_fits(site: Site, nodes: int) -> list[str]:
    """Settings for a site that is too small for the default cell."""
    if site.roles is not None:
        return []
    measured = 1 if site.gains is None else len(site.gains)
    size = {"channels": min(5, max(1, nodes // 10), measured if measured > 1 else 5)}
    size |= {"groups": min(20, max(1, nodes // 4)), "receivers": min(3, max(1, nodes // 4))}
    return [f"{key}:{value}" for (key, value), usual in zip(size.items(), (5, 20, 3), strict=True) if value != usual]
