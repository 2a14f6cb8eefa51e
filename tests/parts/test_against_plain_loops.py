"""Whole episodes of every combination, against the plain-loop model on the true gains."""

from collections import Counter
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from oracle import plain_cu_threshold, plain_network_score, plain_penalty, plain_send
from parts.combined import (
    CHANNELS,
    COMBINATIONS,
    DEADLINE_BLOCKS,
    GROUPS,
    RECEIVERS,
    Game,
    each_combination,
    true_gains,
)

from d2d_gym.control.power_levels import POWER_LEVELS
from d2d_gym.problem.allocation import POWER_RANGE_DB

NOISE_W, THRESHOLD, BANDWIDTH_HZ, BLOCK_S = 10**-14.4, 10**0.5, 1e6, 0.01
CU_PENALTY, GROUP_PENALTY, RATE_SCALE_BPS = 0.1, 0.02, 24 * CHANNELS * 1e6
BLOCKS = 16


def close(actual, expected, name=""):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), 2e-6, 1e-7, err_msg=name)


def as_played(allocation):
    return SimpleNamespace(
        **{key: getattr(allocation, key).copy() for key in ("channel", "group_power_w", "cu_power_w")}
    )


class Model:
    """An episode that keeps its own queues and last channels. It reads the gains and the new packets from the task."""

    def __init__(self, task, settings):
        self.task = task
        self.settings = settings
        self.cells = len(settings.get("base_stations", [0]))
        self.has_traffic = "traffic" in settings
        self.queues = [[[] for _ in range(GROUPS)] for _ in range(self.cells)]
        self.previous = np.full((self.cells, GROUPS), -1)
        self.events = Counter()

    def open_block(self):
        source = self.task.source
        self.gains = true_gains(self.task)
        self.thresholds = np.full((self.cells, CHANNELS), THRESHOLD)
        self.idle_w = np.ones((self.cells, CHANNELS))
        self.shown = np.zeros_like(self.gains)
        for n in range(self.cells):  # a cell's shown gains count the interference that it has measured
            self.shown[n, :, :, n] = source.known.gains[n]
        self.shown_thresholds = np.full((self.cells, CHANNELS), source.known.limits.cu_min_sinr)
        if self.cells > 1:
            self.idle_w = source.network.reference_power_w.copy()
            true, shown = self.gains.tolist(), source.known_network.gains[0].tolist()
            for n, k in np.ndindex(self.thresholds.shape):
                self.thresholds[n, k] = plain_cu_threshold(true, self.idle_w, NOISE_W, THRESHOLD, n, k)
                estimate = plain_cu_threshold(shown, self.idle_w, NOISE_W, THRESHOLD, n, k)
                close(source.known.limits.cu_min_sinr[n, k], estimate)
        for n, g in np.ndindex(self.previous.shape) if self.has_traffic else ():
            if bits := source.known.queues.bits[n, g, -1, 0]:
                self.queues[n][g].append((DEADLINE_BLOCKS, bits))

    def idle(self):
        channel = np.full((self.cells, GROUPS), -1)
        return SimpleNamespace(channel=channel, group_power_w=np.zeros(channel.shape), cu_power_w=self.idle_w.copy())

    def can_send(self):
        return np.array([[bool(queue) or not self.has_traffic for queue in cell] for cell in self.queues])

    def judge(self, allocation, as_shown=False):
        """Arrays with a row per cell: the plain score, the packets, each group's `own` reward, and the `reward`."""
        gains, thresholds = (self.shown, self.shown_thresholds) if as_shown else (self.gains, self.thresholds)
        limits = SimpleNamespace(
            noise_w=NOISE_W,
            bandwidth_hz=BANDWIDTH_HZ,
            cu_max_power_w=1.0,
            cu_min_sinr=thresholds,
            group_min_sinr=THRESHOLD,
            rate_per_receiver=False,
            switch_cost=self.settings.get("switch_cost", 0),
        )
        network = SimpleNamespace(
            gains=gains[None],
            size=(CHANNELS, GROUPS, RECEIVERS),
            receivers=np.full(self.previous.shape, RECEIVERS),
            limits=limits,
            utility=SimpleNamespace(
                cu_weight=1, group_weight=1, cu_max_sinr=np.inf, group_max_sinr=np.inf, rate_model="shannon"
            ),
            previous_channel=self.previous,
        )
        scores = plain_network_score(network, allocation)
        cells = [self._paid(n, score, thresholds[n]) for n, score in enumerate(scores)]
        return {key: np.array([cell[key] for cell in cells]) for key in cells[0]}

    def _paid(self, n, score, thresholds):
        earned_bps = np.multiply(score["rate_bps"], score["served"])
        terms = [(threshold, CU_PENALTY) for threshold in thresholds] + [(THRESHOLD, GROUP_PENALTY)] * GROUPS
        penalties = [
            plain_penalty(sinr, *term) if violation else 0
            for sinr, violation, term in zip(score["sinr"], score["violation"], terms, strict=True)
        ]
        sent = [plain_send(self.queues[n][g], earned_bps[CHANNELS + g] * BLOCK_S) for g in range(GROUPS)]
        _, completed, lost = zip(*sent, strict=True)
        values = [0] * CHANNELS + list(completed) if self.has_traffic else earned_bps / RATE_SCALE_BPS
        paid = np.subtract(values, penalties)
        return score | {"completed": completed, "lost": lost, "own": paid[CHANNELS:], "reward": paid.sum()}

    def close_block(self, allocation, verdict):
        on = allocation.channel >= 0
        switched = on & (self.previous >= 0) & (self.previous != allocation.channel)
        self.previous[on] = allocation.channel[on]
        earned_bps = verdict["rate_bps"] * verdict["served"]
        for n, g in np.ndindex(on.shape):
            self.queues[n][g] = plain_send(self.queues[n][g], earned_bps[n, CHANNELS + g] * BLOCK_S)[0]
        self.events.update(switches=switched.sum(), served=verdict["served"][:, CHANNELS:].sum())
        self.events.update({key: verdict[key].sum() for key in ("completed", "lost", "violations")})


