"""The bound and the allocation against SCIP, a global solver that shares no code with ours."""

import itertools
import math

import numpy as np
import pytest
from oracle import of_link
from pyscipopt import Model, exp, log, quicksum

from d2d_baselines.optimal import Optimal
from d2d_gym import Instance, Limits, Scenario, Utility, draw, score

SCIP_ERROR = 2e-5
SCIP_GAP = 1e-4


def solved(model, objective):
    """SCIP's best rate and its bound, in nat/s/Hz."""
    total = model.addVar(lb=0, ub=1e4)
    model.addCons(total <= objective)
    model.setObjective(total, "maximize")
    model.hideOutput()
    model.setParam("limits/gap", SCIP_GAP)
    model.optimize()
    if model.getStatus() == "infeasible":
        return -math.inf, -math.inf
    assert model.getStatus() in ("optimal", "gaplimit")
    return model.getObjVal(), model.getDualbound()


def whole_problem(instance):
    """P1 as one mixed-integer program in watts. It suits gains of moderate range."""
    limits, utility, (channels, groups, slots), model = instance.limits, instance.utility, instance.size, Model()
    on = [[model.addVar(vtype="B") for _ in range(groups)] for _ in range(channels)]
    for g in range(groups):
        model.addCons(quicksum(on[k][g] for k in range(channels)) <= 1)

    def of(term, link):
        return of_link(term, 0, link)

    def rate(sinr, weight, cap):
        if cap == math.inf:
            return weight * log(1 + sinr)
        counted = model.addVar(ub=cap)
        model.addCons(counted <= sinr)
        return weight * log(1 + counted)

    rates, most_w = [], [of(limits.group_max_power_w, g) for g in range(groups)]
    for k in range(channels):
        model.addCons(quicksum(on[k]) <= limits.max_groups_per_channel)
        cu_w, power_w = model.addVar(ub=of(limits.cu_max_power_w, k)), [model.addVar(ub=w) for w in most_w]
        cu_gain, noise_w = instance.cu_to_bs[0, k], of(limits.noise_w, 0)
        sinr = model.addVar(lb=of(limits.cu_min_sinr, k), ub=of(limits.cu_max_power_w, k) * cu_gain / noise_w)
        at_bs = noise_w + quicksum(p * h for p, h in zip(power_w, instance.group_to_bs[0, k], strict=True))
        model.addCons(sinr * at_bs <= cu_w * cu_gain)
        rates.append(rate(sinr, of(utility.cu_weight, k), of(utility.cu_max_sinr, k)))
        for g in range(groups):
            h, receivers = instance.group_to_rx[0, k, :, g], int(instance.receivers[0, g])
            sinr = model.addVar(ub=most_w[g] * h[g, 0] / of(limits.noise_w, 1 + g * slots))
            model.addCons(power_w[g] <= most_w[g] * on[k][g])
            model.addCons(sinr >= of(limits.group_min_sinr, g) * on[k][g])
            for r in range(receivers):
                others = quicksum(power_w[j] * h[j, r] for j in range(groups) if j != g)
                heard = of(limits.noise_w, 1 + g * slots + r) + cu_w * instance.cu_to_rx[0, k, g, r] + others
                model.addCons(sinr * heard <= power_w[g] * h[g, r])
            weight = of(utility.group_weight, g) * (receivers if limits.rate_per_receiver else 1)
            rates.append(rate(sinr, weight, of(utility.group_max_sinr, g)))
    return solved(model, quicksum(rates))


def one_set(instance, k, members):
    """The powers of one channel in logarithms, which suits the range of a real cell. Largest powers are 1 W."""
    limits, slots, model = instance.limits, instance.size.slots, Model()
    snr = instance.gains[0, k] / limits.noise_w
    log_w = {tx: model.addVar(lb=-30, ub=0) for tx in (0, *(1 + g for g in members))}
    rates = []
    for tx in log_w:
        log_sinr = model.addVar(lb=math.log(limits.group_min_sinr if tx else limits.cu_min_sinr), ub=30)
        for rx in range(1 + (tx - 1) * slots, 1 + tx * slots) if tx else [0]:
            needed = log_sinr - log_w[tx] - math.log(snr[tx, rx])
            others = quicksum(exp(needed + log_w[j] + math.log(snr[j, rx])) for j in log_w if j != tx)
            model.addCons(exp(needed) + others <= 1)
        rates.append(log(1 + exp(log_sinr)))
    return solved(model, quicksum(rates))


def assert_agrees(instance, reached, bound):
    result = Optimal()(instance)
    nats = math.log(2) / instance.limits.bandwidth_hz
    ours = score(instance, result).qos_rate_bps[0] * nats
    assert result.gap_closed[0]
    assert result.upper_bound_bps[0] * nats >= reached * (1 - SCIP_ERROR)
    assert reached / 1.001 * (1 - SCIP_ERROR) <= ours <= bound * (1 + SCIP_ERROR)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"max_groups_per_channel": 1},
        {"rate_per_receiver": True},
        {"cu_min_sinr": 0.0},
        {"group_min_sinr": 0.0},
        {"cu_min_sinr": 0.0, "group_min_sinr": 0.0},
        {"cu_weight": [0.0, 4.0], "group_weight": [0.1, 10.0, 1.0]},
        {"cu_max_sinr": [1.0, 8.0], "group_max_sinr": [6.0, 2.0, math.inf]},
        {"cu_min_sinr": [0.0, 5.0], "group_min_sinr": [6.0, 0.0, 1.0], "noise_w": [0.4, 1, 0.1, 2, 1, 0.5, 0.2]},
        {"cu_max_power_w": [0.5, 3.0], "group_max_power_w": [4.0, 0.5, 1.0], "group_weight": 2.0, "cu_max_sinr": 9.0},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(2))
def test_whole_problem(changes, seed):
    rng = np.random.default_rng(seed)
    gains = rng.exponential(1.0, (1, 2, 4, 7)) * (rng.random((1, 2, 4, 7)) > 0.2)
    gains[0, :, 0, 0] = rng.uniform(10, 30, 2)
    for g in range(3):
        gains[0, :, 1 + g, 1 + 2 * g : 3 + 2 * g] = rng.uniform(3, 30, (2, 2))
    gains[..., 4] = 0
    limits, utility = (
        terms._replace(**{key: value for key, value in changes.items() if key in terms._fields})
        for terms in (Limits(0.5, 1e6, 1.0, 2.0, 2.0, 3.0), Utility())
    )
    instance = Instance(gains, np.array([[2, 1, 2]]), limits, None, utility).checked()
    assert_agrees(instance, *whole_problem(instance))


@pytest.mark.parametrize("seed", range(3))
def test_drawn_cell(seed):
    instance = draw(Scenario(channels=2, groups=3, receivers=2), [seed])
    sets = [members for size in range(4) for members in itertools.combinations(range(3), size)]
    rates = [{members: np.array(one_set(instance, k, members)) for members in sets} for k in range(2)]
    totals = [rates[0][a] + rates[1][b] for a in sets for b in sets if not set(a) & set(b)]
    assert_agrees(instance, *np.max(totals, axis=0))
