"""Which policies are scored on which task, on how many drops, and against what."""

from . import long_term, messages, multi_cell, other_settings, partial_csi, traffic, vehicles
from .entries import (
    COMMITTED,
    DEFAULT,
    DYNAMIC,
    FIVE_SEEDS,
    JAKES,
    LARGE,
    MULTI_AGENT,
    MUNICH,
    OPTIMAL,
    SEQUENTIAL,
    SHIPPED,
    SMALL,
    Agent,
    Baseline,
    Board,
    ablations,
    named,
    with_untrained,
)


def _stock(env_id: str, *algos: str) -> list[Agent]:
    return [Agent(f"stock {algo.upper()}", algo, env_id) for algo in algos]


_COMMON = named(
    "search", "marginal-greedy", "ia-stim", "oa-stim", "corner-search", "bipartite", "greedy", "random", "cellular-only"
)
_BRIEF_SEARCHES = ablations(*named("search:effort=0.01", "search:effort=0.02", "search:effort=0.1"))
_STATIC: list[Baseline | Agent] = [
    *_COMMON,
    *SHIPPED,
    *_BRIEF_SEARCHES,
    Baseline("Algorithm 1, SCA", "two-step:powers=sca"),
    Baseline("Algorithm 1, WMMSE", "two-step:powers=wmmse"),
    *with_untrained("graph-ppo", DEFAULT),
    *with_untrained("graph", DEFAULT),
    *ablations(
        Agent("graph, no search", "graph", DEFAULT, polish="powers"),
        Agent("graph, no search, untrained", "graph", DEFAULT, untrained=True, polish="powers"),
        Agent("graph, network alone", "graph", DEFAULT, polish="repair"),
        Agent("graph, network alone, untrained", "graph", DEFAULT, untrained=True, polish="repair"),
    ),
]


_ON_TORCHRL = [
    *with_untrained("ippo", MULTI_AGENT, seeds=FIVE_SEEDS),
    *with_untrained("mappo", MULTI_AGENT, seeds=FIVE_SEEDS),
    *with_untrained("qmix", MULTI_AGENT, seeds=FIVE_SEEDS),
    *with_untrained("qmix", MULTI_AGENT, "qmix with VDN", seeds=FIVE_SEEDS, hyperparams={"mixer": "vdn"}),
]


def _joint(env_id: str) -> list[Baseline | Agent]:
    return [*_STATIC, *with_untrained("masked-ppo", env_id)]


