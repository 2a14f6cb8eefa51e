"""The tagged elements of a MATLAB v5 file, read just far enough to hand SciPy one sound variable at a time."""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from io import BytesIO
from typing import BinaryIO

from scipy import io

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ARRAY_CLASSES, _SPARSE, _OBJECT = range(4, 16), 5, 17
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def variable_starts(file: BinaryIO, order: str) -> list[int]:
    """Where each variable begins."""
    starts, at, end = [], HEADER_BYTES, file.seek(0, os.SEEK_END)
    while at < end:
        starts.append(at)
        file.seek(at)
        at += 8 + struct.unpack(order + "II", file.read(8))[1]
    if at > end:
        raise ValueError("it ends too soon")
    return starts


def opened(file: BinaryIO, order: str, start: int) -> tuple[Callable[[int], bytes], int]:
    """`read` for a variable's unpacked content, and its length."""
    file.seek(start)
    kind, length = struct.unpack(order + "II", file.read(8))
    if kind != _COMPRESSED:
        return file.read, length
    inflate = _inflating(file)
    return inflate, struct.unpack(order + "II", inflate(8))[1]


def variable_header(file: BinaryIO, order: str, start: int) -> tuple[str, tuple[int, ...], str]:
    """A variable's name, shape and class. SciPy is shown only its start, as it would unpack up to 130 MB."""
    file.seek(0)
    opening = file.read(HEADER_BYTES)
    take, length = opened(file, order, start)
    content = take(min(length, 1024))
    flags, *_ = _elements(content, order, 3)
    if struct.unpack(order + "II", flags)[0] & 0xFF == _OBJECT:  # such as a string or a table; it has no shape
        _, name, _, kind = (data.decode("latin-1") for data in _elements(content, order, 4))
        return name, (1, 1), f"{kind} object"
    ((name, shape, kind),) = io.whosmat(BytesIO(opening + struct.pack(order + "II", _MATRIX, len(content)) + content))
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has shape {shape}")
    return name, shape, kind


def _elements(content: bytes, order: str, count: int) -> Iterator[bytes]:
    """The data of the first elements. SciPy would ask for as much memory as a tag names."""
    for _ in range(count):
        kind, size = struct.unpack(order + "II", content[:8])
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)
        if start + size > len(content):
            raise ValueError("a tag is wrong")
        yield content[start : start + size]
        content = content[start + size + -(start + size) % 8 :]


def check_tags(take: Callable[[int], bytes], order: str, length: int) -> None:
    """Walk one matrix. SciPy trusts its tags and flags, and a wrong one ends the process."""
    flags, plain, nested, room = 0, 0, 0, length
    while length > 0:
        kind, size = struct.unpack(order + "II", take(8))
        body = 0 if kind >> 16 else size + -size % 8  # up to four bytes are kept in the tag itself
        length -= 8 + body
        if length < 0 or (kind != _MATRIX and kind & 0xFFFF not in _PLAIN_TYPES) or (not plain and body != 8):
            raise ValueError("a tag is wrong")
        if kind == _MATRIX:
            check_tags(take, order, body)
            nested += 1
            continue
        if not plain:
            flags = struct.unpack(order + "II", take(8))[0]
        elif plain == 1 and flags & 0xFF != _OBJECT and (not body or size < 8):  # every array has two axes or more
            raise ValueError("a shape is wrong")
        elif plain == 1 and body <= 256 and flags & 0xFF not in (_SPARSE, _OBJECT):
            shape = struct.unpack_from(f"{order}{size // 4}I", take(body))
            if math.prod(shape) > room:  # SciPy makes a cell array or text of this shape before it reads any
                raise ValueError("a shape is wrong")
        else:
            for done in range(0, body, 2**20):
                take(min(2**20, body - done))
        plain += 1
    matlab_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if matlab_class in _ARRAY_CLASSES and (nested or plain != 4 + is_complex + 2 * (matlab_class == _SPARSE)):
        raise ValueError("a flag is wrong")


def alone(file: BinaryIO, order: str, start: int) -> BytesIO:
    """A file of one variable, so that SciPy does not begin to unpack the others."""
    file.seek(0)
    opening = file.read(HEADER_BYTES)
    file.seek(start)
    tag = file.read(8)
    return BytesIO(opening + tag + file.read(struct.unpack(order + "II", tag)[1]))


def _inflating(file: BinaryIO) -> Callable[[int], bytes]:
    """`read` for the zlib stream that begins at the file's position."""
    stream = zlib.decompressobj()

    def take(count: int) -> bytes:
        data = b""
        while len(data) < count:
            packed = stream.unconsumed_tail or file.read(2**16)
            more = stream.decompress(packed, count - len(data))
            if not more and (stream.eof or not packed):
                raise ValueError("it ends too soon")
            data += more
        return data

    return take
