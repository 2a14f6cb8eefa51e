"""What IPPO, MAPPO and QMIX do without TorchRL. tests/pipelines trains them."""

import json
import sys

import pytest
from pins import FIXTURES

from d2d_agents import load_agent, train
from d2d_baselines import evaluate
from d2d_gym import InputError

GROUPS = "D2DMulticastMultiAgent-v0"


@pytest.mark.parametrize("algo", ["ippo", "mappo", "qmix"])
def test_a_missing_extra_is_named_before_a_run_folder_is_made(algo, tmp_path, monkeypatch):
    for name in ["torchrl", *(name for name in sys.modules if name.startswith("torchrl."))]:
        monkeypatch.setitem(sys.modules, name, None)
    for name in ("ppo", "qmix"):
        monkeypatch.delitem(sys.modules, f"d2d_agents.marl.{name}", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[torchrl\]"$'):
        train(GROUPS, algo=algo, log_folder=tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("env_id", "algo", "settings", "message"),
    [
        ("D2DMulticast-v0", "mappo", {}, "needs several agents.*use --algo masked-ppo"),
        ("D2DMulticastMultiCellMultiAgent-v0", "qmix", {}, "needs discrete actions.*use --algo cell-graph"),
        (GROUPS, "qmix", {"reward_mode": "own"}, "shared reward only"),
    ],
)
def test_a_task_that_it_cannot_learn_is_refused(env_id, algo, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(env_id, algo=algo, env_kwargs=settings, log_folder=tmp_path)


def test_a_stored_agent_gives_its_score():
    folder = FIXTURES / "runs-v3" / "qmix"
    stored = json.loads((folder / "results.json").read_text())["agent"]
    agent = load_agent(folder / f"{GROUPS}.zip")
    report = evaluate({"agent": agent}, GROUPS, drops=stored["drops"], settings_file=folder / "settings.yml")
    assert report["agent"]["qos_rate_bps"] == pytest.approx(stored["qos_rate_bps"], rel=1e-3)
