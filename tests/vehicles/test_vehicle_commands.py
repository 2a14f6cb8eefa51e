"""Each receiver's SINR in the results per link, and the commands on the vehicle ids."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from d2d_baselines import evaluate, make_policy, tuning
from d2d_cli import warming
from d2d_cli.sweeps import plots, worker
from d2d_cli.sweeps.planning import plan_sweep
from d2d_cli.sweeps.results import summarise, summary_rows
from d2d_gym import Allocation, InputError, Scenario, draw
from d2d_gym.evaluation import running
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.files import read_instances, write_instances
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

PLATOON, URBAN, CELL = "D2DPlatoon-v0", "D2DUrbanV2X-v0", "D2DMulticastSmall-v0"
UNEQUAL = {"channels": 2, "groups": 4, "receivers": [1, 3, 2, 3]}
COLUMNS = [f"receiver_{slot}_sinr_db" for slot in range(3)]


@pytest.fixture(autouse=True)
def tunings(monkeypatch):
    """The policies that were to be tuned. Tuning is slow and is not under test, so each keeps its first options."""
    names = []

    def first_options(name, make, ranges, *rest):
        names.append(name)
        return {key: option.start / option.per_unit for key, option in ranges.items() if key.endswith("_db")}

    monkeypatch.setattr(tuning, "tune", first_options)
    monkeypatch.setattr(worker, "_TUNED_IA_STIM", {})
    return names


def plain_sinr_db(links, gains, receivers, noise_w):
    """For the rows of one block. `gains` is [sender's cell, channel, sender, listener's cell, listener]."""
    rows = list(links.itertuples())
    wanted = np.full((len(rows), 3), np.nan)
    for n, row in enumerate(rows):
        for slot in range(receivers[row.link] if row.kind == "group" and row.channel >= 0 else 0):
            heard_w = {}
            for other in rows:
                if other.channel == row.channel:
                    sender = 0 if other.kind == "cu" else 1 + other.link
                    gain = gains[other.cell, row.channel, sender, row.cell, 1 + 3 * row.link + slot]
                    heard_w[other.Index] = other.power_w * float(gain)
            signal_w = heard_w.pop(row.Index)
            wanted[n, slot] = 10 * math.log10(signal_w / (noise_w + sum(heard_w.values())))
    assert np.isfinite(wanted).sum() > 1
    return wanted


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (CELL, {"receiver_sinr": True}),
        (CELL, {"receiver_sinr": True, "sequential": True}),
        (CELL, {"receiver_sinr": True, "cells": 7}),
        (PLATOON, {}),
    ],
)
def test_each_receivers_sinr_is_that_of_a_plain_loop(env_id, settings):
    settings = settings | UNEQUAL
    links = evaluate({"it": make_policy("marginal-greedy")}, env_id, drops=2, blocks=2, **settings).per_link()
    links = links.assign(cell=links.get("cell", 0))
    task = Task(settings_for(env_id, settings), 2)
    task.reset(task.rows, held_out_seeds(0, 2))
    source = task.source
    for block in range(2):
        gains = source.network.gains[1] if "cells" in settings else source.actual.gains[1:, :, :, None]
        rows = links[(links["drop"] == 1) & (links.block == block)]
        wanted = plain_sinr_db(rows, gains, UNEQUAL["receivers"], np.ravel(source.actual.limits.noise_w)[-1])
        np.testing.assert_allclose(rows[COLUMNS], wanted, atol=1e-4)
        source.advance(task.rows, source.idle())
    groups = links[links.kind == "group"]
    np.testing.assert_allclose(groups[COLUMNS].min(axis=1), groups.sinr_db, atol=1e-4)


@pytest.mark.parametrize(
    ("line", "request_", "place"),
    [("solve", "--receiver-sinr", "instance"), ("evaluate --instances", "--env-kwargs receiver_sinr:true", "drop")],
)
def test_a_file_of_results_gains_only_the_receivers_columns_and_only_on_request(command, line, request_, place):
    instance = draw(Scenario(**UNEQUAL), range(2))
    write_instances("drops.npz", instance)
    command(f"{line} drops.npz --policy marginal-greedy -o plain.csv")
    command(f"{line} drops.npz --policy marginal-greedy -o links.csv {request_}")
    links = pd.read_csv("links.csv")
    pd.testing.assert_frame_equal(links.drop(columns=COLUMNS), pd.read_csv("plain.csv"))
    rows = links[links[place] == 1].assign(cell=0)
    wanted = plain_sinr_db(rows, instance.gains[1:, :, :, None], UNEQUAL["receivers"], instance.limits.noise_w)
    np.testing.assert_allclose(rows[COLUMNS], wanted, atol=1e-6)


def test_the_flag_needs_a_file(command):
    assert "name their file with -o" in command("solve drops.npz --receiver-sinr", 2).err


def test_receivers_count_toward_what_a_report_keeps(monkeypatch):
    monkeypatch.setattr(running, "MAX_RECEIVER_VALUES", 6 * 3 - 1)
    assert len(evaluate("greedy", drops=1, **UNEQUAL).per_link()) == 6
    with pytest.raises(InputError, match="columns per receiver"):
        evaluate("greedy", drops=1, receiver_sinr=True, **UNEQUAL).per_link()


def test_a_group_leaves_the_distributions_once_it_has_delivered():
    def all_on(instance):
        return Allocation(np.zeros((len(instance), 1), int), *(np.full((len(instance), 1), 0.19) for _ in range(2)))

    report = evaluate(all_on, PLATOON, drops=2, channels=1, groups=1, episode_blocks=20, payload_bytes=1000)
    assert report["all_on"]["delivered_share"] == 1
    assert (report.per_link().channel == -1).sum() > 10
    assert report.plot_cdf("sinr").axes[0].lines[0].get_ydata()[0] == 0, "no block with the group off may count"


def test_more_blocks_do_not_move_the_deadline(command):
    assert "due after 100 blocks" in command(f"evaluate --env {URBAN} --policy random --blocks 101", 2).err


@pytest.mark.parametrize(("env_id", "part"), [(PLATOON, "payloads"), ("D2DMulticastTraffic-v0", "queues")])
def test_a_file_says_what_it_leaves_out(env_id, part, tmp_path, caplog):
    task = Task(settings_for(env_id, UNEQUAL), 1)
    task.reset(task.rows, [0])
    write_instances(tmp_path / "one.npz", task.problem_for(()))
    assert f"no place for {part}" in caplog.text
    np.testing.assert_array_equal(read_instances(tmp_path / "one.npz")[0].gains, task.source.actual.gains)


def test_sample_and_solve_say_that_a_file_is_not_the_task(command):
    assert "no payloads" in command(f"sample --env {URBAN} -o drops.npz", 0).err
    assert "one block without them" in command(f"solve drops.npz --env {URBAN} --policy sensing", 2).err


@pytest.mark.parametrize("env_id", [PLATOON, URBAN])
def test_warm_plays_the_vehicle_ids(env_id, monkeypatch):
    sizes = {}
    monkeypatch.setattr(warming, "run", lambda _, task, *rest: sizes.update({task.groups: task.payload_bytes}))
    warming._steps(env_id)
    warming._baselines(env_id)
    assert min(sizes) == 4
    assert max(sizes) >= warming.SCREENED_FROM_GROUPS
    assert all(sizes.values())


def swept(folder, seeds):
    (file := folder / "sweep.yaml").write_text(
        f"{{env: {URBAN}, settings: {{episode_blocks: 5}}, grid: {{payload_bytes: [200, 900]}}, policies: [random], "
        f"drops: 3, seeds: {seeds}}}"
    )
    entries = plan_sweep(file)
    return summarise(entries, {entry.trial.key: worker.run_trial(entry.trial) for entry in entries}, "Mbit/s")


def test_a_sweep_shows_the_measures_of_payloads_with_their_intervals(tmp_path, monkeypatch):
    summaries, figures = swept(tmp_path, [0]), {}
    drops = evaluate("random", URBAN, drops=3, episode_blocks=5, payload_bytes=900).per_drop()
    monkeypatch.setattr(plots, "save_as_png_and_pdf", lambda figure, stem: figures.update({stem.name: figure}))
    plots.draw_plots(summaries, tmp_path)
    assert figures.keys() == {"violations", "score", "v2i_rate", "delivered_share"}
    row = summary_rows(summaries)[1]
    assert "QoS Mbit/s" not in row
    for name, values, column, scale in (
        ("score", drops.score, "Score", 1),
        ("v2i_rate", drops.v2i_rate_bps / 1e6, "V2I Mbit/s", 1),
        ("delivered_share", drops.delivered_share, "Delivered %", 100),
    ):
        assert plots.is_plot(Path(f"{name}.png"))
        mean, half = values.mean(), 4.302653 * values.sem()
        bar = figures[name].axes[0].containers[0][2][0].get_segments()[1]
        np.testing.assert_allclose(bar, [(900, mean - half), (900, mean + half)], atol=1e-4)
        assert list(map(float, row[column].split(" ± "))) == pytest.approx([scale * mean, scale * half], abs=0.051)


def test_five_seeds_share_one_tuning_and_give_the_interquartile_mean_of_the_score(tmp_path, tunings):
    summary = swept(tmp_path, [0, 1, 2, 3, 4])[1]
    assert tunings.count("ia-stim") == 2
    alone = evaluate("random", URBAN, drops=3, seed=4, episode_blocks=5, payload_bytes=900)["random"]
    assert summary.per_seed[4] == {key: value for key, value in alone.items() if key != "decision_time_s"}
    middle = np.sort(summary.values("score"))[1:4].mean()
    assert summary_rows([summary])[0]["IQM score"].startswith(f"{middle:.3f} (")
