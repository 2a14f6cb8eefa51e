"""Rows of values as Markdown, LaTeX or CSV. Users' text stays text in each."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

LATEX_OPENING = "% d2d-gym"
_IN_LATEX = {
    **{character: f"\\{character}" for character in "{}$&#%_"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotesingle\textquotesingle{}"},
    **{"'": r"\textquotesingle{}", "`": r"\textasciigrave{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"±": r"$\pm$", "×": r"$\times$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$"},
}
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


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


def latex_table(rows: Sequence[Mapping[str, str]]) -> str:
    """A `tabular` that needs no package. The first column, and any other of words, is to the left."""
    columns = list(zip(*(row.values() for row in rows), strict=True))
    left = [i == 0 or any(cell[:1].isalpha() for cell in column) for i, column in enumerate(columns)]
    head = " & ".join(map(latex_text, rows[0]))
    body = [
        " & ".join(latex_text(cell if words else _signed(cell)) for cell, words in zip(row.values(), left, strict=True))
        for row in rows
    ]
    opening = [LATEX_OPENING, rf"\begin{{tabular}}{{{''.join('l' if words else 'r' for words in left)}}}", r"\hline"]
    lines = [*opening, rf"{head} \\", r"\hline", *(rf"{line} \\" for line in body), r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _signed(figure: str) -> str:
    return re.sub(r"^-(?=\d)", "−", figure)


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is. Letters beyond Latin and Greek need a font that has them."""
    escaped = "".join(_IN_LATEX.get(character) or _latex_letter(character) for character in text)
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)


def _latex_letter(character: str) -> str:
    if character in _GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ςο"):
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    return character if character.isprintable() else " "


def as_csv_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-+=@]", cell) else cell


def csv_line_end(cells: Iterable[object]) -> str:
    """The line end for a CSV with these cells. Python quotes a carriage return only if the line end has one."""
    return "\r\n" if any("\r" in str(cell) for cell in cells) else "\n"


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[object]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator=csv_line_end(cell for line in lines for cell in line))
    for line in lines:
        writer.writerow(map(as_csv_text, line))
    return out.getvalue()
