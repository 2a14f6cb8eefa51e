"""Whole rollouts under scripted actions, played through the public surface alone."""

import zlib

import gymnasium
import numpy as np
import pins
from gymnasium import spaces
from rollout_cases import CASES
from scripted import masks_of, scripted_actions

from d2d_gym import parallel_env

FOLDER = pins.FIXTURES / "full-rollouts"
STEPS_PAST_THE_END = 3
_OF_ONE_FACE = ("num_envs", "autoreset_mode", "agents", "reward_mode", "observation_mode")


def make_env(env_id, **settings):
    """A PettingZoo environment for a multi-agent id; else a Gymnasium one, which `num_envs` makes a vector."""
    if "MultiAgent" in env_id or "agents" in settings:
        return parallel_env(env_id=env_id, **settings)
    make = gymnasium.make_vec if "num_envs" in settings else gymnasium.make
    return make(env_id, **settings)


def _described(space):
    if isinstance(space, spaces.Dict):
        return {"keys": " ".join(space)} | {key: _described(part) for key, part in space.items()}
    arrays = {name: getattr(space, name) for name in ("low", "high", "n", "nvec", "start") if hasattr(space, name)}
    return {"kind": f"{type(space).__name__} {space.dtype} {space.shape}", **arrays}


def cell_size(case):
    """C and G. A PettingZoo environment does not tell them, so they are those of its single-agent twin."""
    settings = {key: value for key, value in case.settings.items() if key not in _OF_ONE_FACE}
    return gymnasium.make(case.env_id.replace("MultiAgent", ""), **settings).unwrapped.instance.size[:2]


def _steps(record, most=1000):
    """The numbers of the steps, until a few past the first end of an episode."""
    left = STEPS_PAST_THE_END
    for step in range(most):
        yield step
        left -= record.numbers("step/truncated").any()
        if left < 0:
            return
    raise AssertionError("the episode does not end")


def _note_reset(record, env, **arguments):
    observation, info = env.reset(**arguments)
    record.add("reset", observation=observation, info=info, mask=masks_of(env))


def _note_step(record, env, action):
    observation, reward, terminated, truncated, info = env.step(action)
    ends = {"terminated": terminated, "truncated": truncated}
    record.add("step", observation=observation, reward=reward, info=info, mask=masks_of(env), **ends)
    return truncated


def _play_single(record, env, size, first_reset):
    record.add("spaces", observation=_described(env.observation_space), action=_described(env.action_space))
    _note_reset(record, env, **first_reset)
    for step in _steps(record):
        if _note_step(record, env, scripted_actions(env, size, step)):
            _note_reset(record, env)


def _play_vector(record, env, size, first_reset):
    """The second sub-environment is reset after one step, so that the episodes end at different steps."""
    record.add("spaces", observation=_described(env.observation_space), action=_described(env.action_space))
    _note_reset(record, env, **first_reset)
    for step in _steps(record):
        truncated = _note_step(record, env, scripted_actions(env, size, step))
        if step == 0:
            _note_reset(record, env, options={"reset_mask": np.arange(env.num_envs) == 1})
        elif truncated.any() and env.metadata["autoreset_mode"].value == "Disabled":
            _note_reset(record, env, options={"reset_mask": truncated.copy()})


def _play_parallel(record, env, size, first_reset):
    agents = env.possible_agents

    def note(name, **results):
        assert all(list(result) == agents for result in results.values())
        in_order = {key: list(result.values()) for key, result in results.items()}
        record.add(name, agents=" ".join(env.agents), state=env.state(), **in_order)

    def reset(**arguments):
        observations, infos = env.reset(**arguments)
        note("reset", observation=observations, info=infos)

    record.add(
        "spaces",
        observation=[_described(env.observation_space(agent)) for agent in agents],
        action=[_described(env.action_space(agent)) for agent in agents],
        state=_described(env.state_space),
    )
    reset(**first_reset)
    for step in _steps(record):
        observations, rewards, terminated, truncated, infos = env.step(scripted_actions(env, size, step))
        note("step", observation=observations, reward=rewards, terminated=terminated, truncated=truncated, info=infos)
        if not env.agents:
            reset()


def seed_of(name):
    """A seed for each case, so that the cases meet different drops."""
    return zlib.crc32(name.encode())


def rollout(name):
    """The record of the spaces, and of every reset and step until past the end of the first episode."""
    case = CASES[name]
    env = make_env(case.env_id, **case.settings)
    record = pins.Record()
    if hasattr(env, "possible_agents"):
        play = _play_parallel
    else:
        play = _play_vector if "num_envs" in case.settings else _play_single
    play(record, env, cell_size(case), {"seed": seed_of(name), **(case.first_reset or {})})
    env.close()
    return record


if __name__ == "__main__":
    pins.main(__doc__, FOLDER, CASES, rollout)
