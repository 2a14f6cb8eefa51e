"""The colours and type of a cell's picture."""

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#882255", "#8c5a2b", "#999933", "#332288", "#e3c000")
"""The colours of up to ten channels. Red is kept for violations and grey for groups that are off."""
VIOLATION = "#e01b24"
INK, MUTED, GREY, LINE, GROUND = "#000000", "#555555", "#b8b8b8", "#e0e0e0", "#f7f7f7"
STYLE = {
    "font.size": 13,
    "text.parse_math": False,
    "figure.constrained_layout.use": False,
    "axes.grid": False,
    "axes.titlelocation": "left",
}
"""Where it departs from the journal's style, as it is a page wide and places its panels itself."""
