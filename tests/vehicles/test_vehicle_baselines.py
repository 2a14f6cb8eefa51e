"""The baselines for payloads, against plain loops, brute force and the figures of independent simulators."""

import itertools
import math
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from d2d_baselines import evaluate, make_policy
from d2d_baselines.comparison import opponent, usual_baselines
from d2d_baselines.tuning import nearest_options
from d2d_gym import InputError, parallel_env
from d2d_gym.demand.waiting import with_groups
from d2d_gym.envs.policy import for_task
from d2d_gym.evaluation.running import run
from d2d_gym.evaluation.seeds import held_out_seeds
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.task import Task

PLATOONS, URBAN = "D2DPlatoon-v0", "D2DUrbanV2X-v0"
STORED = ("sensing", "central-max-weight", "ia-stim", "oa-stim")
LEVELS_W = [10 ** (dbm / 10) / 1000 for dbm in (5, 15, 23)]
BRIEF = {"episode_blocks": 12, "payload_bytes": 1500}
UNEVEN = {"groups": 5, "channels": 3, "receivers": {"min": 1, "max": 3}}
THRESHOLDS = {"cu_min_sinr_db": 5, "group_min_sinr_db": 3}
URGENCY = {
    "weight_db": 3,
    "pace_exponent": 2,
    "deadline_exponent": 1,
    "weakness_exponent": 0.5,
    "padding": 1.5,
    "give_up": 0.5,
}
LOCAL = {"stickiness_db": 3, "smoothing": 0.4, "margin_db": 2, "crowding_db": 4, "toll": 0.7}


def under_way(env_id, drops, blocks=3, **settings):
    """A task after some blocks of `random`, so that groups hear each other and some have delivered."""
    task = Task(settings_for(env_id, settings), drops)
    task.reset(task.rows, range(drops))
    for _ in range(blocks):
        task.play(decision(task, "random"))
    return task


def decision(task, name, problem=None, **options):
    policy = for_task(make_policy(name, **options), task.settings)
    return policy(task.problem_for(policy.needs) if problem is None else problem)


def choices(allocation, b):
    """Each group's channel and power, or None for off."""
    pairs = zip(allocation.channel[b], allocation.group_power_w[b], strict=True)
    return [None if k < 0 else (k, min(LEVELS_W, key=lambda level_w: abs(level_w - w))) for k, w in pairs]


def lacking_by_hand(payloads, b, g, receivers):
    return [bits / 1000 + 1.5 if bits else 0.0 for bits in payloads.bits_left[b, g, :receivers]]


def weight_by_hand(payloads, b, lacking, full_power_sinr):
    """With the options of URGENCY. The SINRs are by channel and then by receiver."""
    most, blocks = max(lacking), payloads.blocks_left[b]
    usual = np.mean([math.log2(1 + sinrs[lacking.index(most)]) for sinrs in full_power_sinr])
    if usual * blocks < 0.5 * most:
        return 0.0
    return 10**0.3 * (most / blocks) ** 2 * (payloads.blocks / blocks) * math.sqrt(4 / usual)


def progress_by_hand(lacking, sinrs):
    return max(lacking) - max(0, *(bits - math.log2(1 + sinr) for bits, sinr in zip(lacking, sinrs, strict=True)))


def sensing_by_hand(sensed, b, g, receivers):
    """With the options of URGENCY and LOCAL."""
    limits, noise_w = sensed.limits, 10**-13.9
    heard_w = sensed.heard_w[b, g, :, :receivers]
    typical_w = heard_w.prod(axis=0) ** (1 / len(heard_w))
    per_w = sensed.own_gain[b, g, :, :receivers] / (heard_w**0.6 * typical_w**0.4 * 10**0.2)
    lacking = lacking_by_hand(sensed.payloads, b, g, receivers)
    weight = weight_by_hand(sensed.payloads, b, lacking, LEVELS_W[-1] * per_w)
    values = {None: 0.0}
    for k, power_w in itertools.product(range(len(heard_w)), LEVELS_W):
        signal_w, at_bs_w = 1e4 * noise_w, noise_w
        if sensed.v2i_signal_w is not None:
            signal_w, at_bs_w = sensed.v2i_signal_w[b, g, k], sensed.v2i_heard_w[b, g, k]
        at_bs_w = math.sqrt(noise_w * at_bs_w) * 10**0.4
        v2i_sinr = signal_w / (at_bs_w + power_w * sensed.gain_to_bs[b, g, k])
        if v2i_sinr >= limits.cu_min_sinr and min(power_w * per_w[k]) >= limits.group_min_sinr:
            harm = math.log2(1 + signal_w / at_bs_w) - math.log2(1 + v2i_sinr)
            progress = progress_by_hand(lacking, power_w * per_w[k]) * (10**0.3 if sensed.last_power_w[b, g, k] else 1)
            values[k, power_w] = weight * progress - harm - 0.7 * power_w / LEVELS_W[-1]
    return max(values, key=values.get)


