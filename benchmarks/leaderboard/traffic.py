"""The leaderboard's entries for the traffic task, at its default load and at others."""

from .entries import TRAFFIC, TRAFFIC_AGENTS, Agent, Baseline, Board, named

DROPS = 100
NO_LOOKAHEAD = Baseline("pretrained, discount 0", "pretrained:gamma=0", ablation=True)
AT_EVERY_LOAD: list[Baseline | Agent] = [
    *named("pretrained", "demand-aware"),
    NO_LOOKAHEAD,
    Agent("stock PPO", "ppo", TRAFFIC),
    *named("edf", "m-lwdf", "max-weight", "proportional-fair", "search:effort=0.02", "marginal-greedy"),
    *named("ia-stim", "oa-stim", "corner-search", "bipartite", "greedy", "random"),
]
LOADS = {0.25: "loads/0.25", 0.35: TRAFFIC, 0.45: "loads/0.45"}
"""The table of each `arrival_probability`."""

TABLES = {
    TRAFFIC: Board(
        DROPS,
        (TRAFFIC, "demand-aware"),
        [
            *AT_EVERY_LOAD,
            Agent("lookahead", "lookahead", TRAFFIC),
            Agent("stock PPO, untrained", "ppo", TRAFFIC, untrained=True, ablation=True),
        ],
        "`lookahead` is the default run, and `pretrained` a longer one with a longer search. With a discount of 0 its "
        "network has no effect, so that row is also the untrained agent. Stock PPO plays the "
        "[demand mode](traffic.md#the-demand-mode), and its time leaves out the solver.",
    ),
    TRAFFIC_AGENTS: Board(
        DROPS,
        (TRAFFIC, "demand-aware"),
        [
            *named("edf", "ia-stim"),
            Agent("stock PPO", "ppo", TRAFFIC_AGENTS),
            Agent("stock PPO, untrained", "ppo", TRAFFIC_AGENTS, untrained=True, ablation=True),
        ],
        "The drops and packets are those above. Stock PPO is one network for all groups, trained on their own rewards.",
    ),
}
BOARDS = {
    table: Board(DROPS, (table, "demand-aware"), AT_EVERY_LOAD, "", TRAFFIC, {"arrival_probability": load})
    for load, table in LOADS.items()
    if table != TRAFFIC
}
