"""The back-offs that a policy's links take where rates are committed: for each, that of the best expected rate."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from d2d_gym.demand.sending import sinr_to_send
from d2d_gym.envs.policy import Scheme, Wrapper
from d2d_gym.errors import InputError
from d2d_gym.problem import cqi
from d2d_gym.problem.allocation import MAX_BACKOFF_DB, Allocation, backoff_between
from d2d_gym.problem.channel import SLACK, problem_of
from d2d_gym.problem.instance import MAX_BATCH_GAINS, Instance
from d2d_gym.problem.network import Network
from d2d_gym.problem.outcome import score_trusted
from d2d_gym.support.validated import Validated
from d2d_gym.tasks.needs import Need
from d2d_gym.tasks.settings import TaskSettings

from .stale.posterior import Forecast, Posterior, shuffles

DRAWS = 256
_UNFINISHED_SHARE = 2 / 3
"""What a rate counts for if it does not finish the oldest packet. In that packet's last block it counts for nothing."""
_Backoff = Annotated[float, Field(ge=-MAX_BACKOFF_DB, le=MAX_BACKOFF_DB)]
_latest_fit: list[tuple[TaskSettings, Posterior]] = []


class Backoffs(Validated):
    rate_backoff_db: _Backoff | None = None
    """Every link takes this back-off. With None, each takes that of its best expected rate."""
    extra_backoff_db: _Backoff = 0.0
    """It is added to either, for what the draws leave out, such as the next action of other cells."""

    def around(self, scheme: Scheme) -> Scheme:
        return scheme if self == Backoffs() else BackingOff(scheme, self)


@dataclass(frozen=True)
class BackingOff(Wrapper):
    """Another scheme's allocation with back-offs. It is the outermost wrapper, since it needs the gains as shown."""

    rate_chooser = None

    options: Backoffs = Backoffs()  # noqa: RUF009, since it is frozen
    posterior: Posterior | None = None
    """None where the gains are exact, or no task is known."""

    def __call__(self, problem: Any) -> Allocation:
        return self._backed_off(problem, self.inner(problem))

    def for_backlog(self, problem: Instance | Network) -> Allocation:
        return self._backed_off(problem, self.inner.for_backlog(problem))

    def _backed_off(self, problem: Any, allocation: Allocation) -> Allocation:
        backoff_db: Any = self.options.rate_backoff_db or 0.0
        if self.options.rate_backoff_db is None and self.posterior is not None and isinstance(problem, Instance):
            backoff_db = best_backoffs_db(problem, self.posterior(problem), allocation)
        links = np.hstack([allocation.cu_power_w, allocation.group_power_w]).shape
        total_db = np.full(links, backoff_db + self.options.extra_backoff_db)
        return replace(allocation, backoff_db=total_db.clip(-MAX_BACKOFF_DB, MAX_BACKOFF_DB))

    def for_task(self, settings: TaskSettings) -> Scheme:
        """A scheme that reads local observations gives actions and no allocation, so it is left as it is."""
        if not settings.chooses_backoffs and self.options != Backoffs():
            raise InputError("rate_backoff_db and extra_backoff_db need the setting rate_adaptation 'committed'")
        inner = self.inner.for_task(settings)
        if not settings.chooses_backoffs or Need.LOCAL_OBSERVATION in inner.needs:
            return inner
        return BackingOff(inner, self.options, None if settings.exact_csi else _posterior(settings))


