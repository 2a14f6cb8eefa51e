"""The verdict rules on made-up curves, and the files that `reproduce` writes."""

import argparse
import csv
from pathlib import Path

import numpy as np
import pytest
from oracle import plain_score
from PIL import Image
from scipy import stats

from d2d_baselines import make_policy
from d2d_baselines.reproduction import reproduce, rules
from d2d_baselines.reproduction.curves import MEASURES, Curves
from d2d_baselines.reproduction.experiments import FIGURE_9, GAIN_RATIO
from d2d_baselines.reproduction.readings import OTHERS, OURS
from d2d_baselines.reproduction.schemes import CORNER, IA, OA
from d2d_baselines.reproduction.statements import STATEMENTS, judge
from d2d_baselines.reproduction.thresholds import compare_thresholds
from d2d_cli import reproduce as command
from d2d_gym import InputError, Scenario, draw
from d2d_gym.evaluation.seeds import held_out_seeds

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"


def made_up(first, second=(0, 0, 0, 0), values=(5, 10, 15, 20), other=OA):
    """Two drops per point, 0.01 either side of each mean, and in opposite directions for the two schemes."""
    noise = np.tile([0.01, -0.01], (len(MEASURES), 1))
    means = np.array([first, second], float)[..., None, None]
    return Curves(np.array(values), {IA: means[0] + noise, other: means[1] - noise})


@pytest.mark.parametrize(
    ("rule", "arguments", "first", "second", "verdict"),
    [
        (rules.above, ([IA], [OA]), [2, 2, 2, 2], [1, 1, 1, 1], HOLDS),
        (rules.above, ([IA], [OA]), [2, 2, 2, 2], [1, 1, 1, 3], IN_PART),
        (rules.above, ([IA], [OA], slice(2)), [2, 2, 2, 2], [1, 1, 1, 3], HOLDS),
        (rules.above, ([IA], [OA]), [2, 2, 2, 2], [1.9] * 4, FAILS),  # inside the interval
        (rules.close, (IA, OA), [104, 96, 100, 100], [100] * 4, HOLDS),
        (rules.close, (IA, OA), [106, 94, 106, 94], [100] * 4, FAILS),
        (rules.gap_narrows, (IA, OA), [1, 1, 1, 1], [9, 5, 3, 2], HOLDS),
        (rules.gap_narrows, (IA, OA), [9, 9, 9, 9], [8, 9, 12, 15], FAILS),
        (rules.rises, ([IA],), [1, 2, 2, 3], [0] * 4, HOLDS),
        (rules.rises, ([IA, OA],), [1, 2, 2, 3], [1, 3, 2, 4], IN_PART),
        (rules.rises, ([IA],), [1, 1, 1, 1], [0] * 4, FAILS),
        (rules.falls, ([IA],), [4, 3, 2, 1], [0] * 4, HOLDS),
        (rules.falls, ([IA],), [1, 2, 3, 4], [0] * 4, FAILS),
        (rules.rises_sublinearly, ([IA],), [1, 3, 4, 5], [0] * 4, HOLDS),
        (rules.rises_sublinearly, ([IA],), [1, 2, 3, 4], [0] * 4, FAILS),
        (rules.saturates, ([IA],), [50, 100, 103, 104], [0] * 4, HOLDS),
        (rules.saturates, ([IA],), [50, 100, 105, 106], [0] * 4, FAILS),
        (rules.plateau, ([IA], 10, 15), [20, 10, 9, 1], [0] * 4, HOLDS),
        (rules.plateau, ([IA], 10, 15), [20, 19, 18, 17], [0] * 4, FAILS),
        (rules.peaks, ([IA],), [1, 3, 2, 1], [0] * 4, HOLDS),
        (rules.peaks, ([IA],), [1, 2, 3, 3], [0] * 4, FAILS),
        (rules.peaks, ([IA], 15), [1, 2, 3, 1], [0] * 4, HOLDS),
        (rules.peaks, ([IA], 15), [1, 3, 2, 1], [0] * 4, FAILS),
        (rules.unshared, ([IA],), [5, 3, 1, 0.05], [0] * 4, HOLDS),
        (rules.unshared, ([IA],), [5, 3, 1, 0.5], [0] * 4, FAILS),
    ],
)
def test_rules(rule, arguments, first, second, verdict):
    assert rule(made_up(first, second), *arguments).verdict == verdict


