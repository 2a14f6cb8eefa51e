"""The rows of a file of text, plain or gzipped, as the `csv` module reads them."""

import csv
import gzip
import io
import json
import logging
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
_GZIP = b"\x1f\x8b"
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}

log = logging.getLogger(__name__)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


def clean_text(path: Path) -> bytes:
    """The file's text in UTF-8, with one kind of line end."""
    text = _decoded(_unzipped(path) if is_gzipped(path) else path.read_bytes(), path).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is no table of text; save it as CSV or Excel, or give an array's file its usual suffix")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").encode(errors="replace")


def text_rows(text: bytes, delimiter: str) -> Iterator[Row]:
    """Every row, blank ones too."""
    start = 1
    is_marked = False

    def lines() -> Iterator[str]:
        nonlocal is_marked
        for number, line in enumerate(io.TextIOWrapper(io.BytesIO(text), "utf-8"), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(f"line {number} passes the limit of {MAX_LINE_CHARACTERS:,} characters; shorten it")
            if number == start:
                is_marked = line[0] in "#%" and COMMENT_MARK.match(line) is not None
                if is_marked and _has_stray_quote(line, delimiter):
                    line = line.replace('"', "")
            yield " ".join(line.split()) + "\n" if delimiter == BLANKS else line

    # The added line is a blank row, unless an open quote takes it into a cell.
    reader = csv.reader(chain(lines(), ["\n"]), delimiter=delimiter, skipinitialspace=True)
    end = text.count(b"\n") + (not text.endswith(b"\n")) + 1
    try:
        for cells in reader:
            last = reader.line_num
            if cells and last == end:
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


def _unzipped(path: Path) -> bytes:
    with decoding("a gzip file"), gzip.open(path) as file:
        while file.read(2**24):  # the size in its trailer wraps around, and may be wrong
            check_bytes(file.tell())
        file.seek(0)
        return file.read()


def _decoded(data: bytes, path: Path) -> str:
    """Only the bytes that are no UTF-8 are taken as Windows-1252, so that one stray byte leaves the rest alone."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise InputError(f"it is damaged at byte {error.start}; save it again as UTF-8") from None
    if b"\0" not in data:
        log.warning("Warning: %s is not all UTF-8; the other bytes of its names are read as Windows-1252", path)
    return data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
