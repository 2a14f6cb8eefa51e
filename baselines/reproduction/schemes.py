"""The curves: which policy each one is, and the look that it keeps in every figure."""

from typing import Any, NamedTuple

Options = tuple[tuple[str, Any], ...]


class Plotted(NamedTuple):
    label: str
    policy: str
    colour: str
    marker: str
    line: str
    """Markers and lines differ as well as colours, so that a grey print can be read."""
    options: Options = ()


IA = Plotted("IA-STIM", "ia-stim", "#0072B2", "o", "-")
OA = Plotted("OA-STIM", "oa-stim", "#D55E00", "s", "--")
CORNER = Plotted("Corner search", "corner-search", "#CC79A7", "D", "-.")
BIPARTITE = Plotted("Bipartite", "bipartite", "#009E73", "^", "-")
GREEDY = Plotted("Greedy", "greedy", "#E69F00", "v", "--")
RANDOM = Plotted("Random", "random", "#555555", "x", ":")
RANDOM_TWO = RANDOM._replace(options=(("groups_per_channel", 2),))

OA_VARIANTS = (
    Plotted("OA-STIM, objective 1", "oa-stim", "#56B4E9", "<", "-", (("objective", 1),)),
    Plotted("OA-STIM, objective 2", "oa-stim", "#882255", "+", ":", (("objective", 2),)),
    Plotted("OA-STIM, dominant", "oa-stim", "#999933", ">", "-.", (("outage", "dominant"),)),
    Plotted("OA-STIM, ΔR > 0", "oa-stim", "#332288", "*", "--", (("positive_gain_only", True),)),
    Plotted("OA-STIM, eq. (10)", "oa-stim", "#000000", "p", "-", (("outage", "poisson"),)),
)
