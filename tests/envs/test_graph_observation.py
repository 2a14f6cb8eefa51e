import gymnasium
import numpy as np
import pytest
from hypothesis import given
from oracle import of_link
from strategies import instances

from d2d_gym import Allocation, Positions, graph_observation, score


def test_the_link_budget_of_the_docs_as_a_graph():
    # Losses: CU to base station 87.3 dB, and to the receiver 105.76; group to base station 104.48, to its own 51.3.
    cell = {"channels": 1, "groups": 1, "receivers": 1, "fading": "none", "shadowing_db": 0, "group_max_power_dbm": 10}
    env = gymnasium.make("D2DMulticast-v0", observation_mode="graph", group_min_sinr_db=None, **cell)
    spot = Positions(cus_m=[[100, 0]], transmitters_m=[[0, 300]], receivers_m=[[[0, 310]]])
    seen, _ = env.reset(options={"positions": spot})
    harm_db = [[-200, (30 - 105.76) - (10 - 51.3)], [(10 - 104.48) - (30 - 87.3), -200]]
    np.testing.assert_allclose(50 * seen["harm"][0], harm_db, atol=0.01)
    links = [[1, 1, (30 - 87.3 + 114) / 50, 5 / 50, 0, 0, 0], [0, 1, (10 - 51.3 + 114) / 50, -4, 0, 0, 0]]
    np.testing.assert_allclose(seen["links"][0], links, atol=2e-4)


@given(instances())
def test_the_graph_agrees_with_plain_loops(instance):
    seen, limits, (channels, groups, slots) = graph_observation(instance), instance.limits, instance.size
    closed = score(instance, Allocation.cellular_only(instance)).unservable

    def units(heard_w, signal_w):
        ratio = 0 if heard_w == 0 else heard_w / signal_w if signal_w else np.inf
        return np.log10(min(max(ratio, 1e-10), 1e10)) / 5

    for b, k, i in np.ndindex(len(instance), channels, 1 + groups):
        h, kind, link = instance.gains[b, k].tolist(), "group" if i else "cu", i - 1 if i else k
        power_w = [
            of_link(limits.cu_max_power_w, b, k),
            *(of_link(limits.group_max_power_w, b, g) for g in range(groups)),
        ]
        own = [1 + (i - 1) * slots + r for r in range(instance.receivers[b, i - 1])] if i else [0]
        harm = [max(units(power_w[j] * h[j][rx], power_w[i] * h[i][rx]) for rx in own) for j in range(1 + groups)]
        harm[i] = -4
        assert seen["harm"][b, k, :, i] == pytest.approx(harm, abs=1e-5)
        threshold = of_link(getattr(limits, f"{kind}_min_sinr"), b, link)
        weight, cap = (of_link(getattr(instance.utility, f"{kind}_{term}"), b, link) for term in ("weight", "max_sinr"))
        assert seen["links"][b, k, i] == pytest.approx(
            [
                float(i == 0),
                float(not closed[b, k]),
                -max(units(of_link(limits.noise_w, b, rx), power_w[i] * h[i][rx]) for rx in own),
                np.log10(threshold) / 5 if threshold else -4,
                np.log10(weight * len(own) ** limits.rate_per_receiver) if weight else -4,
                1 / limits.max_groups_per_channel * (limits.max_groups_per_channel < groups),
                0,
                *[min(np.log10(cap) / 5, 4)] * instance.per_link,
            ],
            abs=1e-5,
        )


def test_the_dynamic_task_shows_the_previous_channel_and_the_cost_of_leaving_it():
    modes = {"observation_mode": "graph", "action_mode": "discrete"}
    env = gymnasium.make("D2DMulticastDynamic-v0", channels=2, groups=1, switch_cost=0.9, **modes)
    env.reset(seed=0)
    group = env.step([2, 5, 10, 10])[0]["links"][:, 1]
    assert group[:, 6].tolist() == [0, 1]
    assert group[:, 4] == pytest.approx([-1, 0])


def test_threads_do_not_change_the_graph():
    one, two = (
        gymnasium.make_vec("D2DMulticast-v0", 70, observation_mode="graph", threads=threads).reset(seed=0)[0]
        for threads in (1, 2)
    )
    np.testing.assert_equal(one, two)
