"""The model in plain loops over the arrays of an instance file. It shares no code with the package."""

import math

SLACK_DB = 0.001
CQI_DB = [-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7]
CQI_CODE_RATES = [78, 120, 193, 308, 449, 602, 378, 490, 616, 466, 567, 666, 772, 873, 948]
"""Of 1024, in TS 38.214 table 5.2.2.1-2, with QPSK for the first six, 16QAM for the next three, and then 64QAM."""
CQI_BITS = [order * rate / 1024 for order, rate in zip([2] * 6 + [4] * 3 + [6] * 6, CQI_CODE_RATES, strict=True)]


def meets(sinr, threshold):
    return threshold == 0 or (sinr > 0 and 10 * math.log10(sinr / threshold) >= -SLACK_DB)


def bits_per_hz(sinr, rate_model):
    if rate_model == "shannon":
        return math.log2(1 + sinr)
    reached = [bits for db, bits in zip(CQI_DB, CQI_BITS, strict=True) if meets(sinr, 10 ** (db / 10))]
    return math.floor(1e4 * max(reached, default=0) + 0.5) / 1e4  # as the standard prints them


def of_link(term, b, link):
    """A term that is one number, a list with one per link, or such a list per instance."""
    term = term.tolist() if hasattr(term, "tolist") else term
    if isinstance(term, list) and isinstance(term[0], list):
        term = term[b]
    return term[link] if isinstance(term, list) else term


def plain_score(instance, allocation, b=0):
    """A dict of SINRs and rates (CUs, then groups), the sum rate, the QoS rate and the number of violations."""
    limits, utility = instance.limits, instance.utility
    cu_to_bs, group_to_bs = instance.cu_to_bs[b].tolist(), instance.group_to_bs[b].tolist()
    cu_to_rx, group_to_rx = instance.cu_to_rx[b].tolist(), instance.group_to_rx[b].tolist()
    power, cu_power = allocation.group_power_w[b].tolist(), allocation.cu_power_w[b].tolist()
    cu_sinr, cu_rate, group_sinr, group_rate = [], [], [0.0] * len(power), [0.0] * len(power)
    sum_rate = qos_rate = violations = 0
    bs_noise, slots = of_link(limits.noise_w, b, 0), len(cu_to_rx[0][0])

    def rate_bps(sinr):
        return limits.bandwidth_hz * bits_per_hz(sinr, utility.rate_model)

    for k in range(len(cu_power)):
        members = [g for g in range(len(power)) if allocation.channel[b, g] == k and power[g] > 0]
        sinr = cu_power[k] * cu_to_bs[k] / (bs_noise + sum(power[g] * group_to_bs[k][g] for g in members))
        cu_sinr.append(sinr)
        threshold = of_link(limits.cu_min_sinr, b, k)
        servable = meets(of_link(limits.cu_max_power_w, b, k) * cu_to_bs[k] / bs_noise, threshold)
        cu_served = meets(sinr, threshold)
        violations += servable and not cu_served
        cu_rate.append(rate_bps(min(sinr, of_link(utility.cu_max_sinr, b, k))))
        sum_rate += of_link(utility.cu_weight, b, k) * cu_rate[k]
        qos_rate += of_link(utility.cu_weight, b, k) * cu_rate[k] * cu_served
        for g in members:
            at_receivers = []
            for r in range(instance.receivers[b, g]):
                others = sum(power[j] * group_to_rx[k][j][g][r] for j in members if j != g)
                heard = others + cu_power[k] * cu_to_rx[k][g][r] + of_link(limits.noise_w, b, 1 + g * slots + r)
                at_receivers.append(power[g] * group_to_rx[k][g][g][r] / heard)
            group_sinr[g] = min(at_receivers)
            rate = rate_bps(min(group_sinr[g], of_link(utility.group_max_sinr, b, g)))
            if limits.rate_per_receiver:
                rate *= len(at_receivers)
            if instance.previous_channel is not None and instance.previous_channel[b, g] not in (-1, k):
                rate *= 1 - limits.switch_cost
            group_rate[g] = rate
            fine = servable and len(members) <= limits.max_groups_per_channel
            fine = fine and meets(group_sinr[g], of_link(limits.group_min_sinr, b, g))
            violations += not fine
            sum_rate += of_link(utility.group_weight, b, g) * rate
            qos_rate += of_link(utility.group_weight, b, g) * rate * (fine and cu_served)
    per_link = {"sinr": cu_sinr + group_sinr, "rate_bps": cu_rate + group_rate}
    return per_link | {"sum_rate_bps": sum_rate, "qos_rate_bps": qos_rate, "violations": violations}


