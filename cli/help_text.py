"""What `--help` lists. The names are spelt out here, since their catalogues take seconds to import."""

import textwrap

from d2d_gym.tasks.presets import SHIPPED_IDS

POLICIES = {
    "the paper's": "ia-stim oa-stim corner-search bipartite greedy random two-step",
    "solvers and rules": "optimal search marginal-greedy cellular-only",
    "unicast": "wmmse fp itlinq full-power",
    "stale, partial CSI": "robust-search search-true-gains",
    "an agent per group": "best-response",
    "messages": "iterated-pricing",
    "traffic": "demand-aware max-weight edf m-lwdf proportional-fair",
    "long-term rates": "dual",
    "payloads": "sensing central-max-weight",
    "several cells": "pricing central-search central-optimal",
    "trained agents": "pretrained pretrained-v1 pretrained-v2 pretrained-dynamic-v1 pretrained-jakes-v1 "
    "pretrained-multi-agent-v1 pretrained-traffic-v1 pretrained-multi-cell-v1 "
    "pretrained-group-messages-v1 pretrained-cell-messages-v1 "
    "pretrained-platoon-v1 pretrained-urban-v1",
}
ALGORITHMS = {
    "one cell": "masked-ppo graph-ppo graph generalist",
    "a limit on a cost": "graph-ppo-lagrangian",
    "stale CSI": "forecasting",
    "an agent per group": "shared-ppo",
    "messages": "message-gnn",
    "traffic": "lookahead",
    "payloads": "counterfactual",
    "several cells": "cell-graph",
    "TorchRL": "ippo mappo qmix",
    "Stable-Baselines3": "ppo a2c sac td3 dqn",
}
EXAMPLES = {
    "train": "--env D2DMulticast-v0 --algo graph-ppo --seed 1",
    "evaluate": "--policy pretrained ia-stim greedy --env-kwargs groups:10",
    "import": "links.csv --sender src --receiver dst --value gain --unit db -o site.npz",
    "sample": "-n 100 --seed 1 -o cells.npz",
    "solve": "cells.npz --policy search -o allocation.csv",
    "render": "--policy ia-stim -o cell.png",
    "reproduce": "--figure 5 -o figures",
    "sweep": "examples/sweep.yaml --jobs 2",
    "warm": "--env D2DMulticast-v0",
}
_WIDTH, _INDENT = 79, 22


def _listing(title: str, kinds: dict[str, str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent=" " * _INDENT, break_on_hyphens=False)
    return "\n".join([title, *(wrapper.fill(f"  {kind}".ljust(_INDENT) + names) for kind, names in kinds.items())])


_NAMES = {
    "--env": "\n  ".join(["environments (--env):", *SHIPPED_IDS, "MODULE:ID or FILE.py:ID, for a task of your own"]),
    "--policy": _listing("policies (--policy):", POLICIES),
    "--algo": _listing("algorithms (--algo):", ALGORITHMS),
}


def epilog(command: str | None = None, usage: str = "") -> str:
    """The names that the flags in a command's `usage` take, and its example. With no command, all of them."""
    listings = [names for flag, names in _NAMES.items() if command is None or f"{flag} " in usage]
    examples = [f"d2d-gym {name} {words}" for name, words in EXAMPLES.items() if command in (None, name)]
    return "\n\n".join([*listings, "\n  ".join(["example:" if command else "examples:", *examples])])
