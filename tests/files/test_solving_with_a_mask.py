import json
from dataclasses import replace

import numpy as np
import pytest
from oracle import plain_score

from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent
from d2d_gym import Allocation, draw, read_instances, write_instances
from d2d_gym.problem.allocation import checked
from d2d_gym.radio.plausibility import warn_once
from d2d_gym.radio.replay import with_fading_redrawn
from d2d_gym.tasks.catalogue import settings_for

ID = "D2DMulticastSmall-v0"
MARGINS = "cu_margin_db=1,group_margin_db=1"
"""Margins that are given need no tuning."""


@pytest.fixture
def cells(command):
    command(f"sample --env {ID} --env-kwargs csi:statistical -n 4 -o cells.npz")
    return read_instances("cells.npz")[0]


def solve(command, line):
    return json.loads(command(f"solve {line} --json"))


def allocations(solutions):
    return [[each[key] for key in ("channel", "group_power_w", "cu_power_w")] for each in solutions]


def test_sample_writes_the_true_gains_beside_the_means_and_the_mask(command, cells):
    command(f"sample --env {ID} -n 4 -o exact.npz")
    (exact,) = read_instances("exact.npz")
    assert np.array_equal(cells.gains, exact.gains) and exact.mean_gains is None
    assert not cells.csi_mask.any()
    assert (cells.gains / cells.mean_gains).mean() == pytest.approx(1, abs=0.1)


def test_solve_scores_on_the_true_gains_and_gives_the_outage(command, cells):
    solutions = solve(command, f"cells.npz --policy ia-stim:{MARGINS}")
    for b, (solution, parts) in enumerate(zip(solutions, allocations(solutions), strict=True)):
        expected = plain_score(cells[b], checked(Allocation(*parts), cells[b]))
        on = np.array(solution["channel"]) >= 0
        below = np.array(expected["sinr"])[3:] < cells.limits.group_min_sinr
        assert solution["qos_rate_bps"] == pytest.approx(expected["qos_rate_bps"])
        assert solution["group_outage"] == pytest.approx(below[on].mean())
    assert any(solution["group_outage"] for solution in solutions)
    assert "Outage %" in command(f"solve cells.npz --policy ia-stim:{MARGINS}")


@pytest.mark.parametrize("policy", ["ia-stim", "mine.py:strongest", "mine.py:Predicts", "robust-search:effort=0.01"])
def test_no_hidden_gain_changes_an_allocation_or_its_tuning(command, cells, tmp_path, policy):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "from d2d_gym import Allocation\n"
        "def strongest(cell):\n"
        "    return Allocation(cell.worst_own.argmax(axis=1), np.full((1, 6), 0.01), np.full((1, 3), 0.01))\n"
        "class Predicts:\n"
        "    def predict(self, observation): return np.sin(1e3 * observation[:, 20:53]), None\n"
    )
    write_instances("faded.npz", replace(cells, gains=cells.gains * np.random.default_rng(0).random(cells.gains.shape)))
    first, second = (solve(command, f"{name}.npz --policy {policy}") for name in ("cells", "faded"))
    assert allocations(first) == allocations(second)
    assert first[0]["sum_rate_bps"] != second[0]["sum_rate_bps"]


def test_margins_are_tuned_for_fading_even_if_the_file_has_only_the_means(cells, caplog):
    warn_once.cache_clear()
    faded = settings_for(ID, {"instances": cells[0]})
    assert "equal their means" not in caplog.text
    unfaded = settings_for(ID, {"instances": cells[0].as_known()})
    assert "the hidden gains equal their means" in caplog.text
    tuned = opponent("ia-stim", unfaded)[1]
    assert tuned == opponent("ia-stim", faded)[1] and tuned["group_margin_db"] > 0


def test_redrawn_fading_is_rayleigh_and_leaves_the_known_gains():
    cells = draw(settings_for(ID, {"csi": "direct"}), range(50))
    redrawn = with_fading_redrawn(cells, 0)
    fading = (redrawn.gains / cells.mean_gains)[~cells.csi_mask]
    assert np.array_equal(redrawn.gains[cells.csi_mask], cells.gains[cells.csi_mask])
    assert [fading.mean(), (fading > 2).mean()] == pytest.approx([1, np.exp(-2)], abs=0.02)


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        ("ia-stim", {"csi": "direct", "max_outage": 0.02}),
        (f"ia-stim:{MARGINS}", {"csi": "full"}),
        (f"ia-stim:{MARGINS}", {"rate_adaptation": "committed"}),
        ("search-true-gains:effort=0.01", {"rate_adaptation": "committed"}),
    ],
)
def test_solve_and_evaluate_agree_under_settings(command, cells, policy, settings):
    words = " ".join(f"{key}:{value}" for key, value in settings.items())
    solutions = solve(command, f"cells.npz --policy {policy} --env-kwargs {words}")
    expected = evaluate(policy, instances="cells.npz", **settings).per_drop_bps[policy]
    assert [solution["qos_rate_bps"] for solution in solutions] == pytest.approx(expected)
    assert ("cu_outage" in solutions[0]) == (settings.get("csi") != "full")


def test_optimal_claims_a_bound_only_where_it_sees_every_gain(command, cells):
    write_instances("one.npz", cells[0])
    (hidden,) = solve(command, "one.npz --policy optimal:cu_margin_db=0,group_margin_db=0")
    (seen,) = solve(command, "one.npz --policy optimal --env-kwargs csi:full")
    assert "upper_bound_bps" not in hidden and "gap_closed" not in hidden
    assert hidden["qos_rate_bps"] < seen["upper_bound_bps"]
    mixed = replace(cells[:2], csi_mask=np.broadcast_to(np.array([True, False])[:, None, None, None], (2, 3, 7, 19)))
    certified = make_policy("optimal")(mixed)
    assert certified.upper_bound_bps.tolist() == [pytest.approx(seen["upper_bound_bps"]), np.inf]
    assert certified.gap_closed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("words", "cause"), [("csi:direct", "have no mean_gains"), ("groups:3", "solve takes only csi")]
)
def test_solve_refuses_settings_that_the_file_cannot_take(command, words, cause):
    command(f"sample --env {ID} -o exact.npz")
    assert cause in command(f"solve exact.npz --env-kwargs {words}", 2).err