def expected_info(model, verdict):
    """The entries of `info` that are one number a cell, and those that are an array."""
    numbers = {key: verdict[key] for key in ("qos_rate_bps", "sum_rate_bps", "violations")}
    per_link = {
        "sinr_db": 10 * np.log10(np.maximum(verdict["sinr"], 1e-20)),
        "rate_bps": verdict["rate_bps"],
        "violation": verdict["violation"],
    }
    arrays = {f"cu_{key}": values[:, :CHANNELS] for key, values in per_link.items()}
    arrays |= {f"group_{key}": values[:, CHANNELS:] for key, values in per_link.items()}
    arrays["group_served"] = verdict["served"][:, CHANNELS:]
    if model.has_traffic:
        arrays |= {"group_packets_completed": verdict["completed"], "group_packets_lost": verdict["lost"]}
    return numbers, arrays


def check_info(game, model, verdict, keys_left_out=()):
    numbers, arrays = expected_info(model, verdict)
    per_group = model.settings.get("agents") == "groups"
    for agent, info in enumerate([game.info[name] for name in game.names] or [game.info]):
        cell, group = divmod(agent, GROUPS) if per_group else (agent, None)
        rows = cell if game.names or model.cells == 1 else slice(None)
        for key, values in numbers.items():
            close(info[key], values.mean(), key)
        if model.cells > 1:
            close(info["cell_qos_rate_bps"], numbers["qos_rate_bps"][rows])
        for key in arrays.keys() - keys_left_out:
            own = arrays[key][cell, group] if per_group and key.startswith("group_") else arrays[key][rows]
            assert np.shape(info[key]) == own.shape, key
            np.testing.assert_allclose(np.asarray(info[key], float), own, 2e-6, 1e-5, err_msg=key)


def to_watts(units):
    return 10 ** ((units.astype(float) - 1) * POWER_RANGE_DB / 20)


def check_action_was_followed(model, action, played):
    """The demand mode has a solver between the two, so there only the groups without a packet are checked."""
    assert not played.group_power_w[~model.can_send()].any()
    rows = np.reshape(action, (model.cells, -1))
    if rows.dtype.kind == "i":
        channel, level = np.divmod(rows - 1, len(POWER_LEVELS))
        power_w = POWER_LEVELS[level]
    elif rows.shape[1] > GROUPS:
        per_group = rows[:, :-CHANNELS].reshape(model.cells, GROUPS, -1)
        channel, power_w = per_group[..., :-1].argmax(axis=-1) - 1, to_watts(per_group[..., -1])
        close(played.cu_power_w, to_watts(rows[:, -CHANNELS:]))
    else:
        return
    on = (channel >= 0) & model.can_send()
    assert np.array_equal(played.channel, np.where(on, channel, -1))
    close(played.group_power_w, power_w * on)


def without(model, before, action, played, agent):
    """The allocation with one agent idle. Where the base station sets the CUs' powers, a copy of the game plays it."""
    if action.dtype.kind == "i":
        twin = deepcopy(before)
        twin.step(np.where(np.arange(len(action)) == agent, 0, action))
        return as_played(twin.task.last.allocation)
    rest, idle = deepcopy(played), model.idle()
    per_group = model.settings["agents"] == "groups"
    place = divmod(agent, GROUPS) if per_group else agent
    for key in ("channel", "group_power_w") if per_group else vars(rest):
        getattr(rest, key)[place] = getattr(idle, key)[place]
    return rest


