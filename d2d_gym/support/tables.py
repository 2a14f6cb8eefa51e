"""Rows of values as Markdown or CSV. Users' text stays text in both."""

import csv
import io
import re
from collections.abc import Mapping, Sequence


def markdown_table(rows: Sequence[Mapping[str, str]]) -> str:
    """A table that also lines up in a terminal: columns of words to the left, of figures to the right."""
    lines = [[_plain(cell) for cell in line] for line in (rows[0], *(row.values() for row in rows))]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    left = [any(cell[:1].isalpha() for cell in column[1:]) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * (width - 1) + ("-" if words else ":") for width, words in zip(widths, left, strict=True)])
    padded = [
        [
            cell.ljust(width) if words else cell.rjust(width)
            for cell, width, words in zip(line, widths, left, strict=True)
        ]
        for line in lines
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def _plain(cell: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in cell)
    return re.sub(r"([\\|<\[*`&$~]|\b_|_\b)", r"\\\1", printable)


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[object]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    for line in lines:
        writer.writerow(f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-+=@]", cell) else cell for cell in line)
    return out.getvalue()
