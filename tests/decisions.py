"""What the shipped agents, the stored checkpoints and the baselines decide, through the public surface alone."""

from functools import partial

import pins
import yaml
from rollout_cases import (
    CELL_AGENTS,
    CQI,
    DEMAND,
    DYNAMIC,
    GROUP_AGENTS,
    JAKES,
    JOINT,
    MULTI_CELL,
    PER_LINK,
    RANGED,
    SEQUENTIAL,
    SMALL,
    STALE,
    THREE_CELLS,
    TRAFFIC,
    TRAFFIC_AGENTS,
    Case,
    tiny,
)
from rollouts import cell_size, make_env, seed_of
from scripted import scripted_actions
from stable_baselines3 import PPO

from d2d_agents import load_agent
from d2d_baselines import evaluate, make_policy

FOLDER = pins.FIXTURES / "decisions"
SB3_ZIP = pins.FIXTURES / "sb3-graph-policy.zip"
"""`PPO(GraphPolicy, ...).save` wrote it, after training on the task `graph`."""
STEPS = 4

EIGHT_GROUPS = {"channels": 3, "groups": 8}
LOADED = {"arrival_probability": 0.7, **EIGHT_GROUPS}
NO_CAPS = PER_LINK | {"cu_max_sinr_db": None, "group_max_sinr_db": None}
"""Under caps many powers are equally good, and the last bit of a gain decides which a power control finds."""
TASKS = {
    "joint": Case(JOINT, {}),
    "small": tiny(JOINT, **EIGHT_GROUPS),
    "per-link": tiny(JOINT, observation_mode="dict", action_mode="hybrid", **NO_CAPS),
    "caps": tiny(JOINT, **PER_LINK),
    "discrete": tiny(JOINT, action_mode="discrete", max_groups_per_channel=2, **EIGHT_GROUPS, **RANGED),
    "no-thresholds": tiny(JOINT, cu_min_sinr_db=None, group_min_sinr_db=None),
    "cqi": tiny(JOINT, **EIGHT_GROUPS, **CQI),
    "many-groups": tiny(JOINT, channels=6, groups=52, receivers=1),
    "unicast": Case(JOINT, {"instances": pins.FIXTURES / "instances" / "version2-unicast.json"}),
    "graph": Case(SMALL, {"observation_mode": "graph"}),
    "sequential": tiny(SEQUENTIAL, groups=6),
    "sequential-continuous": tiny(SEQUENTIAL, action_mode="continuous"),
    "dynamic": Case(DYNAMIC, {}),
    "small-dynamic": tiny(DYNAMIC, speed_mps=3, **EIGHT_GROUPS),
    "long-jakes": Case(DYNAMIC, {"fading_process": "jakes", "delay_blocks": 2, "history": 8}),
    "small-jakes": tiny(DYNAMIC, **JAKES),
    "traffic": Case(TRAFFIC, {}),
    "small-traffic": tiny(TRAFFIC, **LOADED),
    "traffic-per-link": tiny(TRAFFIC, arrival_probability=0.7, **DEMAND, **NO_CAPS),
    "traffic-stale": tiny(TRAFFIC, arrival_probability=0.7, episode_blocks=6, **STALE),
    "multi-cell": Case(MULTI_CELL, {}),
    "one-cell": tiny(MULTI_CELL, cells=1),
    "three-cells": tiny(MULTI_CELL, action_mode="hybrid", **THREE_CELLS),
    "group-agents": Case(GROUP_AGENTS, {}),
    "small-group-agents": tiny(GROUP_AGENTS, **EIGHT_GROUPS),
    "traffic-agents": tiny(TRAFFIC_AGENTS, **LOADED),
    "cell-agents": tiny(CELL_AGENTS, **THREE_CELLS),
}
STATIC = ("small", "per-link", "discrete", "no-thresholds", "sequential", "sequential-continuous")
WITH_QUEUES = ("small-traffic", "traffic-per-link", "traffic-stale", "traffic-agents")
AMONG_CELLS = ("three-cells", "cell-agents")
EACH_KIND = (*STATIC, "small-dynamic", "small-jakes", "small-group-agents", *WITH_QUEUES, *AMONG_CELLS)


def note_decisions(record, name, make, case):
    """The policy is asked at each step, and scripted actions are played, so that no decision depends on another."""
    env = make_env(case.env_id, **case.settings)
    policy = make(env)
    size = cell_size(case)
    observation, _ = env.reset(seed=seed_of(name))
    for step in range(STEPS):
        action, _ = policy.predict(observation, deterministic=True)
        if hasattr(env, "possible_agents"):
            record.add(name, action=[action[agent] for agent in env.agents])
        else:
            record.add(name, action=action)
        observation = env.step(scripted_actions(env, size, step))[0]


def on_tasks(make, tasks):
    record = pins.Record()
    for task in tasks:
        note_decisions(record, task, make, TASKS[task])
    return record


def shipped(name, *tasks, **options):
    return partial(on_tasks, partial(load_agent, name, **options), tasks)


def shipped_without_env(*tasks):
    return partial(on_tasks, lambda _env: load_agent("pretrained"), tasks)


def baseline(name, *tasks, **options):
    return partial(on_tasks, partial(make_policy, name, **options), tasks)


def on_its_own_task(folder):
    settings = {"settings_file": folder / "settings.yml", "episode_blocks": STEPS}
    env_id = yaml.safe_load((folder / "args.yml").read_text())["env"]
    record = pins.Record()
    note_decisions(record, "own", partial(load_agent, folder), Case(env_id, settings))
    return record