def _posterior(settings: TaskSettings) -> Posterior:
    """The posterior of a task. The latest is kept, since tuning asks for it at every try."""
    if not _latest_fit or _latest_fit[0][0] is not settings:
        draws = min(DRAWS, MAX_BATCH_GAINS // settings.blocks_from.size.gains)
        _latest_fit[:] = [(settings, Posterior.fit(settings, draws))]
    return _latest_fit[0][1]


def best_backoffs_db(instance: Instance, forecast: Forecast, allocation: Allocation) -> np.ndarray:
    """[B, C+G]: each link commits to the draw of its SINR that has the most rate times the chance of being paid."""
    shown_sinr = score_trusted(instance, allocation).sinr
    chosen_sinr = np.zeros_like(shown_sinr)
    terms = np.broadcast_to(problem_of(instance).links, shown_sinr.shape)
    backlog_sinr, packet_sinr, unfinished_share = _packet_terms(instance, allocation)
    useful_sinr = np.minimum(terms["max_sinr"], backlog_sinr)
    channels = instance.size.channels
    sending = np.where(allocation.on, allocation.channel, channels)
    for b, k in np.ndindex(len(instance), channels):
        groups = np.flatnonzero(sending[b] == k)
        links = np.append(k, channels + groups)
        sinr = _drawn_sinr(forecast, allocation, b, k, groups)
        meets = sinr >= SLACK * terms["min_sinr"][b, links, None]
        paid = np.sort(sinr * (meets & meets[0]))
        rate = _bits_per_hz(np.minimum(paid, useful_sinr[b, links, None]), instance.utility.rate_model)
        rate *= np.where(paid < packet_sinr[b, links, None], unfinished_share[b, links, None], 1)
        best = (rate * np.arange(paid.shape[1], 0, -1)).argmax(axis=1)
        chosen_sinr[b, links] = paid[np.arange(len(links)), best]
    hopeless = chosen_sinr == 0
    return backoff_between(shown_sinr, np.where(hopeless, terms["min_sinr"], chosen_sinr))


def _drawn_sinr(forecast: Forecast, allocation: Allocation, b: int, k: int, groups: np.ndarray) -> np.ndarray:
    """[1+n, S]: draws of the SINRs of channel k's CU, and of the n `groups` on it."""
    median = forecast.instance
    _, all_groups, slots = median.size
    counts = np.append(1, median.receivers[b, groups])
    first, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    listeners = np.append(0, 1 + slots * groups)[owner] + np.arange(len(owner)) - first[owner]
    pairs = np.append(0, 1 + groups)[:, None], listeners
    draws = forecast.factors.shape[1]
    orders = shuffles(1 + all_groups, 1 + all_groups * slots, draws, 0)[pairs]
    factors = forecast.factors.take(draws * forecast.kinds[b, k][pairs][..., None] + orders)
    power_w = np.append(allocation.cu_power_w[b, k], allocation.group_power_w[b, groups])
    received_w = (power_w[:, None] * median.gains[b, k][pairs])[..., None] * factors
    own = owner, np.arange(len(owner))
    signal_w = received_w[own]
    received_w[own] = 0
    noise_w = np.broadcast_to(median.limits.noise_w, (len(median), median.gains.shape[-1]))[b, listeners, None]
    return np.minimum.reduceat(signal_w / (noise_w + received_w.sum(axis=0)), first)


def _bits_per_hz(sinr: np.ndarray, rate_model: str) -> np.ndarray:
    if rate_model == "cqi":
        return np.append(0, cqi.BITS_PER_HZ)[np.searchsorted(cqi.SINR, sinr, "right")]
    return np.log2(1 + sinr)


def _packet_terms(instance: Instance, allocation: Allocation) -> np.ndarray:
    """[3, B, C+G]: the SINRs that send a link's backlog and its oldest packet, and what bits short of that count."""
    queues, channels = instance.queues, instance.size.channels
    terms = np.zeros((3, len(instance), channels + instance.size.groups))
    terms[0] = np.inf
    if queues is not None:
        terms[0, :, channels:] = sinr_to_send(instance, allocation, queues.backlog_bits)
        terms[1, :, channels:] = sinr_to_send(instance, allocation, queues.oldest_bits)
        terms[2, :, channels:] = _UNFINISHED_SHARE * (queues.blocks_left > 1)
    return terms
