"""The limit on CU violations, and how tuning breaks near-ties."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from d2d_baselines import evaluate
from d2d_baselines.comparison import opponent
from d2d_baselines.reference import OptionRange
from d2d_baselines.tuning import NETWORK_ID, tune
from d2d_gym import Allocation, InputError, Instance, Limits
from d2d_gym.envs.policy import Scheme
from d2d_gym.evaluation.running import run
from d2d_gym.tasks.catalogue import settings_for

LOUDEST_SINR = 4096
CELLS = Instance(
    np.tile(np.diag([1.0, LOUDEST_SINR]), (4, 2, 1, 1)), np.ones((4, 1), int), Limits(1.0, 1e6, 1.0, 1.0, 1.0, 1.0)
)
"""Two CUs and a group that do not hear each other. Each CU just meets its threshold at full power, for 1 Mbit/s."""


@dataclass(frozen=True)
class Sacrifice(Scheme):
    """It earns 10 Mbit/s with both CUs. If it `silences` one, the group makes that up, and earns `gain_mbps` more."""

    gain_mbps: float
    silences: int
    loss_mbps: float = 0

    def __call__(self, instance):
        group_mbps = 8 + self.silences * (1 + self.gain_mbps) - self.loss_mbps
        each = np.ones((len(instance), 1), int)
        return Allocation(0 * each, each * (2**group_mbps - 1) / LOUDEST_SINR, each * [1.0, 1 - self.silences])


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    ("gain_mbps", "limit", "silences"),
    [(0, None, 0), (0.52, None, 0), (0.53, None, 1), (2, 1, 1), (2, 0.99, 0), (2, 0, 0), (0.52, 1, 0)],
)
def test_tuning_gives_up_a_cu_only_within_the_limit_and_for_more_than_its_price(gain_mbps, limit, silences, start):
    """Half of the CUs cost 5% of the score, so the tie is at 10 / 0.95 = 10.526 Mbit/s."""
    settings = settings_for("D2DMulticast-v0", {"instances": CELLS, "max_cu_violations": limit})
    ranges = {"silences": OptionRange(start, 0, 1)}
    assert tune("sacrifice", partial(Sacrifice, gain_mbps), ranges, settings) == {"silences": silences}


@pytest.mark.parametrize(
    ("limits", "note"),
    [
        ({"max_cu_violations": 1}, None),
        ({"max_cu_violations": 0}, "| breaks max_cu_violations"),
        ({"max_cu_violations": 1, "max_outage": 0.4}, "| breaks max_outage"),
        ({"max_cu_violations": 0.9, "max_outage": 0.4}, "| breaks max_outage; breaks max_cu_violations"),
    ],
)
def test_a_report_marks_each_limit_that_is_broken(limits, note):
    report = evaluate({"one": Sacrifice(2, 1), "none": Sacrifice(2, 0)}, instances=CELLS, **limits)
    assert [report[name]["qos_rate_bps"] for name in report] == pytest.approx([12e6, 10e6])
    assert [report[name]["breaks_max_cu_violations"] for name in report] == [limits["max_cu_violations"] < 1, 0]
    heading, _, one, none = str(report).splitlines()
    assert "CU violations" in heading and "breaks" not in none
    assert one.rstrip(" |").endswith(note) if note else "breaks" not in one


@pytest.mark.slow
def test_a_sweep_marks_and_plots_the_limit(command, tmp_path):
    lines = "env: D2DMulticastSmall-v0", "grid: {max_cu_violations: [0, 5]}", "policies: [random]", "drops: 20"
    (tmp_path / "sweep.yaml").write_text("\n".join(lines))
    table = command("sweep sweep.yaml -o out -j 1")
    strict, loose = (line for line in table.splitlines() if "random" in line)
    assert "CU violations" in table and "breaks max_cu_violations" in strict and "breaks" not in loose
    assert (tmp_path / "out" / "cu_violations.png").exists()


def test_the_stored_options_are_not_taken_under_a_limit_of_0(monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning.tune", lambda *_: {"cu_margin_db": 33})
    assert opponent("ia-stim", settings_for(NETWORK_ID, {}))[1]["cu_margin_db"] != 33
    assert opponent("ia-stim", settings_for(NETWORK_ID, {"max_cu_violations": 0}))[1] == {"cu_margin_db": 33}


def test_margins_that_are_tuned_for_the_limit_keep_it_on_other_drops():
    violations = []
    for limit in None, 0.015:
        settings = settings_for("D2DMulticastSmall-v0", {"csi": "statistical", "max_cu_violations": limit})
        violations.append(run(opponent("ia-stim", settings)[0], settings, range(1000)).mean("cu_violations"))
    assert violations[1] <= 0.015 < violations[0]


def test_a_negative_limit_is_refused():
    with pytest.raises(InputError, match="max_cu_violations"):
        settings_for(NETWORK_ID, {"max_cu_violations": -1})


def test_a_limit_is_kept_with_the_cheaper_option_and_not_with_the_first():
    """Either option saves the CU. They cost 4 and 1 Mbit/s, and no one move leads from the first to the second."""

    def make(dear, cheap):
        return Sacrifice(2, silences=not (dear or cheap), loss_mbps=4 * dear + cheap)

    settings = settings_for("D2DMulticast-v0", {"instances": CELLS, "max_cu_violations": 0})
    assert tune("two", make, dict.fromkeys(("dear", "cheap"), OptionRange(0, 0, 1)), settings) == {
        "dear": 0,
        "cheap": 1,
    }
