"""SUMO's floating car data (FCD): XML with each vehicle's position at each time. It is read as a stream."""

import math
import zlib
from array import array
from collections import Counter
from contextlib import suppress
from gzip import BadGzipFile
from pathlib import Path
from xml.parsers import expat

import numpy as np

from ...errors import InputError
from ...radio.sites.site import MAX_COORDINATE_M, MAX_NAME
from ...radio.sites.tracks import MAX_TIME_S
from ...support.damage import decoding
from .delimited import opened
from .samples import Collector, Part, Samples

_CHUNK_BYTES = 2**18
_MOST_TAG_BYTES = 4_000_000
_MOST_NAMES = 1_000
"""Expat keeps the tag that it is reading, those that are open, and each name of an element or attribute."""


class _PastTheEnd(Exception):
    """The rest of the file is later than the part that is wanted."""


def is_xml(path: Path) -> bool:
    with opened(path) as file, decoding("a gzip file"):
        start = file.read(200).translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip()
    return path.name.lower().endswith((".xml", ".xml.gz")) or start.startswith((b"<?xml", b"<!", b"<fcd-export"))


def read_fcd(path: Path, collector: Collector, notes: list[str]) -> None:
    """Stream the vehicles. The file is read no further than the end of the collector's part."""
    reader = _Reader(collector)
    with suppress(_PastTheEnd):
        reader.read(path)
    reader.hand_over()
    if reader.others:
        counts = ", ".join(f"{count:,} of <{name:.40}>" for name, count in reader.others.most_common(5))
        notes.append(f"Elements left out, as they are no vehicles: {counts}.")
    if not reader.has_vehicles and collector.part == Part():
        raise InputError("it has no vehicles. For persons, have SUMO write a table, with --fcd-output fcd.csv")


class _Reader:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._nodes: dict[str, int] = {}
        self._numbers = array("d")
        """The node's number, the time, x and y of each position that the collector has yet to get."""
        self.has_vehicles = False
        self.others: Counter[str] = Counter()
        self._open: list[str] = []
        self._time_s = -math.inf
        self._is_wanted = False

    def read(self, path: Path) -> None:
        parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = _refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self._open.pop()
        try:
            with opened(path) as file:
                while chunk := file.read1(_CHUNK_BYTES):
                    parser.Parse(chunk)
                    self.hand_over()
                    names = len(self._open) + len(parser.intern)
                    if names > _MOST_NAMES or file.tell() - parser.CurrentByteIndex > _MOST_TAG_BYTES:
                        raise InputError("its tags are far longer, deeper or more varied than SUMO's; check the file")
            parser.Parse(b"", True)
        except InputError as error:
            now = f", at {self._time_s:.13g} s" * math.isfinite(self._time_s)
            raise InputError(f"line {parser.CurrentLineNumber}{now}: {error}") from None
        except (expat.ExpatError, EOFError, BadGzipFile, zlib.error, LookupError, ValueError) as error:
            remedy = f", or read what comes before with an --end-s below {self._time_s:.13g}" * self.has_vehicles
            raise InputError(f"it is cut short or damaged ({error!s:.80}); write it again{remedy}") from None

    def hand_over(self) -> None:
        nodes, numbers = list(self._nodes), np.frombuffer(self._numbers).reshape(-1, 4)
        self._nodes, self._numbers = {}, array("d")
        self._collector.add(Samples(nodes, numbers[:, 0].astype(np.int32), numbers[:, 1], numbers[:, 2:]))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        parent = self._open[-1] if self._open else None
        self._open.append(name)
        if name == "vehicle" and parent == "timestep":
            if self._is_wanted:
                self._add_vehicle(attributes)
        elif name == "timestep" and parent == "fcd-export":
            self._begin_timestep(attributes.get("time", ""))
        elif parent is None:
            if name != "fcd-export":
                raise InputError(f"it holds <{name:.40}>, not <fcd-export>; give the file of SUMO's --fcd-output")
        elif name in ("vehicle", "timestep"):
            raise InputError(f"SUMO writes no <{name}> within <{parent:.40}>; give the file of its --fcd-output")
        elif self._is_wanted:
            self.others[name] += 1

    def _begin_timestep(self, written: str) -> None:
        part, before_s, time_s = self._collector.part, self._time_s, _seconds(written)
        if time_s <= before_s:
            raise InputError(f"the next <timestep> has the time {time_s:.13g}; give one run of SUMO, whose times rise")
        if time_s > part.end_s:
            raise _PastTheEnd
        is_new_step = before_s < part.begin_s or part.step_of(time_s) != part.step_of(before_s)
        self._time_s, self._is_wanted = time_s, time_s >= part.begin_s and is_new_step

    def _add_vehicle(self, attributes: dict[str, str]) -> None:
        try:
            node, x, y = attributes["id"], float(attributes["x"]), float(attributes["y"])
        except (KeyError, ValueError):
            node, x, y = "", math.nan, math.nan
        if not (0 < len(node) <= MAX_NAME and abs(x) <= MAX_COORDINATE_M and abs(y) <= MAX_COORDINATE_M):
            found = ", ".join(f"{key}={attributes.get(key)!r:.40}" for key in ("id", "x", "y"))
            raise InputError(
                f"a <vehicle> has {found}; it needs an id of up to {MAX_NAME} characters, and x and y in metres, "
                "which any --fcd-output.attributes of SUMO must list"
            )
        self.has_vehicles = True
        self._numbers.extend((self._nodes.setdefault(node, len(self._nodes)), self._time_s, x, y))


def _seconds(written: str) -> float:
    """From seconds, or from the [days:]hours:minutes:seconds of SUMO's --human-readable-time."""
    with suppress(ValueError):
        fields = written.split(":")[::-1]
        time_s = sum(float(field) * unit for field, unit in zip(fields, (1, 60, 3600, 86400), strict=False))
        if len(fields) <= 4 and abs(time_s) <= MAX_TIME_S:
            return time_s
    raise InputError(f"a <timestep> has the time {written!r:.40}; give seconds")


def _refuse_doctype(*_: object) -> None:
    raise InputError("it has a DOCTYPE, whose entities are not read; remove that, as SUMO writes none")
