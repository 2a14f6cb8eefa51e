"""The colours and type of the pictures."""

PALETTE = ("#1f6fc4", "#f08c00", "#1a9e6e", "#8a4fd0", "#16b5d0", "#d865b5", "#8c5a2b", "#9db412", "#27357e", "#e3c000")
"""The colours of up to ten channels. Red is kept for violations and grey for groups that are off."""
VIOLATION = "#e01b24"
INK, MUTED, GREY, LINE, GROUND = "#1d2733", "#5c6878", "#b4bcc7", "#dde2e9", "#f5f7fa"
STYLE = {
    "font.size": 10.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11.5,
    "axes.titleweight": "bold",
    "grid.color": LINE,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}
