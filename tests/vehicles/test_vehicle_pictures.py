"""Roads and payloads in `render`."""

import gymnasium
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from PIL import Image

from d2d_gym import parallel_env, parallel_vector_env
from d2d_gym.envs.viewer import figure_of
from d2d_gym.pictures.style import GREY, PALETTE
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.task import Task

PLATOON, URBAN, CELL = "D2DPlatoon-v0", "D2DUrbanV2X-v0", "D2DMulticastSmall-v0"

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def played(env_id, blocks, **settings):
    """A task of two drops after so many random steps, and the `info` and the groups' channels of each step."""
    task = Task(settings_for(env_id, settings), 2)
    task.reset(task.rows, [0, 1])
    task.action_space.seed(0)
    infos, channels = [], []
    for _ in range(blocks):
        infos.append(task.step(np.array([task.action_space.sample() for _ in task.rows]))[1])
        channels.append(np.where(task.last.allocation.on, task.last.allocation.channel, -1))
    return task, infos, channels


@pytest.mark.parametrize(
    ("episode_blocks", "blocks", "times"),
    [(6, 0, [0]), (6, 4, [0, 1, 2, 3, 4]), (3, 3, [0, 1, 2, 3]), (250, 8, [0, 1, 4, 7, 8])],
)
def test_the_timeline_has_what_info_gave(episode_blocks, blocks, times):
    task, infos, channels = played(PLATOON, blocks, groups=3, receivers=[1, 3, 2], episode_blocks=episode_blocks)
    timeline = task.demand.timeline(slice(1, 2))
    assert timeline.blocks.tolist() == times
    assert timeline.share_left[0].tolist() == [[1, 0, 0], [1, 1, 1], [1, 1, 0]]
    for n, block in enumerate(times[1:]):
        np.testing.assert_allclose(timeline.share_left[n + 1], infos[block - 1]["group_bits_left"][1] / 67840, 1e-6)
        assert timeline.channel[n].tolist() == channels[block - 1][1].tolist()


def test_a_reset_clears_only_its_own_drops_timeline():
    task, *_ = played(URBAN, 3)
    task.reset(np.array([0]))
    assert [len(task.demand.timeline(slice(row, row + 1)).blocks) for row in range(2)] == [1, 4]


def test_each_receiver_has_a_line_in_the_colour_of_its_channel_and_a_miss_has_a_cross():
    task, infos, channels = played(PLATOON, 4, groups=6, episode_blocks=4, payload_bytes=1000)
    figure, last = figure_of(task, 1), infos[-1]
    missed = ~last["group_delivered"][1]
    assert 0 < missed.sum() < 6
    assert figure.texts[1].get_text().split("   ·   ") == [
        f"mean V2I rate {last['v2i_rate_bps'][1] / 1e6:.1f} Mbit/s",
        f"groups that have delivered: {6 - missed.sum()} of 6",
        "time left: 0 ms",
    ]
    payloads = figure.axes[1]
    assert payloads.lines[-1].get_ydata().round().tolist() == np.flatnonzero(missed).tolist()
    left = [np.ones((6, 3))] + [info["group_bits_left"][1] / 8000 for info in infos]
    lines = [each for each in payloads.collections if isinstance(each, LineCollection)][-1]
    wanted = [(t, g, r) for t in range(4) for g in range(6) for r in range(3) if left[t][g, r] > 0]
    for (t, g, r), segment, colour in zip(wanted, lines.get_segments(), lines.get_colors(), strict=True):
        np.testing.assert_allclose(segment, [(at, g + 0.45 - 0.84 * left[at][g, r]) for at in (t, t + 1)], atol=1e-6)
        assert tuple(colour) == to_rgba([*PALETTE[:4], GREY][channels[t][1, g]])


@pytest.mark.parametrize(
    ("env_id", "settings"), [(PLATOON, {}), (URBAN, {"vehicles": 16}), (URBAN, {"grid_base_station": "centre"})]
)
def test_every_vehicle_is_in_view_and_on_a_drawn_lane(env_id, settings):
    task, *_ = played(env_id, 0, **settings)
    road = figure_of(task, 1).axes[0]
    points_m = np.vstack([points[1].reshape(-1, 2) for points in task.source.positions])
    assert all(road.viewLim.contains(*point) for point in points_m)
    if env_id == PLATOON:
        assert set(points_m[:, 1]) <= set(road.get_yticks())
        return
    lanes = np.array([segment for lines in road.collections[:2] for segment in lines.get_segments()])
    for point in points_m:
        assert ((lanes.min(axis=1) - 0.01 <= point) & (point <= lanes.max(axis=1) + 0.01)).all(axis=1).any()


@pytest.mark.parametrize(
    ("env_id", "settings", "panel"),
    [
        (PLATOON, {"payload_bytes": None}, "Rate per channel"),
        (PLATOON, {"traffic": "bernoulli"}, "Queues"),
        (CELL, {"payload_bytes": 500}, "Payload"),
        (CELL, {"payload_bytes": 500, "cells": 7}, "Payload"),
    ],
)
def test_roads_and_payloads_go_with_the_other_parts(env_id, settings, panel):
    task, *_ = played(env_id, 2, episode_blocks=2, **settings)
    the_map, beside, *_ = figure_of(task, 1).axes
    assert ("not to scale" in the_map.get_ylabel()) == (env_id == PLATOON)
    assert beside.get_title("left").startswith(panel)


def test_every_face_draws_the_same_road():
    frames = []
    for env in (
        gymnasium.make(URBAN, render_mode="rgb_array"),
        parallel_env("rgb_array", env_id=URBAN),
        gymnasium.make_vec(URBAN, 1, render_mode="rgb_array"),
        parallel_vector_env(env_id=URBAN, num_envs=1, render_mode="rgb_array"),
    ):
        env.reset(seed=3)
        frames.append(np.reshape(env.render(), (800, 1280, 3)))
    assert frames[0].std() > 10
    assert all(np.array_equal(frame, frames[0]) for frame in frames[1:])


def test_the_command_stops_after_the_blocks_that_it_is_given(command):
    command(f"render --env {PLATOON} --policy random --blocks 2 -o road.gif")
    with Image.open("road.gif") as film:
        assert film.n_frames == 2
    assert "the episode has" in command("render --blocks 5000 -o cell.png", 2).err
