import gymnasium
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from d2d_gym import Allocation, Instance, Limits, Positions, score
from d2d_gym.pictures.cell import HEIGHT_PX, WIDTH_PX, cell_figure
from d2d_gym.pictures.cell import pixels_of as drawn
from d2d_gym.pictures.style import PALETTE, VIOLATION

POSITIONS = Positions(
    np.array([[300.0, 0], [-300, 0]]), np.array([[0.0, 300]]), np.array([[[40.0, 300], [-1e6, -1e6]]])
)
MAP = np.s_[80:700, :700]


def cell(channel=1, power_w=1.0, cu_power_w=1.0, positions=POSITIONS, title="", cu_to_bs=1023.0):
    """Row 1 has CU SINRs of 1023 and a group SINR of 31 per watt, with no interference. Row 0 is idle."""
    gains = np.zeros((2, 2, 2, 3))
    gains[:, :, 0, 0], gains[:, :, 1, 1] = cu_to_bs, 31
    instance = Instance(gains, np.ones((2, 1), np.int64), Limits(1.0, 1e6, 1.0, 1.0, 3.0, 3.0))
    allocation = Allocation(np.array([[-1], [channel]]), np.array([[0], [power_w]]), np.full((2, 2), cu_power_w))
    return drawn(
        cell_figure(positions, 500.0, instance.receivers[1], allocation, score(instance, allocation), 1, title)
    )


def pixels_of(frame, colour):
    return (np.abs(frame - 255 * np.array(to_rgb(colour))).max(axis=-1) < 8).sum()


@pytest.fixture
def figures(monkeypatch):
    drawn, draw = [], Figure.draw
    monkeypatch.setattr(Figure, "draw", lambda self, renderer: (drawn.append(self), draw(self, renderer)))
    return drawn


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "settings",
    [{"channels": 1, "groups": 1, "receivers": 1}, {}, {"channels": 30, "groups": 60, "receivers": range(1, 5)}],
)
def test_frames_have_one_size_and_follow_the_allocation(settings):
    env = gymnasium.make("D2DMulticast-v0", render_mode="rgb_array", **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    before = env.render()
    env.step(env.action_space.sample())
    after = env.render()
    assert before.shape == after.shape == (HEIGHT_PX, WIDTH_PX, 3)
    assert after.dtype == np.uint8
    assert (before != after).any()


def test_the_numbers_are_those_of_the_row(figures):
    cell()
    (figure,) = figures
    facts = figure.texts[1].get_text()
    assert "QoS rate 25.0 Mbit/s" in facts
    assert "groups served: 1 of 1" in facts
    the_map, rates, _ = figure.axes
    assert [text.get_text() for text in rates.texts] == ["10.0", "15.0"]
    assert the_map.get_xlim()[1] < 600, "an unused receiver slot must not stretch the map"


def test_a_group_has_the_colour_of_its_channel_and_the_size_of_its_power():
    off, quiet, loud = (pixels_of(cell(*choice)[MAP], PALETTE[1]) for choice in ((-1, 0.0), (1, 1e-5), (1, 1.0)))
    assert off < quiet < loud


@pytest.mark.parametrize("positions", [POSITIONS, None])
def test_red_marks_violations_only(positions):
    assert pixels_of(cell(positions=positions)[MAP], VIOLATION) == 0
    assert pixels_of(cell(power_w=0.01, positions=positions)[MAP], VIOLATION) > 10


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_silent_unservable_cus_are_crossed_out_and_not_violations(figures):
    frame = cell(-1, 0.0, cu_power_w=0.0, positions=None, cu_to_bs=1.0)
    assert pixels_of(frame[MAP], VIOLATION) == 0
    sinr = figures[0].axes[0]
    assert len(sinr.collections[-1].get_offsets()) == 2
    assert sinr.get_xticklabels()[0].get_text() == "−∞"


def test_the_title_stays_text_under_any_style(figures):
    title = r"$\nonsense{$ 100% of a_b"
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        styled = cell(title=title)
    assert figures[0].texts[0].get_text() == title
    assert np.array_equal(styled, cell(title=title))
