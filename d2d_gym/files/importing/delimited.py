"""The rows of a file of text, plain or gzipped, as the `csv` module reads them from a stream."""

import csv
import gzip
import io
import json
import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ...errors import InputError
from ...support.damage import decoding
from .rows import COMMENT_MARK, Row, check_bytes

BLANKS = " "
"""As a delimiter, it stands for any run of spaces and tabs."""
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
MAX_LINE_CHARACTERS = 10_000_000
_CHUNK_CHARACTERS = 2**18
_NO_UTF_8 = re.compile("[\udc80-\udcff]")
_END_MARKS = "\0\x1a"
_KIND = "text, plain or gzipped"
_GZIP = b"\x1f\x8b"
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}

log = logging.getLogger(__name__)


def opened(path: Path) -> io.BufferedIOBase:
    """The file's bytes, unpacked if they are gzipped."""
    with path.open("rb") as file:
        is_gzipped = file.read(len(_GZIP)) == _GZIP
    return gzip.GzipFile(path) if is_gzipped else path.open("rb")


class Text:
    """A file of text, which each reader reads anew from its start."""

    def __init__(self, path: Path, any_size: bool) -> None:
        self._path = path
        self._any_size = any_size
        self._has_warned = False

    def chunks(self) -> Iterator[str]:
        """Whole lines, with one kind of line end."""
        rest = ""
        for chunk in self._decoded():
            text = rest + chunk
            if "\0" in text.rstrip(_END_MARKS):
                raise InputError(
                    "it is no table of text; save it as CSV or Excel, or give an array's file its usual suffix"
                )
            end = 1 + max(text.rfind("\n"), text.rstrip("\r").rfind("\r"))  # a last \r may be a part of \r\n
            if len(text) - end > MAX_LINE_CHARACTERS:
                end = len(text)
            yield self._cleaned(text[:end])
            rest = text[end:]
        yield self._cleaned(rest.rstrip(_END_MARKS))

    def _decoded(self) -> Iterator[str]:
        with opened(self._path) as file:
            with decoding(_KIND):
                encoding = json.detect_encoding(file.read(4))
                file.seek(0)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
            with io.TextIOWrapper(file, encoding, errors, newline="") as stream:  # type: ignore[type-var]
                while True:
                    with decoding(_KIND):
                        chunk = stream.read(_CHUNK_CHARACTERS)
                    if not chunk:
                        return
                    if not self._any_size:
                        check_bytes(file.tell())
                    yield chunk

    def _cleaned(self, text: str) -> str:
        """Only the bytes that are no UTF-8 are taken as Windows-1252, so that one stray byte leaves the rest alone."""
        if not text.isascii() and _NO_UTF_8.search(text):
            if not self._has_warned:
                message = "Warning: %s is not all UTF-8; the other bytes of its names are read as Windows-1252"
                log.warning(message, self._path)
            self._has_warned = True
            text = text.translate(_WINDOWS_1252)
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def text_rows(text: Text, delimiter: str) -> Iterator[Row]:
    """Every row, blank ones too."""
    start = 1
    is_marked = is_past_the_end = False

    def lines() -> Iterator[str]:
        nonlocal is_marked, is_past_the_end
        for number, line in enumerate(chain.from_iterable(map(io.StringIO, text.chunks())), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(f"line {number} passes the limit of {MAX_LINE_CHARACTERS:,} characters; shorten it")
            if number == start:
                is_marked = line[0] in "#%" and COMMENT_MARK.match(line) is not None
                if is_marked and _has_stray_quote(line, delimiter):
                    line = line.replace('"', "")
            yield " ".join(line.split()) + "\n" if delimiter == BLANKS else line
        is_past_the_end = True
        yield "\n"  # a blank row, unless an open quote takes it into a cell

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            last = reader.line_num
            if is_past_the_end and cells:
                raise InputError(f"a quote in line {start} is never closed; close it, or remove it")
            yield tuple.__new__(Row, (start, cells, is_marked, last - start + 1))  # twice as fast as Row(...)
            start = last + 1
    except csv.Error:
        raise InputError(
            f"a quote in line {start} is never closed, or a cell there has over {csv.field_size_limit():,} characters; "
            "close the quote, or shorten the cell"
        ) from None


def _has_stray_quote(comment: str, delimiter: str) -> bool:
    """A comment's odd quote opens no cell, unless it stands where a program would put it, as in a header `#,"run`."""
    return comment.count('"') % 2 == 1 and (delimiter == BLANKS or f'{delimiter}"' not in comment)