TABLES = {
    DEFAULT: Board(
        500,
        (DEFAULT, "optimal"),
        [
            OPTIMAL,
            *_joint(DEFAULT),
            *ablations(*named("search:effort=0.04", "search:effort=0.05")),
            Agent("generalist, untrained", "generalist", DEFAULT, untrained=True, ablation=True),
            *_stock(DEFAULT, "ppo", "sac"),
        ],
        "`pretrained` is one run of `generalist`, and `pretrained-v1` one of `graph`. The stock agents are flat "
        "networks on the joint action, which "
        "[they cannot learn](pipelines.md#why-a-flat-network-fails-on-the-joint-action).",
    ),
    SMALL: Board(
        500,
        (SMALL, "optimal"),
        [OPTIMAL, *_joint(SMALL)],
        "The `graph` and `graph-ppo` agents were trained on the default size only.",
    ),
    LARGE: Board(
        500,
        (LARGE, "search"),
        _joint(LARGE),
        "The `graph` and `graph-ppo` agents were trained on the default size only. The optimum is out of reach here.",
    ),
    MUNICH: Board(
        500,
        (MUNICH, "optimal"),
        [
            OPTIMAL,
            *_COMMON,
            *SHIPPED,
            *_BRIEF_SEARCHES,
            Baseline("Algorithm 1, SCA", "two-step:powers=sca"),
        ],
        "This is `D2DMulticast-v0` with `site=munich`, the [ray-traced site](sites.md#munich). No shipped agent "
        "has seen it.",
        DEFAULT,
        {"site": "munich"},
    ),
    SEQUENTIAL: Board(
        500,
        (DEFAULT, "optimal"),
        [
            *_COMMON,
            *named("pretrained"),
            *with_untrained("masked-ppo", DEFAULT),
            *_stock(SEQUENTIAL, "ppo", "dqn", "sac", "td3"),
            Agent("stock SAC, untrained", "sac", SEQUENTIAL, untrained=True, ablation=True),
        ],
        "The drops are those of the default task, and so is the optimum, which has continuous powers. SAC and TD3 play "
        "the [continuous mode](sequential.md#the-continuous-mode). The rest play the default one, with their powers "
        "moved to the nearest levels. The times of PPO and DQN leave out the features, which the environment computes.",
    ),
    DYNAMIC: Board(
        100,
        (DYNAMIC, "search-true-gains"),
        [
            *named("search-true-gains", "robust-search", "pretrained"),
            *with_untrained("forecasting", DYNAMIC),
            Agent("forecasting, no search", "forecasting", DYNAMIC, polish="powers", ablation=True),
            Baseline("search, margins only", "search:smoothing=0", ablation=True),
            *_COMMON,
            Agent("graph", "graph", DYNAMIC, polish="prune"),
            Agent("graph, untrained", "graph", DYNAMIC, untrained=True, polish="prune", ablation=True),
            Agent("graph, network alone", "graph", DYNAMIC, polish="none", ablation=True),
        ],
        "Baselines have their fade margins and smoothing tuned on validation drops. `search-true-gains` sees what no "
        "policy can. `pretrained` is seed 0 of `forecasting`. `graph` switches off the groups that have no hope, and "
        "has no other polishing.",
    ),
    COMMITTED: Board(
        100,
        (COMMITTED, "search-true-gains"),
        [
            *named("robust-search", "pretrained", "search", "search-true-gains"),
            Baseline("search, no back-off", "search:rate_backoff_db=0"),
            *named("marginal-greedy", "ia-stim", "oa-stim", "bipartite", "cellular-only"),
        ],
        "This is `D2DMulticastDynamic-v0` with [`rate_adaptation=committed`](committed-rates.md), on the same drops. "
        "Each link takes the back-off of its best expected rate, and margins are tuned for that. `search-true-gains` "
        "knows every SINR, so it loses nothing. `pretrained` was trained on ideal rates.",
        DYNAMIC,
        {"rate_adaptation": "committed"},
    ),
    JAKES: Board(
        100,
        (JAKES, "search-true-gains"),
        [
            *named("search-true-gains", "robust-search", "pretrained", "pretrained-dynamic-v1"),
            *with_untrained("forecasting", JAKES),
            Baseline("search, no predictor", "search:predictor=none", ablation=True),
            *named("search", "marginal-greedy", "ia-stim", "oa-stim", "bipartite", "cellular-only"),
        ],
        "This is `D2DMulticastDynamic-v0` with `fading_process=jakes`, `delay_blocks=2` and `history=8`. Baselines "
        "have a linear predictor, fade margins and smoothing, all fitted on validation drops. `pretrained` is seed 0 "
        "of `forecasting`; `pretrained-dynamic-v1` was trained on the default fading, and reads no history.",
        DYNAMIC,
        {"fading_process": "jakes", "delay_blocks": 2, "history": 8},
    ),
    MULTI_AGENT: Board(
        100,
        (MULTI_AGENT, "search"),
        [*named("best-response", "pretrained"), *_COMMON, *with_untrained("shared-ppo", MULTI_AGENT), *_ON_TORCHRL],
        "Only `best-response` and the agents are distributed. The other policies see every gain. `pretrained` is a run "
        "of `shared-ppo`. [`ippo`, `mappo` and `qmix`](marl.md) have five training seeds, and their step is a block, "
        "where that of `shared-ppo` is one group's action.",
    ),
    **multi_cell.TABLES,
    **messages.TABLES,
    **traffic.TABLES,
    **vehicles.TABLES,
}
BOARDS = TABLES | other_settings.BOARDS | multi_cell.BOARDS | traffic.BOARDS | partial_csi.BOARDS | long_term.BOARDS
"""With those that the page shows as one row or column each."""
