"""The rows of a workbook's sheets, as calamine reads them, and the limit on a sheet's size."""

import re
import string
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any
from xml.parsers import expat

from python_calamine import CalamineWorkbook

from ...errors import InputError
from ...support.damage import decoding
from .rows import COMMENT_MARK, Row, check_bytes

MAX_SHEET_CELLS = 30_000_000
_KIND = "an Excel workbook"
_ZIP = b"PK\3\4"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SHEET_ROOTS = ("worksheet", "document-content")
"""The outermost XML elements of a sheet in .xlsx, and of all sheets in .ods."""
_FAR_CELLS = [rb'[<:]c(?:[>/]|\s(?!r="%s"))' % near for near in (rb"[A-Z]\d{1,6}", rb"[A-Z]{1,2}\d{1,4}")]
"""Each finds a cell that is not plainly within a range below the limit: up to Z999999, or up to ZZ9999."""


def is_workbook(path: Path) -> bool:
    """The first bytes tell, and the suffix does not matter."""
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLD_EXCEL)


def sheets_of(path: Path) -> dict[str, Callable[[], Iterator[Row]]]:
    """By name, what gives a sheet's rows. One sheet at a time is held in memory."""
    with decoding(_KIND):
        if zipfile.is_zipfile(path):  # the sheets of an .xls file are too small to pass the limit
            _check_unpacked(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)

    @lru_cache(maxsize=1)
    def load(name: str) -> list[list[Any]]:
        with decoding(_KIND):
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    def rows(name: str) -> Iterator[Row]:
        for line, values in enumerate(load(name), 1):
            cells = [value if type(value) in (float, int) and value == value else str(value) for value in values]
            yield Row(line, cells, bool(cells and COMMENT_MARK.match(str(cells[0]))))

    return {name: partial(rows, name) for name in book.sheet_names}


def _check_unpacked(path: Path) -> None:
    """The reader holds every cell up to the last one in use, so a stray cell far away would take all memory."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            with archive.open(member) as file:
                xml = file.read(member.file_size)
            is_near = b'<c r="' in xml and not all(re.search(far, xml) for far in _FAR_CELLS)
            if not is_near:  # following every cell takes as long as reading the sheet
                _Extent().check(xml)


class _Extent:
    """How far a sheet's values reach. It follows the cells, since the size that a sheet states may be wrong."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._root
        self.is_sheet = False
        self.row = self.column = self.rows = self.columns = 0

    def check(self, xml: bytes) -> None:
        try:
            self.parser.Parse(xml, True)
        except expat.ExpatError:
            if self.is_sheet:
                raise

    def _root(self, tag: str, _attributes: dict[str, str]) -> None:
        self.is_sheet = _local_name(tag) in _SHEET_ROOTS
        self.parser.StartElementHandler = self._element if self.is_sheet else None

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        match _local_name(tag):
            case "c" if "r" in attributes:
                letters = attributes["r"].rstrip(string.digits)
                self.column = _column_number(letters)
                self.row = int(attributes["r"][len(letters) :])
            case "c":
                self.column += 1
            case "v" | "is":
                self._reach()
            case "row":
                self.row = int(attributes.get("r", self.row + 1))
                self.column = 0
            case "table-cell" | "covered-table-cell":
                self.column += int(attributes.get("table:number-columns-repeated", 1))
                if any(key.endswith(("value", "value-type")) for key in attributes):
                    self._reach()
            case "table-row":
                self.row += int(attributes.get("table:number-rows-repeated", 1))
                self.column = 0
            case "table":
                self.row = self.rows = self.columns = 0

    def _reach(self) -> None:
        if self.row > self.rows:
            self.rows = self.row
        if self.column > self.columns:
            self.columns = self.column
        if self.rows * self.columns > MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet has values as far as row {self.rows:,} and column {self.columns:,}, past the limit of "
                f"{MAX_SHEET_CELLS:,} cells; delete the cells that lie outside its table, or save it as CSV"
            )


@cache
def _local_name(tag: str) -> str:
    return tag.rpartition(":")[2]


@cache
def _column_number(letters: str) -> int:
    return sum(26**place * (ord(letter) - ord("@")) for place, letter in enumerate(reversed(letters.upper())))
