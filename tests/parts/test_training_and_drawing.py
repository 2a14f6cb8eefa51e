"""The default algorithm trains on every combination, and `render` draws each."""

import numpy as np
import pytest
from parts.combined import ID, each_combination
from PIL import Image
from yaml import safe_dump

from d2d_agents import load_agent
from d2d_agents.runs.checkpoint import Checkpoint
from d2d_agents.runs.run_folder import RunFolder
from d2d_baselines import evaluate

pytestmark = pytest.mark.slow


@each_combination()
def test_the_default_algorithm_trains_and_its_saved_agent_scores_the_same(settings, train_briefly):
    run = train_briefly(ID, **settings)
    folder = RunFolder(run.folder)
    after, before = (Checkpoint.read(path).weights for path in (folder.final(ID), folder.untrained))
    assert any(not after[name].equal(before[name]) for name in after)
    scores = evaluate({"agent": load_agent(folder.final(ID))}, ID, drops=2, **settings)["agent"]
    for key in ("qos_rate_bps", "reward"):
        assert scores[key] == run.report["agent"][key]


@each_combination()
def test_render_draws_it(settings, command, tmp_path):
    (tmp_path / "settings.yml").write_text(safe_dump(settings))
    command("render --settings settings.yml -o block.png")
    pixels = np.asarray(Image.open(tmp_path / "block.png"))
    assert pixels.shape == (800, 1280, 3)
    assert all(half.std() > 10 for half in np.hsplit(pixels[100:700], 2))