def test_a_failed_statement_names_the_readings_that_give_it():
    early, right = [1, 3, 2, 1], [1, 2, 3, 1]
    curves = {OURS: made_up(early, early), OTHERS[0]: made_up(right, right), OTHERS[1]: made_up(right, early)}
    shape, place = judge(FIGURE_9, curves)
    assert (shape.verdict, shape.holds_with) == (HOLDS, "")
    assert (place.verdict, place.holds_with) == (FAILS, OTHERS[0].label)
    assert judge(FIGURE_9, {OURS: curves[OURS]})[1].holds_with == "none"


def test_the_default_threshold_is_compared_with_the_best():
    rows = compare_thresholds(GAIN_RATIO, made_up([1e6, 3e6, 1e6, 2e6], [1e6, 1e6, 1e6, 2e6], other=CORNER))
    assert [(row.default, row.best, row.gain) for row in rows] == [
        ("20", "10", "50.0% ± 0.0%"),
        ("20", "20", "0.0% ± 0.0%"),
    ]


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder, ticks = tmp_path_factory.mktemp("figures"), []
    return folder, reproduce(folder, drops=4, progress=lambda *tick: ticks.append(tick)), ticks


def test_every_figure_comes_in_three_formats(everything):
    folder, report, ticks = everything
    for stem in [f"figure{number}" for number in range(3, 10)] + ["thresholds_ia", "thresholds_oa"]:
        with Image.open(folder / f"{stem}.png") as image:
            assert np.asarray(image.convert("L")).std() > 10
        assert (folder / f"{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert {row["drops"] for row in read(folder / f"{stem}.csv")} == {"4"}
    assert len(read(folder / "verdicts.csv")) == sum(map(len, STATEMENTS.values()))
    assert report.corner_gap[0].channels_with_two_groups > 0
    assert [done for _, done, _ in ticks] == list(range(ticks[0][2] + 1))


@pytest.mark.parametrize(
    ("stem", "where", "settings", "name", "options"),
    [
        ("figure7", ("ours", "Greedy", "100"), {"group_spread_m": 100}, "greedy", {}),
        ("figure6", ("literal tracker", "OA-STIM", "60"), {"groups": 60}, "oa-stim", {"literal": True}),
        ("figure8", ("1 receiver", "Bipartite", "12"), {"cu_min_sinr_db": 12, "receivers": 1}, "bipartite", {}),
        ("thresholds_ia", ("ours", "IA-STIM", "35"), {}, "ia-stim", {"min_gain_ratio_db": 35}),
        (
            "figure4",
            ("ours", "Random", "6"),
            {"groups": 10, "receivers": 6, "max_groups_per_channel": 2, "rate_per_receiver": True},
            "random",
            {"groups_per_channel": 2},
        ),
    ],
)
def test_a_row_is_the_policy_on_the_held_out_drops(everything, stem, where, settings, name, options):
    (row,) = (row for row in read(everything[0] / f"{stem}.csv") if tuple(row.values())[:3] == where)
    batch = draw(Scenario(**settings), held_out_seeds(0, 4))
    allocation = make_policy(name, **options)(batch)
    rates = [plain_score(batch, allocation, b)["sum_rate_bps"] for b in range(4)]
    low, high = stats.ttest_1samp(rates, 0).confidence_interval()
    assert float(row["sum_rate_bps"]) == pytest.approx(np.mean(rates))
    assert float(row["sum_rate_ci95_bps"]) == pytest.approx((high - low) / 2)


def test_the_docs_list_every_statement():
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    for experiment, statements in STATEMENTS.items():
        for statement in statements:
            assert f"| {experiment.study} | {statement} |" in page


def run_command(*arguments):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    command.run(parser.parse_args(list(map(str, arguments))))


def test_the_command_makes_only_the_figure_asked_for(tmp_path, capsys):
    run_command("-o", tmp_path / "new", "--figure", 3, "--drops", 2)
    assert {path.stem for path in (tmp_path / "new").iterdir()} == {"figure3", "verdicts", "report"}
    assert capsys.readouterr().out == (tmp_path / "new" / "report.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("folder", "arguments", "message"),
    [("out", ["--figure", 2], "choose from: 3, 4"), ("out", ["--drops", 1], "from 2"), ("file", [], "another folder")],
)
def test_mistakes_get_one_line(tmp_path, folder, arguments, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        run_command("-o", tmp_path / folder, *arguments)
    assert not (tmp_path / "out").exists()
