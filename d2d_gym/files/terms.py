"""Between the keys of a file and its Limits and Utility, with every check of their values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, known_name
from ..problem.instance import Instance
from ..problem.limits import MAX_WEIGHT, NO_LIMIT, PLAIN_RATES, RATE_MODELS, Limits, PerLink, Utility, array_fields
from ..radio.scenario import MAX_DB, MIN_NOISE_DBM
from ..support.units import db_to_ratio, dbm_to_w, ratio_to_db
from .keys import CAPS, MAX_WORD, NO_VALUE, THRESHOLDS, Entry, blank_of
from .numbers import one_number, per_link_values, real_values, whole_number
from .shapes import MAX_COUNT, BatchShape, fits

_WATTS = "in watts, not dBm"
_RANGES = {
    "noise_w": (dbm_to_w(MIN_NOISE_DBM), dbm_to_w(MAX_DB), _WATTS),
    "bandwidth_hz": (1e-3, 1e15, "in Hz"),
    "max_power_w": (dbm_to_w(-MAX_DB), dbm_to_w(MAX_DB), _WATTS),
    "weight": (0.0, MAX_WEIGHT, "as a plain factor"),
}


def _within(key: str, values: Any) -> Any:
    low, high, _ = next(span for kind, span in _RANGES.items() if key.endswith(kind))
    return (values >= low * (1 - 1e-12)) & (values <= (high if key.endswith("weight") else high * (1 + 1e-12)))


def _in_range(key: str, values: PerLink | None) -> Any:
    if values is None or not np.all(good := _within(key, values)):
        low, high, unit = next(span for kind, span in _RANGES.items() if key.endswith(kind))
        found = "is empty" if values is None else _first_bad(values, good)
        raise InputError(f"{key} {found}; give it {unit}, from {low:g} to {high:g}")
    return values


def _first_bad(values: PerLink, good: Any, form: str = "") -> str:
    return f"holds {values[~good][0]:g}" if isinstance(values, np.ndarray) else f"is {values:{form}}"


def _exact(key: str) -> str:
    return key.removesuffix("_db") + "_exact"


class TermReader:
    """The terms of a file whose gains have `layout`."""

    def __init__(self, entries: Mapping[str, Entry], layout: BatchShape) -> None:
        self._entries, self._layout = entries, layout
        self._version = one_number(entries, "format_version")

    def limits(self, used: np.ndarray) -> Limits:
        """`used` [N, G, R] marks the slots that hold a receiver."""
        entries = self._entries
        per_receiver, switch_cost = (one_number(entries, key) or 0.0 for key in ("rate_per_receiver", "switch_cost"))
        if per_receiver not in (0, 1):
            raise InputError(f"rate_per_receiver is {per_receiver:g}; give true or false")
        if not 0 <= switch_cost <= 1:
            raise InputError(f"switch_cost is {switch_cost:g}; give a share of a block, from 0 to 1")
        return Limits(
            noise_w=self._noise_w(used),
            bandwidth_hz=_in_range("bandwidth_hz", one_number(entries, "bandwidth_hz")),
            cu_max_power_w=_in_range("cu_max_power_w", self._per_link("cu_max_power_w")),
            group_max_power_w=_in_range("group_max_power_w", self._per_link("group_max_power_w")),
            cu_min_sinr=self._sinr("cu_min_sinr_db"),
            group_min_sinr=self._sinr("group_min_sinr_db"),
            max_groups_per_channel=whole_number(entries, "max_groups_per_channel", MAX_COUNT) or NO_LIMIT,
            rate_per_receiver=bool(per_receiver),
            switch_cost=switch_cost,
        )

    def utility(self) -> Utility:
        given = {key: self._per_link(key) for key in ("cu_weight", "group_weight")}
        weights = (1.0 if value is None else _in_range(key, value) for key, value in given.items())
        utility = Utility._make((*weights, *map(self._sinr, CAPS), self._rate_model()))
        return utility if array_fields(utility) or utility != PLAIN_RATES else PLAIN_RATES

    def _rate_model(self) -> str:
        if (entry := self._entries.get("rate_model")) is None:
            return PLAIN_RATES.rate_model
        if entry.word is None:
            raise InputError("rate_model is no plain text; give 'shannon' or 'cqi' (in MATLAB, in single quotes)")
        return known_name("rate_model", entry.word.strip()[:MAX_WORD], RATE_MODELS)

    def _given(self, key: str) -> Entry | None:
        return self._entries[key] if key in self._entries and self._entries[key].size else None

    def _per_link(self, key: str) -> PerLink | None:
        """One number, or [N, C] for a key of the CUs and [N, G] for one of the groups."""
        if (entry := self._given(key)) is None:
            return None
        axis = "C" if key.startswith("cu_") else "G"
        # In version 1 a list of one number is that number. From version 2 it is per link if there is one such link.
        # Version 3 may have no terms per link, so there MATLAB's 1×1 stays a number.
        is_list = entry.shape and (self._version == 2 or (self._version == 3 and entry.shape != (1, 1)))
        if entry.size == 1 and not (is_list and self._layout.shape(axis)[-1] == 1):
            return one_number(self._entries, key)
        return per_link_values(key, entry, self._layout, axis).astype(np.float64, order="C")

    def _sinr(self, key: str) -> PerLink:
        """A threshold or a cap, as a linear ratio."""
        db, exact, none = self._per_link(key), self._per_link(_exact(key)), blank_of(key)
        db = none if db is None else db
        if not np.all(good := (np.abs(db) <= MAX_DB) | (db == none)):
            blank = f"{none:g} (null in JSON) for that link" if isinstance(db, np.ndarray) else NO_VALUE
            raise InputError(
                f"{key} {_first_bad(db, good, 'g')}; give dB from {-MAX_DB} to {MAX_DB}, "
                f"or for no {'cap' if key in CAPS else 'threshold'} {blank}"
            )
        ratio = 10.0 ** (db / 10.0)
        if exact is not None and not (np.ndim(exact) == np.ndim(ratio) and np.allclose(exact, ratio, 1e-9, 0)):
            found = "" if np.ndim(exact) else f" is {exact:g}, which"
            raise InputError(f"{_exact(key)}{found} disagrees with {key}; remove {_exact(key)}")
        return ratio if exact is None else exact

    def _noise_w(self, used: np.ndarray) -> PerLink:
        noise_w = _in_range("noise_w", one_number(self._entries, "noise_w"))
        at_bs, at_rx = self._given("bs_noise_w"), self._given("rx_noise_w")
        if at_bs is None and at_rx is None:
            return noise_w
        count, (_, groups, slots) = self._layout.instances, self._layout.size
        bs_w, rx_w = np.full((count, 1), noise_w), np.full(used.shape, noise_w)
        if at_bs is not None:
            bs_w[:] = _in_range("bs_noise_w", _shaped("bs_noise_w", at_bs, {"[N]": (count, 1)}))
        if at_rx is not None:
            shapes = {"[G]": (groups, 1), "[G, R]": (groups, slots), "[N, G, R]": used.shape}
            given = _shaped("rx_noise_w", at_rx, shapes)
            rx_w = _in_range("rx_noise_w", np.where(used | _within("rx_noise_w", given), given, noise_w))
        return np.hstack([bs_w, rx_w.reshape(count, -1)])


def _shaped(key: str, entry: Entry, shapes: Mapping[str, tuple[int, ...]]) -> np.ndarray:
    """One number, or the values in the first of `shapes` that they fit."""
    for shape in ((1,), *shapes.values()):
        if fits(entry.shape, shape):
            return real_values(key, entry).reshape(shape).astype(np.float64)
    wanted = ", or ".join(f"{axes} = {shape[: 1 + axes.count(',')]}" for axes, shape in shapes.items())
    raise InputError(f"{key} has shape {entry.shape}; give one number, or {wanted}")


def keys_of_terms(instance: Instance) -> dict[str, Any]:
    """What a TermReader needs to give the terms of a checked instance back exactly."""
    limits, utility = instance.limits, instance.utility
    keys: dict[str, Any] = {"noise_w": float(instance.bs_noise_w[0, 0]), "bandwidth_hz": float(limits.bandwidth_hz)}
    keys |= {key: _plain(getattr(limits, key)) for key in ("cu_max_power_w", "group_max_power_w")}
    for key in THRESHOLDS:
        keys |= _sinr_keys(key, _plain(getattr(limits, key.removesuffix("_db"))))
    if limits.max_groups_per_channel != NO_LIMIT:
        keys["max_groups_per_channel"] = int(limits.max_groups_per_channel)
    if limits.rate_per_receiver:
        keys["rate_per_receiver"] = True
    if limits.switch_cost:
        keys["switch_cost"] = float(limits.switch_cost)
    if np.ndim(limits.noise_w):
        keys["rx_noise_w"] = instance.rx_noise_w
        if (instance.bs_noise_w != keys["noise_w"]).any():
            keys["bs_noise_w"] = instance.bs_noise_w[:, 0]
    for (field, value), default in zip(utility._asdict().items(), PLAIN_RATES, strict=True):
        if np.ndim(value) or value != default:
            keys |= _sinr_keys(f"{field}_db", value) if field.endswith("sinr") else {field: value}
    return keys


def _plain(term: PerLink) -> PerLink:
    return term if isinstance(term, np.ndarray) else float(term)


def _sinr_keys(key: str, ratio: PerLink) -> dict[str, Any]:
    """The value in dB, and beside it the ratio if dB would round that."""
    if isinstance(ratio, np.ndarray):
        with np.errstate(divide="ignore"):
            in_db = np.round(10 * np.log10(ratio), 10)
        return {key: in_db} | ({} if np.array_equal(10.0 ** (in_db / 10.0), ratio) else {_exact(key): ratio})
    if ratio == 0:
        return {key: None}
    db = round(ratio_to_db(ratio), 10) if ratio > 0 else math.nan
    return {key: db} | ({} if db_to_ratio(db) == ratio else {_exact(key): ratio})
