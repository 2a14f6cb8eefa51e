"""A sweep's interquartile means, and its files for rliable and marl-eval."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from d2d_cli.sweeps.results import Summary, summary_rows
from d2d_cli.sweeps.score_files import grid_estimates, iqm_rows, marl_eval_text, rliable_text
from d2d_gym.evaluation.iqm import interquartile_mean
from d2d_gym.tasks.catalogue import settings_for

STORED = Path(__file__).parents[1] / "fixtures" / "sweeps" / "rliable-version1.json"
SMALL = "D2DMulticastSmall-v0"


def test_the_interval_is_that_of_every_possible_resample():
    runs = [3.0, 100.0, 1.0, 8.0, 4.0]
    means = [sum(sorted(resample)[1:4]) / 3 for resample in product(runs, repeat=5)]
    iqm, low, high = interquartile_mean(np.array(runs)[:, None])
    assert iqm == 5
    assert np.quantile(means, 0.022) <= low <= np.quantile(means, 0.028)
    assert np.quantile(means, 0.972) <= high <= np.quantile(means, 0.978)


def test_it_agrees_with_rliable_and_repeats_in_any_order_of_the_runs():
    """The figures are from `get_interval_estimates` of rliable 1.2.0, whose resamples are other ones."""
    scores = np.array([[1, 2, 4, 7, 12, 3, 5, 9], [11, 14, 19, 26, 35, 15, 22, 30]], float).T
    estimate = interquartile_mean(scores)
    assert estimate.iqm == 11.5 and estimate[1:] == pytest.approx((9, 15.25), abs=0.13)
    assert interquartile_mean(scores[::-1]) == estimate


def test_runs_are_resampled_within_each_task_and_tasks_are_not():
    assert interquartile_mean(np.tile([0.0, 1, 3, 50], (5, 1))) == (2, 2, 2)
    runs = np.arange(5.0)[:, None]
    alone, fourfold = interquartile_mean(runs), interquartile_mean(np.tile(runs, 4))
    assert fourfold.high - fourfold.low < 0.6 * (alone.high - alone.low)


def summary(label, groups, rates_mbps, seeds=None, steps=None):
    """IA-STIM has 10 Mbit/s. With `steps`, a curve rises in a line from 0 to one more than the seed's rate."""
    per_seed = [{"qos_rate_bps": 1e6 * rate, "ratio_to_ia_stim": rate / 10} for rate in rates_mbps]
    curves = [{"measure": "qos_rate_bps", "steps": [0, steps], "means": [0, 1e6 * (rate + 1)]} for rate in rates_mbps]
    task, seeds = settings_for(SMALL, {}), seeds or len(rates_mbps)
    return Summary({"groups": groups}, label, per_seed, seeds, task, env_id=SMALL, curves=curves if steps else [])


def test_a_failed_seed_leaves_no_iqm_at_its_point_or_over_the_grid():
    summaries = [
        *(summary("a", 2, [1, 2, 3, 7, 50]), summary("b", 2, [5] * 5)),
        *(summary("a", 4, [10, 10, 10, 10, 10]), summary("b", 4, [9] * 4, seeds=5)),
    ]
    cells = [row["IQM Mbit/s"] for row in summary_rows(summaries)]
    assert cells[0].startswith("4.0 (1.3 to ") and cells[1:] == ["5.0 (5.0 to 5.0)", "10.0 (10.0 to 10.0)", ""]
    rows = iqm_rows(summaries, grid_estimates(summaries))
    assert [(row["env"], row.get("groups"), row["method"], row["iqm"]) for row in rows] == [
        (SMALL, 2, "a", 4e6),
        (SMALL, 2, "b", 5e6),
        (SMALL, 4, "a", 10e6),
        ("all", None, "a", pytest.approx((3 + 7 + 4 * 10) / 6 / 10)),
    ]


def test_four_seeds_give_no_iqm():
    summaries = [summary("a", 2, [1, 2, 3, 4])]
    assert iqm_rows(summaries, grid_estimates(summaries)) == []
    assert list(summary_rows(summaries)[0])[-1] == "Seeds"


def two_points():
    return [
        each
        for groups in (2, 4)
        for each in (
            summary("policy", groups, [groups, 10]),
            summary("long", groups, [groups + 1, 20], steps=1000),
            summary("short, quick", groups, [groups + 2, 30], steps=500),
            summary("failing", groups, [40, 50][: groups // 2], seeds=2, steps=9000),
        )
    ]


def test_the_file_for_rliable_is_that_of_version_1():
    assert json.loads(rliable_text(two_points(), [7, 3])) == json.loads(STORED.read_text())


def test_the_file_for_marl_eval_has_whole_algorithms_at_the_same_steps():
    (tasks,) = json.loads(marl_eval_text(two_points(), [7, 3])).values()
    assert list(tasks) == [f"env={SMALL}, groups=2", f"env={SMALL}, groups=4"]
    for algorithms in tasks.values():
        assert list(algorithms) == ["long", "short; quick"]
        for runs in algorithms.values():
            assert list(runs) == ["seed_7", "seed_3"]
            for run in runs.values():
                assert list(run) == [*(f"step_{number}" for number in range(1, 22)), "absolute_metrics"]
                assert [step.get("step_count") for step in run.values()] == [*range(0, 1001, 50), None]
    short = tasks[f"env={SMALL}, groups=4"]["short; quick"]["seed_7"]
    assert [short[f"step_{number}"]["score"] for number in (1, 6, 11, 21)] == [[0], [3.5e6], [7e6], [7e6]]
    assert short["absolute_metrics"] == {"score": [6e6]}
    assert marl_eval_text([summary("policy", 2, [1, 2])], [7, 3]) is None