def random_action(game, rng):
    """Any CUs' powers in it are high, since a group is served only while its CU is."""
    action = game.random_action(rng)
    if game.task.settings.action_mode == "continuous":
        rows = action.reshape(-1, GROUPS * (CHANNELS + 2) + CHANNELS)
        rows[:, -CHANNELS:] = rng.uniform(0.8, 1, (len(rows), CHANNELS))
    return action


def play_and_check(settings, blocks=BLOCKS):
    game, rng = Game(settings | {"episode_blocks": blocks}), np.random.default_rng(0)
    game.reset(seed=3)
    model, mode = Model(game.task, settings), settings.get("reward_mode", "shared")
    for block in range(blocks):
        model.open_block()
        action = random_action(game, rng)
        before = deepcopy(game) if mode == "difference" else None
        _, reward, ended = game.step(action)
        played = as_played(game.task.last.allocation)
        check_action_was_followed(model, action, played)
        verdict = model.judge(played)
        check_info(game, model, verdict)
        if mode == "shared":
            expected = np.full(np.shape(reward), verdict["reward"].mean())
        elif mode == "own":
            expected = verdict["own" if settings["agents"] == "groups" else "reward"].ravel()
        else:
            others = [without(model, before, action, played, agent) for agent in range(len(game.names))]
            expected = [verdict["reward"].sum() - model.judge(rest)["reward"].sum() for rest in others]
        close(reward, expected)
        assert ended == (block == blocks - 1)
        model.close_block(played, verdict)
    return model


@each_combination(lacking=["sequential"])
def test_an_episode(settings):
    model = play_and_check(settings)
    has_solver = model.task.settings.action_mode == "demand"
    events = ["switches", "served"] + ["violations"] * (not has_solver) + ["completed", "lost"] * model.has_traffic
    assert [event for event in events if not model.events[event]] == []


@pytest.mark.parametrize("mode", ["own", "difference"])
@each_combination("per_")
def test_each_agents_reward(settings, mode):
    assert play_and_check(settings | {"reward_mode": mode}, blocks=5).events["served"]


@pytest.mark.parametrize("mode", ["shared", "own", "difference"])
@pytest.mark.parametrize("name", ["traffic-per_group", "cells-mobility-traffic-per_group"])
def test_groups_with_packets_that_choose_their_own_channels(name, mode):
    modes = {"action_mode": "discrete", "observation_mode": "local", "reward_mode": mode}
    assert play_and_check(COMBINATIONS[name] | modes, blocks=6).events["completed"]


@pytest.mark.parametrize("mode", ["discrete", "continuous"])
@each_combination("sequential")
def test_an_episode_of_one_group_at_a_time(settings, mode):
    game, rng = Game(settings | {"episode_blocks": BLOCKS, "action_mode": mode}), np.random.default_rng(0)
    game.reset(seed=3)
    model, cells = Model(game.task, settings), np.arange(len(settings.get("base_stations", [0])))
    is_stale = "delay_blocks" in settings  # then all turns but the last are judged on the shown gains
    for block in range(BLOCKS):
        model.open_block()
        played = model.idle()
        so_far = model.judge(played, is_stale)["reward"].mean()
        for turn in range(GROUPS):
            group, mask, action = game.info["group"], game.info.get("action_mask"), game.random_action(rng)
            _, reward, ended = game.step(action)
            earlier, played = played, as_played(game.task.last.allocation)
            earlier.channel[cells, group] = played.channel[cells, group]
            if mode == "discrete":
                choice = action * mask.reshape(len(cells), -1)[cells, action]
                earlier.channel[cells, group] = (choice - 1) // len(POWER_LEVELS)
            assert np.array_equal(played.channel, earlier.channel)
            assert not played.group_power_w[~model.can_send()].any()
            is_last = turn == GROUPS - 1
            verdict = model.judge(played, is_stale and not is_last)
            check_info(game, model, verdict, () if is_last else ("group_packets_completed", "group_packets_lost"))
            close(reward, (verdict["reward"].mean() - so_far) * (GROUPS if mode == "continuous" else 1))
            assert (game.info["block_finished"], ended) == (is_last, is_last and block == BLOCKS - 1)
            so_far = verdict["reward"].mean()
        model.close_block(played, verdict)
    assert model.events["served"] and model.events["switches"]
