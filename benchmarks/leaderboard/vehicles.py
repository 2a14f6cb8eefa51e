"""The leaderboard's entries for the two vehicle ids."""

from d2d_gym.tasks.presets import PLATOON_ID, URBAN_ID

from .entries import Agent, Baseline, Board, named, with_untrained

_CENTRAL = "central-max-weight"


def _entries(env_id: str) -> list[Baseline | Agent]:
    return [
        *named(_CENTRAL, "pretrained", "sensing", "ia-stim", "oa-stim", "random", "cellular-only"),
        *with_untrained("counterfactual", env_id),
    ]


TABLES = {
    PLATOON_ID: Board(
        500,
        (PLATOON_ID, _CENTRAL),
        [
            *_entries(PLATOON_ID),
            *with_untrained("ippo", PLATOON_ID),
            *with_untrained("mappo", PLATOON_ID),
            *with_untrained("qmix", PLATOON_ID),
        ],
        "With `sensing` and the agents, each leader decides alone from what it senses. IA-STIM and OA-STIM see every "
        "gain, and have tuned targets; IA-STIM also weighs a group's rate more than the paper does. "
        "[`counterfactual`](counterfactual.md) is the default algorithm. [`ippo`, `mappo` and "
        "`qmix`](marl.md#with-payloads) share one form of actor.",
    ),
    URBAN_ID: Board(
        500,
        (URBAN_ID, _CENTRAL),
        _entries(URBAN_ID),
        "With `sensing` and the agents, each V2V link decides alone from what it senses. IA-STIM and OA-STIM see "
        "every gain.",
    ),
}