@pytest.mark.parametrize(
    ("env_id", "settings"), [(PLATOONS, UNEVEN), (PLATOONS, UNEVEN | THRESHOLDS), (URBAN, {"vehicles": 8})]
)
def test_sensing_takes_the_choice_that_a_plain_loop_values_most(env_id, settings):
    task = under_way(env_id, 30, **BRIEF, **settings)
    sensed, receivers = task.problem_for([Need.SENSING]), task.source.known.receivers
    allocation = decision(task, "sensing", **URGENCY, **LOCAL)
    for b in task.rows:
        assert choices(allocation, b) == [sensing_by_hand(sensed, b, g, r) for g, r in enumerate(receivers[b])]
    assert len({choice for b in task.rows for choice in choices(allocation, b)}) >= 9


@pytest.mark.parametrize("env_id", [PLATOONS, URBAN])
def test_a_sensing_group_uses_only_what_it_knows_itself(env_id):
    task = under_way(env_id, 12, **BRIEF)
    sensed = task.problem_for([Need.SENSING])
    before = decision(task, "sensing", sensed)

    def from_another_drop(values, but):
        mixed = np.roll(values, 1, axis=0)
        mixed[:, but] = values[:, but]
        return mixed

    for g in range(task.settings.groups):
        fields = ("own_gain", "heard_w", "gain_to_bs", "v2i_signal_w", "v2i_heard_w", "cross_gain", "last_power_w")
        arrays = {key: from_another_drop(values, g) for key in fields if (values := getattr(sensed, key)) is not None}
        payloads = replace(sensed.payloads, bits_left=from_another_drop(sensed.payloads.bits_left, g))
        after = decision(task, "sensing", sensed._replace(payloads=payloads, **arrays))
        assert (after.channel[:, g] == before.channel[:, g]).all()
        assert (after.group_power_w[:, g] == before.group_power_w[:, g]).all()
        assert (after.channel != before.channel).any()


def block_value_by_hand(instance, b):
    """The map from the groups' choices to the V2I rate plus the weighted progress, with the options of URGENCY."""
    limits, cu_w, (channels, groups, _) = instance.limits, LEVELS_W[-1], instance.size
    gain, to_bs, from_cu = instance.group_to_rx[b], instance.group_to_bs[b], instance.cu_to_rx[b]

    def sinrs(g, k, power_w, others):
        heard_w = 10**-13.5 + cu_w * from_cu[k, g] + sum(w * gain[k, j, g] for j, w in others if j != g)
        return (power_w * gain[k, g, g] / heard_w)[: instance.receivers[b, g]]

    lacking = [lacking_by_hand(instance.payloads, b, g, instance.receivers[b, g]) for g in range(groups)]
    alone = [[sinrs(g, k, LEVELS_W[-1], []) for k in range(channels)] for g in range(groups)]
    weights = [weight_by_hand(instance.payloads, b, *pair) for pair in zip(lacking, alone, strict=True)]

    def value(chosen):
        total = 0.0
        for k in range(channels):
            on = [(g, choice[1]) for g, choice in enumerate(chosen) if choice and choice[0] == k]
            v2i_sinr = cu_w * instance.cu_to_bs[b, k] / (10**-13.9 + sum(w * to_bs[k, g] for g, w in on))
            if on and (v2i_sinr < limits.cu_min_sinr or len(on) > limits.max_groups_per_channel):
                return -math.inf
            total += math.log2(1 + v2i_sinr)
            for g, power_w in on:
                if min(own := sinrs(g, k, power_w, on)) < limits.group_min_sinr:
                    return -math.inf
                total += weights[g] * progress_by_hand(lacking[g], own)
        return total

    return value


@pytest.mark.parametrize("settings", [{}, THRESHOLDS | {"max_groups_per_channel": 2}])
def test_no_one_group_can_better_the_central_rule_and_brute_force_seldom_does(settings):
    task = under_way(PLATOONS, 24, 1, **UNEVEN | BRIEF | settings | {"groups": 3, "channels": 2, "payload_bytes": 3000})
    allocation = decision(task, "central-max-weight", **URGENCY)
    options, shares = [None, *itertools.product(range(2), LEVELS_W)], []
    for b in task.rows:
        value, chosen = block_value_by_hand(task.source.known, b), tuple(choices(allocation, b))
        values = {rival: value(rival) for rival in itertools.product(options, repeat=3)}
        for g, option in itertools.product(range(3), options):
            assert values[*chosen[:g], option, *chosen[g + 1 :]] <= values[chosen] + 1e-9
        shares.append(values[chosen] / max(values.values()))
    assert np.mean(shares) > 0.99
    assert np.median(shares) == 1


