"""The model in plain loops over the arrays of an instance file. It shares no code with the package."""

import math

SLACK_DB = 0.001


def meets(sinr, threshold):
    return threshold == 0 or (sinr > 0 and 10 * math.log10(sinr / threshold) >= -SLACK_DB)


def plain_score(instance, allocation, b=0):
    """A dict of SINRs (CUs, then groups), the sum rate, the QoS rate and the number of violations."""
    limits = instance.limits
    cu_to_bs, group_to_bs = instance.cu_to_bs[b].tolist(), instance.group_to_bs[b].tolist()
    cu_to_rx, group_to_rx = instance.cu_to_rx[b].tolist(), instance.group_to_rx[b].tolist()
    power, cu_power = allocation.group_power_w[b].tolist(), allocation.cu_power_w[b].tolist()
    cu_sinr, group_sinr = [], [0.0] * len(power)
    sum_rate = qos_rate = violations = 0
    for k in range(len(cu_power)):
        members = [g for g in range(len(power)) if allocation.channel[b, g] == k and power[g] > 0]
        sinr = cu_power[k] * cu_to_bs[k] / (limits.noise_w + sum(power[g] * group_to_bs[k][g] for g in members))
        cu_sinr.append(sinr)
        servable = meets(limits.cu_max_power_w * cu_to_bs[k] / limits.noise_w, limits.cu_min_sinr)
        cu_served = meets(sinr, limits.cu_min_sinr)
        violations += servable and not cu_served
        rate = limits.bandwidth_hz * math.log2(1 + sinr)
        sum_rate += rate
        qos_rate += rate * cu_served
        for g in members:
            at_receivers = []
            for r in range(instance.receivers[b, g]):
                others = sum(power[j] * group_to_rx[k][j][g][r] for j in members if j != g)
                heard = others + cu_power[k] * cu_to_rx[k][g][r] + limits.noise_w
                at_receivers.append(power[g] * group_to_rx[k][g][g][r] / heard)
            group_sinr[g] = min(at_receivers)
            rate = limits.bandwidth_hz * math.log2(1 + group_sinr[g])
            if limits.rate_per_receiver:
                rate *= len(at_receivers)
            if instance.previous_channel is not None and instance.previous_channel[b, g] not in (-1, k):
                rate *= 1 - limits.switch_cost
            fine = servable and len(members) <= limits.max_groups_per_channel
            fine = fine and meets(group_sinr[g], limits.group_min_sinr)
            violations += not fine
            sum_rate += rate
            qos_rate += rate * (fine and cu_served)
    return {"sinr": cu_sinr + group_sinr, "sum_rate_bps": sum_rate, "qos_rate_bps": qos_rate, "violations": violations}
