"""Warnings about values that are valid, but more likely a slip of units than a radio cell. docs/files.md lists them."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..problem.channel import open_channels, snr_alone
from ..problem.instance import Instance
from ..problem.limits import Limits
from ..support.units import ratio_to_db, w_to_dbm
from .scenario import Scenario

_THERMAL_W_PER_HZ = 4e-21
_MOST_PHYSICAL_NOISE_W = 1e-6
"""With more noise than this, a problem is taken to be in normalised units, where any gain or power makes sense."""
_MOST_HANDSET_W = 10.0
_SAMPLED_GAINS = 1_000_000
_GAINS = ("cu_to_bs", "group_to_bs", "cu_to_rx", "group_to_rx")
_MOST_FADING = 1000.0
_UNHEARD = (
    "their links have a gain of 0; if a site has few heard links, import it with --roles and --as-site, or give the "
    "others a gain with --missing-gain-db"
)

log = logging.getLogger(__name__)


@cache
def warn_once(message: str) -> None:
    log.warning("Warning: %s", message)


def warn_about_settings(scenario: Scenario) -> None:
    for doubt in _settings_doubts(scenario):
        warn_once(doubt)


def warn_about_instances(instance: Instance) -> None:
    for doubt in _instance_doubts(instance):
        warn_once(doubt)


def warn_about(source: object, batches: Iterable[Instance], drawn: bool = False) -> None:
    """For a file or the drops of a run, at every call. The others may be called in a loop, and say a thing once."""
    for doubt in dict.fromkeys(doubt for batch in batches for doubt in _instance_doubts(batch, drawn)):
        log.warning("Warning: %s: %s", source, doubt)


def warn_about_hidden_gains(instance: Instance) -> None:
    """A user who does not know the hidden gains gives their means, which are then scored as the truth."""
    sample = _sample_of(instance)
    assert sample.mean_gains is not None and sample.csi_mask is not None
    hidden = ~sample.csi_mask & (sample.mean_gains > 0)
    is_unfaded = np.isclose(sample.gains[hidden], sample.mean_gains[hidden], rtol=1e-6, atol=0)
    if np.count_nonzero(is_unfaded) > is_unfaded.size / 2:
        warn_once(
            "the hidden gains equal their means, so the rates and outages are those of gains that do not fade. "
            "Allocations still allow for Rayleigh fading, under which rates are lower and outages higher"
        )


def _sample_of(instance: Instance) -> Instance:
    return instance[:: max(1, instance.gains.size // _SAMPLED_GAINS)]


def _instance_doubts(instance: Instance, drawn: bool = False) -> Iterator[str]:
    """`drawn` instances come from settings, whose limits `warn_about_settings` has seen."""
    sample = _sample_of(instance)
    if not drawn:
        yield from _limit_doubts(instance.limits)
        yield from _mean_doubts(sample)
    if np.max(instance.limits.noise_w) <= _MOST_PHYSICAL_NOISE_W:
        yield from _gain_doubts(sample, drawn)
    yield from _reach_doubts(sample, drawn)


def _settings_doubts(scenario: Scenario) -> Iterator[str]:
    limits = scenario.limits
    if np.max(limits.noise_w) > _MOST_PHYSICAL_NOISE_W:
        if not callable(scenario.path_loss):
            noise = _noise_named(limits, np.argmax, "noise_dbm", w_to_dbm)
            yield f"{noise}, which drowns all signals; is it in watts, or its minus lost?"
        return
    for key in ("cu_max_power_dbm", "group_max_power_dbm"):
        if (power_dbm := np.max(getattr(scenario, key))) >= w_to_dbm(10 * _MOST_HANDSET_W):
            yield f"{key} is {power_dbm:g}, far more than a handset sends; is it in mW? 100 mW is 20 dBm"
        elif 0 < power_dbm < 1:
            yield f"{key} is {power_dbm:g}; is it in watts? {power_dbm:g} W is {w_to_dbm(power_dbm):.3g} dBm"
    for key in ("cu_min_rate_bps", "min_mean_rate_bps"):
        rate_bps = max(filter(None, np.ravel(np.array(getattr(scenario, key, None)))), default=np.inf)
        if rate_bps < 1e-4 * scenario.bandwidth_hz:
            yield f"{key} is {rate_bps:g}, next to nothing; is it in Mbit/s, or per Hz?"
    yield from _noise_doubts(limits, _noise_named(limits, np.argmin, "noise_dbm", w_to_dbm))


def _noise_named(limits: Limits, pick: Callable[..., Any], key: str, in_unit: Callable[[float], float]) -> str:
    """The noise of the receiver that `pick` chooses, under the name by which it was given."""
    noise_w = np.atleast_2d(limits.noise_w)
    row, receiver = divmod(pick(noise_w), noise_w.shape[1])
    return f"{'rx_' if receiver else ''}{key} is {in_unit(noise_w[row, receiver]):g}"


def _limit_doubts(limits: Limits) -> Iterator[str]:
    if np.max(limits.noise_w) > _MOST_PHYSICAL_NOISE_W:
        return
    for key in ("cu_max_power_w", "group_max_power_w"):
        if (power_w := np.max(getattr(limits, key))) >= _MOST_HANDSET_W:
            yield f"{key} is {power_w:g}, far more than a handset sends; is it in dBm or mW? 23 dBm is 0.2 W"
    yield from _noise_doubts(limits, _noise_named(limits, np.argmin, "noise_w", float))


def _noise_doubts(limits: Limits, noise: str) -> Iterator[str]:
    if 1 < limits.bandwidth_hz < 1000:  # 1 is the usual way to get rates in bit/s/Hz
        yield f"bandwidth_hz is {limits.bandwidth_hz:g}; is it in MHz or kHz? Every rate is in proportion to it"
    if (below_db := ratio_to_db(_THERMAL_W_PER_HZ * limits.bandwidth_hz / np.min(limits.noise_w))) > 25:
        yield f"{noise}, {below_db:.0f} dB below the thermal noise of bandwidth_hz; is it per Hz? Give a channel's"


def _gain_doubts(instance: Instance, drawn: bool) -> Iterator[str]:
    for key in _GAINS:
        gains = getattr(instance, key)
        if not gains.any() or (median := float(np.median(gains[gains > 0]))) <= 0.1:
            continue
        if drawn:
            cause = "does path_loss give a loss in dB, which is positive, for distances in metres?"
        elif median > 10:
            cause = "is it path loss in dB? Give 10^(-loss/10), or import it with --unit loss-db"
        else:
            cause = "is it fading without path loss? Multiply the two, or scale noise_w alike"
        which = f" of {key}" if instance.has_cu.any() else ""
        yield f"the gains{which} have a median of {median:.3g}, where radio links have far below 1; {cause}"
        return


def _mean_doubts(instance: Instance) -> Iterator[str]:
    """About gains that are further from their means than fading takes them."""
    if instance.mean_gains is None:
        return
    for key in _GAINS:
        gains, means = getattr(instance, key), getattr(replace(instance, gains=instance.mean_gains), key)
        is_near = (gains <= means * _MOST_FADING) & (means <= gains * _MOST_FADING)
        if np.count_nonzero(~is_near) > np.count_nonzero(gains + means) / 2:
            remedy = "give both as linear power ratios, and a gain that was not measured as its mean"
            yield f"most of {key} is over {ratio_to_db(_MOST_FADING):.0f} dB from mean_{key}; {remedy}"
            return


def _reach_doubts(instance: Instance, drawn: bool) -> Iterator[str]:
    """About links that miss their threshold even alone at full power."""
    limits = instance.limits
    units = "check the thresholds, and the units of " + (
        "noise_dbm, and of path_loss or the site" if drawn else "noise_w and the gains"
    )
    closed = ~open_channels(instance)
    if closed.mean() > 0.5:
        silent = (instance.cu_to_bs[closed] == 0).mean() > 0.5
        no_cu = "cu_to_bs is 0 there; for channels with no CU, set cu_min_sinr_db to null or []"
        cause = units if not silent else _UNHEARD if drawn else no_cu
        yield f"most channels are closed and earn nothing, as their CU cannot reach its threshold; {cause}"
    best_snr = snr_alone(instance).max(axis=1)
    if (best_snr <= limits.group_min_sinr).mean() > 0.5:
        silent = (best_snr > 0).mean() <= 0.5
        unused = "their own gains are 0; mark unused slots with receivers"
        cause = units if not silent else _UNHEARD if drawn else unused
        yield f"most groups cannot reach their threshold on any channel, even alone; {cause}"