def test_the_central_rule_takes_the_levels_of_its_task():
    task = under_way(PLATOONS, 4, power_levels_dbm=[0, 20], **BRIEF)
    assert set(decision(task, "central-max-weight").group_power_w.round(9).ravel()) == {0, 0.001, 0.1}


def test_random_draws_every_channel_and_level_alike_and_afresh_even_without_fading():
    task = under_way(PLATOONS, 50, 0, fading="none", payload_bytes=10**6)
    drawn = []
    for _ in range(10):
        task.play(allocation := decision(task, "random"))
        drawn.append(task.control.actions.encode(task.source.known, allocation))
    expected = np.array([1 / 4, *[1 / 16] * 12])
    assert np.bincount(np.ravel(drawn)) / np.size(drawn) == pytest.approx(expected, rel=0.15)
    assert (np.diff(drawn, axis=0) == 0).mean() == pytest.approx(expected @ expected, rel=0.1)


def test_random_depends_on_its_seed_and_not_on_the_batch():
    task = under_way(PLATOONS, 3)
    together, alone = decision(task, "random"), decision(task, "random", task.source.known[2])
    assert choices(alone, 0) == choices(together, 2) != choices(decision(task, "random", seed=1), 2)


@pytest.mark.parametrize(
    ("env_id", "drops", "mbps", "delivered"),
    [
        pytest.param(URBAN, 625, (31.9, 0.3), (0.746, 0.009), marks=pytest.mark.slow),
        (PLATOONS, 100, (19.9, 0.6), (0.910, 0.009)),
    ],
)
def test_random_gives_the_figures_of_independent_simulators(env_id, drops, mbps, delivered):
    """Each figure has the 95% interval of four times these drops, so a difference has √5 times that."""
    record = run(make_policy("random"), settings_for(env_id, {}), held_out_seeds(0, drops))
    assert record.mean("v2i_rate_bps") / 1e6 == pytest.approx(mbps[0], abs=math.sqrt(5) * mbps[1])
    assert record.mean("delivered_share") == pytest.approx(delivered[0], abs=math.sqrt(5) * delivered[1])


@pytest.mark.parametrize("name", ["ia-stim", "oa-stim"])
def test_groups_that_have_delivered_take_nothing_from_the_others(name):
    task = under_way(PLATOONS, 8, 8, **BRIEF)
    instance, options = task.source.known, nearest_options(name, task.settings)
    together = decision(task, name, **options)
    assert 0.1 < instance.payloads.waiting.mean() < 0.9
    for b, waiting in enumerate(instance.payloads.waiting):
        alone = make_policy(name, **options)(with_groups(instance[b], np.flatnonzero(waiting)))
        assert (together.channel[b, waiting] == alone.channel[0]).all()
        assert together.group_power_w[b, waiting] == pytest.approx(alone.group_power_w[0])
        assert not together.on[b, ~waiting].any()


@pytest.mark.parametrize("name", ["ia-stim", "oa-stim", "greedy", "marginal-greedy"])
@pytest.mark.parametrize("settings", [{}, THRESHOLDS | {"cu_min_sinr_db": 20}])
def test_a_target_acts_as_a_threshold_unless_the_task_has_a_higher_one(name, settings):
    aimed = decision(under_way(PLATOONS, 4, 0, **settings), name, cu_target_db=10, group_target_db=6)
    held = under_way(PLATOONS, 4, 0, cu_min_sinr_db=settings.get("cu_min_sinr_db", 10), group_min_sinr_db=6)
    assert (aimed.channel == decision(held, name).channel).all()
    assert aimed.group_power_w == pytest.approx(decision(held, name).group_power_w)
    assert aimed.on.any()


@pytest.mark.parametrize("name", [*STORED, "random"])
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (PLATOONS, BRIEF),
        (URBAN, BRIEF),
        ("D2DMulticastDynamic-v0", BRIEF | UNEVEN | {"payload_bytes": 200}),
        (
            "D2DMulticastMultiCell-v0",
            BRIEF | UNEVEN | {"payload_bytes": 200, "episode_blocks": 6, "cu_min_sinr_db": None},
        ),
    ],
)
def test_predict_plays_what_evaluate_scores_with_one_controller_and_with_an_agent_per_group(env_id, settings, name):
    seeds = held_out_seeds(0, 1)
    scored = run(make_policy(name, gymnasium.make(env_id, **settings)), settings_for(env_id, settings), seeds)
    assert scored.mean("delivered_share") > 0
    for env in gymnasium.make(env_id, **settings), parallel_env(env_id=env_id, agents="groups", **settings):
        policy, (observation, _) = make_policy(name, env), env.reset(seed=seeds[0])
        for _ in range(settings["episode_blocks"]):
            observation = env.step(policy.predict(observation)[0])[0]
        assert env.unwrapped.task.demand.measures()["score"].mean() == pytest.approx(scored.mean("score"))


