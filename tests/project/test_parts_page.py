"""docs/parts.md says what the task does."""

import re
import runpy
from itertools import product
from pathlib import Path

import pytest

from d2d_gym import Demand, InputError, Scenario, draw
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import DEFAULT_ID, PRESETS, SHIPPED_IDS, VEHICLE_RADIOS

TOOL = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "tools" / "combinations.py"))
TEXT = TOOL["PAGE"].read_text(encoding="utf-8")


def test_the_generated_tables_are_current():
    assert TOOL["with_tables"](TEXT) == TEXT, "run python docs/tools/combinations.py"


def test_the_table_of_presets_has_each_id_with_its_settings():
    rows = dict(re.findall(r"(?m)^\| \[`(D2D[\w-]+)`\]\(.*?\) \| (.*?) \|$", TEXT))
    assert list(rows) == SHIPPED_IDS
    for env_id, listed in rows.items():
        shared = VEHICLE_RADIOS if "vehicles.md#what-both-share" in listed else {}
        own = {key: value for key, value in PRESETS[env_id].items() if (key, value) not in shared.items()}
        assert re.findall("`(.*?)`", listed) == [f"{key}={value!r}".replace("'", '"') for key, value in own.items()]


def test_the_task_takes_each_pair_that_the_table_allows_and_no_other():
    examples = {
        "cells": {"cells": 7},
        "mobility": {"mobility": True},
        "traffic": {"traffic": True},
        "agents: groups": {"agents": "groups"},
        "agents: cells": {"agents": "cells", "cells": 7},
        "sequential": {"sequential": True},
        "site": {"site": Path(__file__).parents[1] / "fixtures" / "site-v2.npz"},
        "site, without times": {"site": "munich", "groups": 5},
        "mobility, as a function": {"mobility": lambda positions, step_s: positions},
        "placement": {"placement": lambda rng, scenario: None},
        "instances": {"instances": draw(Scenario(), seeds=[0])},
        "road": {"road": "highway"},
        "payload_bytes": {"payload_bytes": 1000},
        "demand": {"demand": Demand},
        "objective": {"objective": "energy-efficiency"},
        "min_mean_rate_bps": {"min_mean_rate_bps": 1e6},
        "rate_per_receiver": {"rate_per_receiver": True},
        "reward": {"reward": lambda instance, allocation, outcome: outcome.violations},
    }
    for row, column in product(TOOL["ROWS"], TOOL["COLUMNS"]):
        given = examples[row] | examples[column]
        if {"site", "cells"} <= given.keys():
            given |= {"cells": 2, "base_stations": ["mast", "street 40"] if "without" in row else [[0, 0], [9, 9]]}
        if (verdict := TOOL["verdict"](row, column)) == "yes":
            settings_for(DEFAULT_ID, given)
        elif verdict == "no":
            with pytest.raises(InputError, match="cannot go with"):
                settings_for(DEFAULT_ID, given)
