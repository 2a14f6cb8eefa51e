"""The modules' paths of release 0.2, which users' programs and pickles name."""

import pickle
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import d2d_gym

STORED = Path(__file__).parents[1] / "fixtures" / "pickled-0.2.pkl"
"""A scenario, an instance with queues and a history, an allocation and its outcome, as release 0.2 pickled them."""
NAME_IN_MODULE = {
    "allocation": "Allocation",
    "instance": "Instance",
    "limits": "Limits",
    "neighbours": "Neighbours",
    "network": "Network",
    "outcome": "Outcome",
    "policy": "Policy",
    "queues": "Queues",
    "scenario": "Scenario",
}


@pytest.mark.parametrize(("module", "name"), NAME_IN_MODULE.items())
def test_an_old_path_gives_the_same_class(module, name):
    assert getattr(import_module(f"d2d_gym.{module}"), name) is getattr(d2d_gym, name)


def test_a_network_that_was_pickled_without_its_last_fields_has_their_defaults():
    env = gymnasium.make("D2DMulticastMultiCell-v0", groups=1)
    env.reset(seed=0)
    network, restored = env.unwrapped.network, object.__new__(d2d_gym.Network)
    restored.__setstate__(network.__getstate__()[:5])
    assert (restored.checked().gains == network.gains).all()


def test_what_the_release_pickled_loads_and_scores_as_it_did():
    scenario, instance, allocation, outcome = pickle.loads(STORED.read_bytes())
    assert scenario == d2d_gym.Scenario(channels=2, groups=3)
    assert instance.queues.waiting.any() and instance.past_gains is not None
    np.testing.assert_allclose(d2d_gym.score(instance, allocation).rate_bps, outcome.rate_bps, rtol=1e-12)
