"""Each combination that has no meaning is refused, with the names of both choices and the reason."""

import pytest
from parts.combined import ID

from d2d_gym import Demand, InputError, Scenario, draw
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.combinations import EXCLUSIONS, REQUIREMENTS


class Nothing(Demand):
    def value(self, allocation, outcome):
        return 0 * outcome.qos_rate_bps


SETTINGS_OF_CHOICE = {
    "cells": {"cells": 7},
    "site": {"site": "munich"},
    "site, without times": {"site": "munich"},
    "mobility, as a function": {"mobility": lambda positions, step_s: positions},
    "placement": {"placement": lambda rng, scenario: None},
    "mobility": {"mobility": True},
    "instances": {"instances": "never-read.npz"},
    "road": {"road": "highway"},
    "path_loss: v2v-urban, or v2v-manhattan": {"path_loss": "v2v-urban"},
    "traffic": {"traffic": True},
    "payload_bytes": {"payload_bytes": 1000},
    "rate_model: cqi": {"rate_model": "cqi"},
    "rate_adaptation: committed": {"rate_adaptation": "committed"},
    "cu_weight, or group_weight": {"group_weight": 2},
    "observation_mode: dict, or graph": {"observation_mode": "graph"},
    "demand": {"demand": Nothing},
    "objective": {"objective": "energy-efficiency"},
    "objective, of one block": {"objective": "energy-efficiency"},
    "min_mean_rate_bps": {"min_mean_rate_bps": 1e6},
    "rate_per_receiver": {"rate_per_receiver": True},
    "reward": {"reward": lambda instance, allocation, outcome: 0},
    "sequential": {"sequential": True},
    "agents: groups": {"agents": "groups"},
    "agents: cells": {"agents": "cells", "cells": 7},
    "reward_mode: own, for groups": {"agents": "groups", "reward_mode": "own"},
}


def refusal(settings, env_id=ID):
    with pytest.raises(InputError) as error:
        settings_for(env_id, settings)
    return str(error.value)


@pytest.mark.parametrize(("first", "second"), EXCLUSIONS)
def test_two_choices_that_exclude_each_other(first, second):
    message = refusal(SETTINGS_OF_CHOICE[first] | SETTINGS_OF_CHOICE[second])
    assert message == f"{first} cannot go with {second}: {EXCLUSIONS[first, second]}"


@pytest.mark.parametrize(("first", "second"), REQUIREMENTS)
def test_a_choice_that_needs_another(first, second):
    key, value = first.split(": ")
    assert refusal({key: value}) == f"{first} needs the setting {second}: {REQUIREMENTS[first, second]}"
    assert getattr(settings_for(ID, {key: value} | SETTINGS_OF_CHOICE[second]), key) == value


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": 7, "action_mode": "discrete"}, "action_mode cannot be 'discrete' for one controller of several"),
        ({"cells": 7, "observation_mode": "graph"}, "observation_mode cannot be 'graph' for one controller of several"),
        ({"observation_mode": "local"}, "observation_mode cannot be 'local' for one controller of one cell"),
        ({"sequential": True, "action_mode": "hybrid"}, "for one group at a time, which takes: discrete, continuous"),
        ({"agents": "cells", "cells": 7, "action_mode": "hybrid"}, "cannot be 'hybrid' for an agent per cell"),
        ({"delay_blocks": 1}, "delay_blocks has no effect without mobility; set that too, or remove delay_blocks"),
        ({"wrap_around": False}, "wrap_around has no effect without cells"),
        ({"deadline_blocks": 3}, "deadline_blocks has no effect without traffic"),
        ({"block_s": 1}, "block_s has no effect without mobility or traffic"),
        ({"reward_mode": "own"}, "reward_mode has no effect without agents"),
        ({"carrier_ghz": 3}, "carrier_ghz has no effect without mobility or path_loss uma or umi"),
        ({"traffic": True, "solver_cu_margin_db": 3}, "solver_cu_margin_db has no effect without action_mode 'demand'"),
        ({"circuit_power_dbm": 3}, "circuit_power_dbm has no effect without the objective 'energy-efficiency'"),
    ],
)
def test_a_mode_that_the_control_lacks_and_a_setting_with_no_effect(settings, message):
    assert message in refusal(settings)


def test_a_presets_choice_is_refused_like_one_that_is_given():
    instances = draw(Scenario(channels=2, groups=2), range(2))
    assert refusal({"instances": instances}, "D2DMulticastDynamic-v0").startswith("instances cannot go with mobility")
    assert refusal({"cells": None}, "D2DMulticastMultiCellMultiAgent-v0").startswith("agents: cells needs the setting")
    assert "without mobility" in refusal({"mobility": False, "delay_blocks": 2}, "D2DMulticastDynamic-v0")