def plain_network_score(network, allocation, b=0):
    """A dict like that of `plain_score` for each cell of one network, with each link's verdicts, from every gain."""
    gains, limits, utility = network.gains[b].tolist(), network.limits, network.utility
    cells, (channels, groups, slots) = len(gains), network.size
    on_air = []  # cell, place among its transmitters, channel, watts
    for m in range(cells):
        row = b * cells + m
        on_air += [(m, 0, k, allocation.cu_power_w[row, k]) for k in range(channels)]
        on_air += [(m, 1 + g, allocation.channel[row, g], allocation.group_power_w[row, g]) for g in range(groups)]
    on_air = [sender for sender in on_air if sender[2] >= 0 and sender[3] > 0]
    scores = []
    for n in range(cells):
        row, sinrs, rates, closed = b * cells + n, [0.0] * (channels + groups), [0.0] * (channels + groups), set()
        served, violation, unservable = [False] * len(rates), [False] * len(rates), set()
        sum_rate = qos_rate = 0
        for _, j, k, watts in (sender for sender in on_air if sender[0] == n):
            places = range(1 + (j - 1) * slots, 1 + (j - 1) * slots + network.receivers[row, j - 1]) if j else [0]
            others = [(m, i, power) for m, i, channel, power in on_air if channel == k and (m, i) != (n, j)]
            heard = [
                of_link(limits.noise_w, row, r) + sum(p * gains[m][k][i][n][r] for m, i, p in others) for r in places
            ]
            sinr = min(watts * gains[n][k][j][n][r] / total for r, total in zip(places, heard, strict=True))
            kind, link, place = ("group", j - 1, channels + j - 1) if j else ("cu", k, k)
            cap, weight = (of_link(getattr(utility, f"{kind}_{term}"), row, link) for term in ("max_sinr", "weight"))
            rate = limits.bandwidth_hz * bits_per_hz(min(sinr, cap), utility.rate_model)
            sinrs[place], rates[place] = sinr, rate * (len(places) if limits.rate_per_receiver else 1)
            if j and network.previous_channel is not None and network.previous_channel[row][link] not in (-1, k):
                rates[place] *= 1 - limits.switch_cost
            threshold = of_link(getattr(limits, f"{kind}_min_sinr"), row, link)
            if not j:
                alone = of_link(limits.cu_max_power_w, row, k) * gains[n][k][0][n][0] / of_link(limits.noise_w, row, 0)
                unservable |= set() if meets(alone, threshold) else {k}
            met = meets(sinr, threshold) and k not in unservable
            if not (met or j):
                closed.add(k)
            violation[place] = not met and bool(j or k not in unservable)
            served[place] = met and k not in closed
            sum_rate += weight * rates[place]
            qos_rate += weight * rates[place] * served[place]
        totals = {"sum_rate_bps": sum_rate, "qos_rate_bps": qos_rate, "violations": sum(violation)}
        scores.append({"sinr": sinrs, "rate_bps": rates, "served": served, "violation": violation, **totals})
    return scores


def plain_penalty(sinr, threshold, full):
    """What one violation costs: half of `full` at the threshold, and all of it from 20 dB below."""
    short_db = 10 * math.log10(threshold / sinr) if sinr > 0 else math.inf
    return full * (0.5 + 0.5 * min(max(short_db, 0), 20) / 20)


def plain_send(queue, room_bits):
    """The queue of (blocks left, bits left) after one block, and the numbers of packets completed and lost in it."""
    kept, completed, lost = [], 0, 0
    for blocks_left, bits in queue:
        sent = min(bits, room_bits)
        room_bits -= sent
        if sent == bits:
            completed += 1
        elif blocks_left == 1:
            lost += 1
        else:
            kept.append((blocks_left - 1, bits - sent))
    return kept, completed, lost


def plain_outside_w(gains, allocation, n, k, r):
    """The power on channel k at listener r of cell n from the other cells, of one network's `gains`."""
    total = 0.0
    for m in set(range(len(gains))) - {n}:
        total += allocation.cu_power_w[m][k] * gains[m][k][0][n][r]
        for g, channel in enumerate(allocation.channel[m]):
            if channel == k:
                total += allocation.group_power_w[m][g] * gains[m][k][1 + g][n][r]
    return total


def plain_cu_threshold(gains, reference_w, noise_w, asked, n, k):
    """The `asked` threshold, or 3 dB below the CU's SINR with only the CUs on, at their reference powers."""
    received_w = [reference_w[m][k] * gains[m][k][0][n][0] for m in range(len(gains))]
    others_w = sum(watts for m, watts in enumerate(received_w) if m != n)
    return min(asked, received_w[n] / (noise_w + others_w) / 10**0.3)
