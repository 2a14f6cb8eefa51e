"""Who an agent's neighbours are and what it knows of them, against plain loops."""

from itertools import product

import numpy as np
import pytest
from messages.neighbourhood import taken_apart
from parts.combined import CHANNELS, COMBINATIONS, GROUPS, ID, RECEIVERS, TINY, true_gains

from d2d_gym import Scenario, draw, parallel_vector_env

THREE_CELLS = {"base_stations": [(0, 0), (600, 0), (1500, 0)]}
KINDS = {
    "groups": {"agents": "groups"},
    "groups among cells": {"agents": "groups", **THREE_CELLS},
    "cells": {"agents": "cells", **THREE_CELLS},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def listeners(link):
    return range(1 + (link - 1) * RECEIVERS, 1 + link * RECEIVERS) if link else [0]


def links_of(agent, kind):
    """Pairs of a cell, and 0 for its CU or 1 + g for a group."""
    if kind["agents"] == "cells":
        return [(agent, link) for link in range(1 + GROUPS)]
    return [(agent // GROUPS, 1 + agent % GROUPS)]


def started(**settings):
    env = parallel_vector_env(ID, 1, **TINY | settings)
    return env, env.reset(seed=5)[0][0]


@each_kind
def test_the_neighbours_are_the_strongest_by_mean_gain_whatever_the_fading(kind):
    env, _ = started(fading="none", message_neighbours=2, **kind)
    gains, agents = true_gains(env.task), range(len(env.possible_agents))

    def one_way(sender, receiver):
        if kind["agents"] == "cells":
            return gains[sender, :, 0, receiver, 0].sum() + gains[sender, 0, 1:, receiver, 0].sum()
        [(m, j)], [(n, i)] = links_of(sender, kind), links_of(receiver, kind)
        return max(gains[m, 0, j, n, rx] for rx in listeners(i))

    expected = [sorted(set(agents) - {a}, key=lambda b, a=a: -one_way(a, b) - one_way(b, a))[:2] for a in agents]
    assert env.neighbours()[0].tolist() == expected
    assert started(message_neighbours=2, **kind)[0].neighbours()[0].tolist() == expected


def test_on_given_instances_the_mean_over_the_channels_ranks_the_neighbours():
    cell = draw(Scenario(channels=2, groups=3, receivers=1), [0])
    cell.gains[0, :, 1:, 1:] = 1e-12
    cell.gains[0, :, 1, 2], cell.gains[0, :, 3, 1] = [5e-9, 0], [3e-9, 3e-9]
    env = parallel_vector_env(instances=cell, message_neighbours=2)
    env.reset(seed=0)
    assert env.neighbours().tolist() == [[[2, 1], [0, 2], [0, 1]]]


@each_kind
def test_an_agent_observes_the_gains_between_its_links_and_those_that_it_hears(kind):
    powers_w = [1.0, *[0.1] * GROUPS]
    env, observations = started(observation_mode="neighbourhood", message_neighbours=1, group_max_power_dbm=20, **kind)
    gains = true_gains(env.task)

    def harm(k, sender, receiver):
        (m, j), (n, i) = sender, receiver
        ratios = [powers_w[j] * gains[m, k, j, n, rx] / (powers_w[i] * gains[n, k, i, n, rx]) for rx in listeners(i)]
        return 0 if sender == receiver else max(ratios)

    for agent, observation in enumerate(observations):
        own = links_of(agent, kind)
        seen = taken_apart(observation, CHANNELS, len(own), 1, len(observations))
        assert seen.neighbours == env.neighbours()[0, agent].tolist()
        heard = (own if kind["agents"] == "cells" else [(own[0][0], 0)]) + links_of(seen.neighbours[0], kind)
        for k, (i, mine), (j, other) in product(range(CHANNELS), enumerate(own), enumerate(heard)):
            assert seen.incoming[k, i, j] == pytest.approx(harm(k, other, mine), rel=1e-4, abs=1e-19)
            assert seen.outgoing[k, i, j] == pytest.approx(harm(k, mine, other), rel=1e-4, abs=1e-19)
            n, link = mine
            snr = min(powers_w[link] * gains[n, k, link, n, rx] for rx in listeners(link)) / 10**-14.4
            assert seen.nodes[k, i, 2] == pytest.approx(min(np.log10(snr) / 5, 2), abs=1e-4)


@pytest.mark.parametrize("name", ["cells-mobility-traffic-per_group", "cells-mobility-traffic-per_cell"])
def test_under_stale_csi_a_neighbourhood_has_nothing_of_the_true_gains(name):
    """Two delays give the same estimates and other true gains."""
    settings = COMBINATIONS[name] | {"observation_mode": "neighbourhood", "message_neighbours": 1}
    (first, seen), (second, seen_too) = (started(**settings | {"delay_blocks": delay}) for delay in (1, 3))
    assert not np.array_equal(true_gains(first.task), true_gains(second.task))
    np.testing.assert_equal(seen, seen_too)
    assert seen in first.single_observation_space