def scores(task, *names):
    """Every measure but the time, of policies that `evaluate` tunes and plays in whole episodes."""
    policies = {name: load_agent(name) if name == "pretrained" else name for name in names}
    report = evaluate(policies, TASKS[task].env_id, drops=3, **TASKS[task].settings)
    record = pins.Record()
    for name, measures in report.items():
        record.add(name, scores={key: value for key, value in measures.items() if key != "decision_time_s"})
    return record


POLISHES = ("none", "prune", "repair", "powers")
AGENTS = {
    "pretrained-v1": shipped("pretrained-v1", "joint", "per-link", "sequential", "small-dynamic", "small-traffic"),
    "pretrained-v2": shipped("pretrained-v2", "joint", "cqi", "unicast", "many-groups", "small-group-agents", *STATIC),
    "pretrained-dynamic-v1": shipped("pretrained-dynamic-v1", "dynamic", "long-jakes", "joint"),
    "pretrained-jakes-v1": shipped("pretrained-jakes-v1", "long-jakes"),
    "pretrained-multi-agent-v1": shipped("pretrained-multi-agent-v1", "group-agents"),
    "pretrained-traffic-v1": shipped("pretrained-traffic-v1", "traffic", *WITH_QUEUES),
    "pretrained-multi-cell-v1": shipped("pretrained-multi-cell-v1", "multi-cell", *AMONG_CELLS),
    **{f"pretrained-v1-{polish}": shipped("pretrained-v1", "joint", polish=polish) for polish in POLISHES},
    **{f"pretrained-v2-{polish}": shipped("pretrained-v2", "joint", "per-link", polish=polish) for polish in POLISHES},
    **{
        f"pretrained-dynamic-v1-{polish}": shipped("pretrained-dynamic-v1", "dynamic", polish=polish)
        for polish in POLISHES
    },
    "pretrained-jakes-v1-none": shipped("pretrained-jakes-v1", "long-jakes", polish="none"),
    "pretrained-v2-none-with-caps": shipped("pretrained-v2", "caps", polish="none"),
    "pretrained-v2-long-search": shipped("pretrained-v2", "small", moves_per_group=100),
    "pretrained": shipped("pretrained", "dynamic", "long-jakes", "group-agents", "one-cell", *EACH_KIND),
    "pretrained-with-polish": shipped("pretrained", "small-group-agents", "small-dynamic", polish="repair"),
    "pretrained-with-margins": shipped("pretrained", "traffic-stale", cu_margin_db=6, group_margin_db=3, gamma=0.8),
    "pretrained-without-env": shipped_without_env("small", "dynamic", "small-traffic"),
}
CHECKPOINTS = {
    f"{folder.parent.name}-{folder.name}": partial(on_its_own_task, folder)
    for runs in ("runs-0.2", "runs-v1", "runs-v2")
    for folder in sorted((pins.FIXTURES / runs).iterdir())
}
SB3 = {"sb3-graph-policy": partial(on_tasks, lambda _env: PPO.load(SB3_ZIP), ["graph"])}
SIMPLE = ("cellular-only", "random", "greedy", "bipartite", "corner-search", "ia-stim", "oa-stim", "marginal-greedy")
UNICAST = ("full-power", "wmmse", "fp", "itlinq")
SCHEDULERS = ("max-weight", "edf", "m-lwdf", "proportional-fair")
BASELINES = {
    **{name: baseline(name, "joint", "cqi", "caps", *EACH_KIND) for name in SIMPLE},
    **{name: baseline(name, "unicast", *EACH_KIND) for name in UNICAST},
    **{name: baseline(name, *WITH_QUEUES) for name in SCHEDULERS},
    **{
        f"two-step-{powers}": baseline("two-step", "small", "per-link", powers=powers)
        for powers in ("sca", "wmmse", "fixed-point")
    },
    "demand-aware": baseline("demand-aware", "small-traffic", "traffic-stale"),
    "two-step": baseline("two-step", *EACH_KIND),
    "search": baseline("search", "joint", "cqi", "unicast", "many-groups", *EACH_KIND, effort=0.05),
    "robust-search": baseline("robust-search", *EACH_KIND, effort=0.05),
    "optimal": baseline("optimal", *EACH_KIND),
    "best-response": baseline("best-response", "group-agents", "small-group-agents"),
    "pricing": baseline("pricing", *AMONG_CELLS),
    "central-search": baseline("central-search", *AMONG_CELLS),
    "central-optimal": baseline("central-optimal", *AMONG_CELLS),
    "ia-stim-with-margins": baseline(
        "ia-stim", "small-jakes", cu_margin_db=6, group_margin_db=2, smoothing=0.3, predictor="linear"
    ),
    "marginal-greedy-among-cells": baseline(
        "marginal-greedy", *AMONG_CELLS, outside_smoothing=0.3, stickiness=0.2, group_backoff_db=6, cu_boost_db=10
    ),
}
SCORES = {
    f"scores-{task}": partial(scores, task, "ia-stim", "pretrained", *others)
    for task, others in {
        "small": ["random"],
        "discrete": [],
        "sequential": [],
        "sequential-continuous": [],
        "small-dynamic": ["search-true-gains:effort=0.05"],
        "small-jakes": [],
        "small-traffic": ["max-weight"],
        "traffic-stale": [],
        "three-cells": ["pricing"],
        "small-group-agents": ["best-response"],
        "traffic-agents": ["edf"],
        "cell-agents": ["central-search"],
    }.items()
}
CASES = AGENTS | CHECKPOINTS | SB3 | BASELINES | SCORES


def decisions(name):
    """The record of one case."""
    return CASES[name]()


if __name__ == "__main__":
    pins.main(__doc__, FOLDER, CASES, decisions)
