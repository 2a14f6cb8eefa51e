"""Actions that follow from the number of the step alone. The stored rollouts depend on every one of them."""

import numpy as np
from gymnasium import spaces


def scrambled(step, size):
    """Numbers in [0, 1) that owe nothing to any library's generator."""
    return (np.arange(1, size + 1) * (step + 1) * 7919 % 1009) / 1009


def action_for(space, step):
    """An action from anywhere in the space."""
    if isinstance(space, spaces.Dict):
        return {key: action_for(space[key], step + 17 * n) for n, key in enumerate(sorted(space))}
    if isinstance(space, spaces.Box):
        return (2 * scrambled(step, space.shape[0]) - 1).astype(np.float32)
    if isinstance(space, spaces.Discrete):
        return int(space.n * scrambled(step, 1)[0])
    return (space.nvec * scrambled(step, len(space.nvec))).astype(int)


def _moderate_allocation(channels, groups, step):
    """A channel per group, with 0 for off; and powers in [-1, 1] at which most links meet their thresholds."""
    on = scrambled(3 * step + 100, groups) < 1.2 * channels / groups
    channel = on * (1 + channels * scrambled(3 * step + 200, groups)).astype(int)
    return channel, 0.2 + 0.4 * scrambled(step + 300, groups), 0.65 + 0.3 * scrambled(step + 400, channels)


def _joint_action(space, size, step):
    """That allocation as an action for one cell, or for several side by side."""
    channels, groups = size
    if isinstance(space, spaces.Dict):
        cells = len(space["channel"]) // groups
        parts = zip(*(_moderate_allocation(*size, step + 53 * n) for n in range(cells)), strict=True)
        channel, group_power, cu_power = map(np.concatenate, parts)
        return {"channel": channel, "cu_power": np.float32(cu_power), "group_power": np.float32(group_power)}
    if isinstance(space, spaces.MultiDiscrete):
        channel, *powers = _moderate_allocation(*size, step)
        return np.append(channel, np.concatenate(powers) * space.nvec[-1]).astype(int)
    parts = []
    for n in range(space.shape[0] // (groups * (channels + 2) + channels)):
        channel, group_power, cu_power = _moderate_allocation(*size, step + 53 * n)
        parts += [np.column_stack([np.eye(channels + 1)[channel], group_power]).ravel(), cu_power]
    return np.concatenate(parts, dtype=np.float32)


def _scripted_action(space, size, step, mask=None):
    """Three actions in four are moderate and keep to any mask. The fourth is from anywhere, or beyond a Box."""
    channels, groups = size
    action = action_for(space, step + 500)
    is_box = isinstance(space, spaces.Box)
    if step % 4 == 3 or (isinstance(space, spaces.MultiDiscrete) and len(space.nvec) == groups):  # power levels
        return np.float32(1.25) * action if is_box else action
    if isinstance(space, spaces.Discrete):
        allowed = np.arange(space.n) if mask is None else np.flatnonzero(mask)
        is_off = scrambled(step + 600, 1)[0] > 1.5 * channels / groups
        return 0 if is_off else int(allowed[action % len(allowed)])
    if is_box and space.shape[0] < groups * (channels + 2):  # demands, or one group's choice
        return action
    return _joint_action(space, size, step)


def scripted_actions(env, size, step):
    """What `env.step` takes at this step, whichever kind of environment it is. `size` is C and G."""
    if hasattr(env, "possible_agents"):
        return {
            agent: _scripted_action(env.action_space(agent), size, step + 44 * n) for n, agent in enumerate(env.agents)
        }
    masks = masks_of(env)
    if not hasattr(env, "num_envs"):
        return _scripted_action(env.action_space, size, step, masks)
    actions = [
        _scripted_action(env.single_action_space, size, step + 41 * row, None if masks is None else masks[row])
        for row in range(env.num_envs)
    ]
    if isinstance(actions[0], dict):
        return {key: np.array([action[key] for action in actions]) for key in actions[0]}
    return np.array(actions)


def masks_of(env):
    """The action masks of an environment that has them, or else None."""
    return env.unwrapped.action_masks() if hasattr(env.unwrapped, "action_masks") else None