@pytest.mark.parametrize(("env_id", "drops", "least", "lead"), [(PLATOONS, 40, 0.7, 0.05), (URBAN, 256, 0.85, 0.005)])
def test_the_stored_options_are_strong_and_need_no_tuning(env_id, drops, least, lead, monkeypatch):
    monkeypatch.delattr("d2d_baselines.tuning.tune")
    report = evaluate(STORED, env_id, drops=drops, agents="groups")
    assert min(report[name]["score"] for name in STORED) > least
    assert report["central-max-weight"]["score"] > report["sensing"]["score"] + lead
    marked = [line.split("|")[1].strip() for line in str(report).splitlines() if "does not optimise" in line]
    assert sorted(label.split()[0] for label in marked) == ["ia-stim", "oa-stim"]


@pytest.mark.parametrize("name", ["sensing", "central-max-weight"])
@pytest.mark.parametrize("env_id", [PLATOONS, URBAN])
def test_options_that_are_left_out_are_those_stored_for_the_road(env_id, name):
    fitted = make_policy(name, gymnasium.make(env_id), padding=7).allocate
    assert dict(fitted).items() >= (opponent(name, settings_for(env_id, {}))[1] | {"padding": 7}).items()


@pytest.mark.parametrize("name", STORED)
@pytest.mark.parametrize(
    "change",
    [{"payload_bytes": 1060}, {"episode_blocks": 50}, {"miss_cost": 1}, {"power_levels_dbm": [23]}, {"vehicles": 8}],
)
def test_other_settings_are_tuned_from_the_stored_options(name, change, monkeypatch):
    def starts(_name, _make, ranges, *_):
        assert all(option.low <= option.start <= option.high for option in ranges.values())
        calls.append({key: option.start / option.per_unit for key, option in ranges.items()})
        return calls[-1]

    calls = []
    monkeypatch.setattr("d2d_baselines.tuning.tune", starts)
    opponent(name, settings_for(URBAN, change))
    assert calls == [opponent(name, settings_for(URBAN, {}))[1]]


def test_tuning_adapts_sensing_to_a_task_where_a_miss_costs_nothing(monkeypatch):
    monkeypatch.setattr("d2d_baselines.tuning.TUNING_DROPS", 1)
    settings = settings_for(PLATOONS, UNEVEN | {"episode_blocks": 4, "payload_bytes": 500, "miss_cost": 0})
    tuned, stored = (
        run(policy, settings, held_out_seeds(0, 20)).mean("score")
        for policy in (opponent("sensing", settings)[0], make_policy("sensing"))
    )
    assert tuned > 0.95 > 0.85 > stored


def test_a_training_run_is_compared_with_the_rules_for_payloads():
    for settings in {}, {"agents": "groups"}:
        assert set(usual_baselines(settings_for(URBAN, settings))) == {*STORED, "random", "cellular-only"}


@pytest.mark.parametrize("name", ["sensing", "central-max-weight"])
def test_a_task_without_payloads_is_refused(name):
    with pytest.raises(InputError, match="set payload_bytes"):
        evaluate(name, drops=1)
    with pytest.raises(InputError, match=r"set payload_bytes|give it its environment"):
        make_policy(name)(under_way("D2DMulticast-v0", 1, 0).source.known)


def test_random_refuses_an_option_that_levels_would_ignore():
    with pytest.raises(InputError, match="groups_per_channel has no effect"):
        evaluate("random:groups_per_channel=2", URBAN, drops=1)


@pytest.mark.parametrize("name", ["ia-stim", "oa-stim", "central-max-weight"])
def test_a_policy_that_is_made_for_an_env_plays_as_evaluate_plays_it(name):
    env_id = "D2DUrbanV2X-v0"
    report = evaluate({"made": make_policy(name, gymnasium.make(env_id)), "named": name}, env_id, drops=2)
    assert report["made"]["score"] == report["named"]["score"]


def test_the_central_rule_refuses_to_play_without_a_task():
    with pytest.raises(InputError, match="give make_policy the env"):
        make_policy("central-max-weight")(under_way("D2DUrbanV2X-v0", 1, 0).source.known)


def test_random_at_full_power_draws_among_the_groups_that_have_not_delivered():
    instance = under_way("D2DPlatoon-v0", 5, 0).source.known.copy()
    instance.payloads.bits_left[:, 3:] = 0
    assert (make_policy("random")(instance).on == (np.arange(16) < 3)).all()
