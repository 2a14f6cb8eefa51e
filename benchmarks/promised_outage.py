"""OA-STIM's real outage beside the limit Θ that it admits groups by, for the table in docs/paper.md."""

import numpy as np

from d2d_baselines import make_policy
from d2d_gym.evaluation.running import Scoring
from d2d_gym.evaluation.scores import means, percent
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.problem.channel import SLACK
from d2d_gym.support.tables import markdown_table
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID

DROPS, BLOCKS = 500, 300
PROMISED = 0.1
_LEAST_BLOCKS_ON = 100
"""A group that is on in fewer blocks has too few for an outage of its own."""


def row(csi: str) -> dict[str, str]:
    settings = settings_for(DEFAULT_ID, {"csi": csi})
    scoring = Scoring(make_policy("oa-stim", max_outage=PROMISED), settings, held_out_seeds(0, DROPS), BLOCKS, True)
    while scoring.done < scoring.total:
        scoring.play_batch()
    record = scoring.record()
    assert record.links is not None
    scores, groups = means(record, settings), np.s_[..., settings.channels :]
    on = record.links.power_w[groups] > 0
    failed = on & (record.links.sinr[groups] < SLACK * settings.limits.group_min_sinr)
    often_on = on.sum(axis=1) >= _LEAST_BLOCKS_ON
    own_outage = failed.sum(axis=1)[often_on] / on.sum(axis=1)[often_on]
    return {
        "csi": csi,
        "Groups' outage %": percent(scores["group_outage"], scores["group_outage_ci95"]),
        "Groups above Θ %": percent((own_outage > PROMISED).mean()),
        "CUs' outage %": percent(scores["cu_outage"], scores["cu_outage_ci95"]),
        "Groups on but not served %": percent(1 - record.links.served[groups].sum() / on.sum()),
    }


if __name__ == "__main__":
    print(markdown_table([row(csi) for csi in ("full", "direct", "base-station", "statistical")]))
