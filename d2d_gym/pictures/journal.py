"""The look of every plot, which fits a journal's column, and saving one as PDF or PNG."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from ..errors import InputError
from ..support.atomic import replacing

COLUMN_INCHES = 3.5
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#555555", "#56B4E9", "#882255", "#999933", "#332288")
_MARKERS, _LINES = "os^Dvx<+>*p", ("-", "--", "-.", ":")
_JOURNAL = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 9,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.titlesize": "medium",
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
}


def journal_style(changes: dict[str, Any] | None = None) -> AbstractContextManager[None]:
    """For making a figure and for saving it, whatever the user's own settings of Matplotlib."""
    return style.context(["default", _JOURNAL, changes or {}])


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    """Markers and lines differ as well as colours, so that a grey print can be read."""
    colour, marker, line = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)], _LINES[index % len(_LINES)]
    return {"color": colour, "marker": marker, "linestyle": line, "markerfacecolor": "none", **changes}


def as_label(text: str) -> str:
    """A user's text, which Matplotlib is not to read as mathematics."""
    return "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")


def check_figure_suffix(path: str | Path) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in ("pdf", "png"):
        raise InputError(f"cannot write {path}: end the name in .pdf or .png")
    return kind


def save_figure(figure: Figure, path: str | Path, dpi: int = 300) -> None:
    """The same figure always gives the same bytes."""
    kind = check_figure_suffix(path)
    with journal_style(), replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None)


def save_as_png_and_pdf(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_name(stem.name + suffix))
