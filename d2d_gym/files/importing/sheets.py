"""The text of a table, whether it is plain, gzipped or a sheet of a workbook."""

import csv
import gzip
import io
import json
import logging
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

from python_calamine import CalamineWorkbook

from ...errors import InputError, NeedsFlag, known_name
from ...support.damage import decoding

MAX_TABLE_BYTES = 500_000_000
"""Once unpacked."""
MAX_SHEET_CELLS = 30_000_000
DELIMITERS = ("\t", ";", ",", "|", " ")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_WORKBOOK = "an Excel workbook"
_ZIP, _OLD_EXCEL, _GZIP = b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"

log = logging.getLogger(__name__)


def table_text(path: Path, sheet: str | None = None, is_wanted: Callable[[str], bool] = bool) -> str:
    """With a line per row. The first bytes tell the kind of file, and its suffix does not matter.

    Of several sheets it takes the one that is named, or else the only one whose text `is_wanted`.
    """
    with path.open("rb") as file:
        opening = file.read(4)
    _check_bytes(path.stat().st_size)
    if opening in (_ZIP, _OLD_EXCEL):
        return _sheet_text(path, sheet, is_wanted)
    if sheet is not None:
        raise InputError("it is no workbook; leave out --sheet")
    text = _decoded(_unzipped(path) if opening.startswith(_GZIP) else path.read_bytes(), path)
    if not text.strip():
        raise InputError("it is empty; save or copy it again")
    if "\0" in text.rstrip("\0"):
        raise InputError("it is no table of text; save it as CSV or Excel")
    return text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def cells_of(line: str, delimiter: str) -> list[str]:
    """Those of one line, trimmed. The delimiter " " stands for any run of blanks."""
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a cell of over 131,072 characters
        return [line]


def _check_bytes(count: int) -> None:
    if count > MAX_TABLE_BYTES:
        raise InputError(f"it passes the limit of {MAX_TABLE_BYTES:,} bytes once unpacked; keep fewer rows or columns")


def _unzipped(path: Path) -> bytes:
    with decoding("a gzip file"), gzip.open(path) as file:
        while file.read(2**24):  # the size in its trailer wraps around, and may be wrong
            _check_bytes(file.tell())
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
    log.warning("Warning: %s is not all UTF-8; the other bytes of its names are read as Windows-1252", path)
    return data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)


def _sheet_text(path: Path, sheet: str | None, is_wanted: Callable[[str], bool]) -> str:
    with decoding(_WORKBOOK):
        if zipfile.is_zipfile(path):
            _check_unpacked(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names if sheet is None else [known_name("sheet", sheet, book.sheet_names)]
        texts = {}
        for name in names:
            rows, out = book.get_sheet_by_name(name).to_python(skip_empty_area=False), io.StringIO()
            csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
            texts[name] = out.getvalue()
    filled = [name for name in names if texts[name].strip()]
    wanted = filled if len(filled) == 1 else [name for name in filled if is_wanted(texts[name])]
    if not filled:
        raise InputError("it is empty; save or copy it again")
    if len(wanted) != 1:
        raise NeedsFlag(f"it has the sheets {', '.join(map(repr, filled))}", "pick one with --sheet, or save it alone")
    return texts[wanted[0]]


def _check_unpacked(path: Path) -> None:
    """The reader holds every cell up to the last one in use, so a stray cell far away would take all memory."""
    with zipfile.ZipFile(path) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as member:
                last = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            columns = sum(26**i * (letter - 64) for i, letter in enumerate(last[1][::-1])) if last else 0
            if last and columns * int(last[2]) > MAX_SHEET_CELLS:
                raise InputError(
                    f"a sheet reaches to the cell {(last[1] + last[2]).decode()}, past the limit of "
                    f"{MAX_SHEET_CELLS:,} cells; delete its unused rows and columns"
                )
