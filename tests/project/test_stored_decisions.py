"""The shipped agents keep their files, and every policy gives the decisions and scores that release 0.2 gave."""

import hashlib
from pathlib import Path

import pytest
from decisions import AGENTS, BASELINES, CASES, CHECKPOINTS, FOLDER, SCORES, decisions
from pins import assert_as_stored

import d2d_agents

SHA256 = {
    "pretrained-cell-messages-v1": "03f17653b0da381f998f105b5cfce8b9936957485a03df063e0dd7a00b7f42d2",
    "pretrained-group-messages-v1": "345fce0a6e5606aa3d57eb90b71663cf6e91d9248a9aa4bc0d88771952e21938",
    "pretrained-dynamic-v1": "1dd6a45ed66df80fe147ef8c50c86196d25098abfc304cf5e86246c36ad88f3f",
    "pretrained-jakes-v1": "c2f6900a1456b0719ae0346669a8896c0489d53ce2b050020b1e37bb30148523",
    "pretrained-multi-agent-v1": "b5401af152dc8ae5ea15bff906a997d90b9d9ba622e9b65d713249f507486bf7",
    "pretrained-multi-cell-v1": "5e5a87777be6b0007f78d3eec0ac7a47e6485950370c5e13255181291e7b683e",
    "pretrained-platoon-v1": "988d6d7ca272f3b80804763002aa68fd63c310a06d276ccd4fc879edd144ed2b",
    "pretrained-urban-v1": "03e230f0cfd432b2d52deb5a7db130bd71a0beb3c98aad2406e45e297cc0c865",
    "pretrained-traffic-v1": "73c2b8e251fc20ce62d026174860d5ef69b0e4ce7421c8d8921642404bda915a",
    "pretrained-v1": "a56f2e99f7666909994f6c06ea73e00a709c851b70c7d9e4e8c3d3202627ee81",
    "pretrained-v2": "e3ac3068cafce940e84c6f5eb933c657f248a29dab265b407a9de9b84cfde75c",
}
SENSITIVE = {
    "pretrained",
    "pretrained-without-env",
    "pretrained-v1",
    "pretrained-dynamic-v1",
    "pretrained-dynamic-v1-powers",
    "pretrained-jakes-v1",
    "robust-search",
}
"""Their iterated power control turns the last bit of a gain into as much as 0.2% of an action."""
WRONG_IN_0_2 = dict.fromkeys(
    ("scores-sequential", "scores-sequential-continuous"), ("ia-stim/scores/reward", "pretrained/scores/reward")
)
"""Release 0.2 reported the reward of the next block with no group on. test_sequential.py has the right value."""
_OPTIONS = "cu_margin_db", "group_margin_db", "group_backoff_db", "cu_boost_db", "outside_smoothing", "stickiness"
STARTS_OF_0_2 = {
    "ia-stim": dict(zip(_OPTIONS, (0, 0, 12, 20, 0, 0.3), strict=True)),
    "pricing": dict(zip(_OPTIONS, (4, 4, 0, 56, 0, 0.25), strict=True)) | {"price_db": 4, "flat_price_dbm": 26},
}
"""Among cells, release 0.2 tuned from these options, and put no price on CU violations."""


def test_the_shipped_agents_are_the_released_files():
    files = Path(d2d_agents.__file__).parent.rglob("*.zip")
    assert {path.stem: hashlib.sha256(path.read_bytes()).hexdigest() for path in files} == SHA256


@pytest.mark.parametrize(
    "case", [*AGENTS, *CHECKPOINTS, *(pytest.param(case, marks=pytest.mark.slow) for case in BASELINES | SCORES)]
)
def test_a_policy_gives_its_stored_decisions(case, monkeypatch):
    if case in ("scores-three-cells", "scores-cell-agents"):
        monkeypatch.setattr("d2d_baselines.tuning._VIOLATION_PRICE", 0)
        monkeypatch.setattr("d2d_baselines.tuning._stored", lambda name, _env_id: STARTS_OF_0_2.get(name, {}))
    tolerance = 5e-3 if case in SENSITIVE else 1e-4
    assert_as_stored(decisions(case), FOLDER / f"{case}.npz", tolerance, WRONG_IN_0_2.get(case, ()))


def test_every_stored_decision_has_its_case():
    assert {path.stem for path in FOLDER.iterdir()} == set(CASES)
