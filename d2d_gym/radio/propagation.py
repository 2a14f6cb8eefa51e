"""Path loss and the spread of shadowing, per kind of link. Distances are along the ground."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import v2v
from .scenario import Scenario

LIGHT_MPS = 3e8
DEVICE_HEIGHT_M = 1.5

Curve = Callable[[np.ndarray], np.ndarray]


class Paths(NamedTuple):
    """The geometry of links whose last axis is the base station and then the receivers."""

    distance_m: np.ndarray
    apart_m: np.ndarray | None = None
    """The distances in x and in y, on a new first axis. Only a model with streets needs them."""
    to_itself: np.ndarray | None = None
    """Where a node both sends and listens, the links from one to itself."""


class Shadowing(NamedTuple):
    """What stands between the two ends of each link."""

    los: np.ndarray
    """Whether it has line of sight."""
    deviation: np.ndarray
    """Its shadowing, in standard deviations."""
    blockage: np.ndarray
    """The loss from any vehicle in its way, in standard deviations."""


def _los_probability(scale_m: float, distance_m: np.ndarray) -> np.ndarray:
    """TR 38.901's chance of a line of sight."""
    near = 18 / np.maximum(distance_m, 18)
    return near + np.exp(-distance_m / scale_m) * (1 - near)


@dataclass(frozen=True)
class Condition:
    """A link with line of sight, or one without."""

    loss_db: Curve
    shadowing_db: float = 8.0
    decorrelation_m: float = 50.0


@dataclass(frozen=True)
class LinkModel:
    """One kind of link. Without `los`, every link is in the first condition."""

    nlos: Condition
    los: Condition | None = None
    los_probability: Curve = partial(_los_probability, 36.0)  # noqa: RUF009
    blocked_by_vehicles: bool = False
    """Whether a link without line of sight also has the loss of a vehicle in its way."""
    other_street: Condition | None = None
    """The condition of two ends that share no street. Its loss is a function of `Paths.apart_m`."""

    def pick(self, value: Callable[[Condition], np.ndarray | float], los: np.ndarray) -> np.ndarray | float:
        """`value` of the condition that each link is in."""
        return value(self.nlos) if self.los is None else np.where(los, value(self.los), value(self.nlos))


def _log_distance(constant_db: float, slope_db: float, distance_m: np.ndarray) -> np.ndarray:
    loss_db = np.log(np.maximum(distance_m, 1))  # NumPy's log10 uses vector instructions on few processors
    loss_db *= slope_db / math.log(10)
    loss_db += constant_db
    return loss_db


@dataclass(frozen=True)
class _Urban:
    """TR 38.901's UMa and UMi, which differ in their constants only."""

    carrier_ghz: float
    height_m: float
    los_terms: tuple[float, float, float]
    """The constant, the slope before the breakpoint, and the factor on the breakpoint's term."""
    nlos_terms: tuple[float, float, float]
    """The constant, the slope in distance and the slope in frequency."""

    def _log_range(self, distance_m: np.ndarray) -> np.ndarray:
        return np.log10(np.hypot(np.maximum(distance_m, 10), self.height_m - DEVICE_HEIGHT_M))

    def los(self, distance_m: np.ndarray) -> np.ndarray:
        constant, slope, factor = self.los_terms
        breakpoint_m = 4 * (self.height_m - 1) * (DEVICE_HEIGHT_M - 1) * self.carrier_ghz * 1e9 / LIGHT_MPS
        log_range = self._log_range(distance_m)
        beyond = 40 * log_range - factor * math.log10(breakpoint_m**2 + (self.height_m - DEVICE_HEIGHT_M) ** 2)
        spreading = np.where(distance_m <= breakpoint_m, slope * log_range, beyond)
        return constant + 20 * math.log10(self.carrier_ghz) + spreading

    def nlos(self, distance_m: np.ndarray) -> np.ndarray:
        constant, slope, frequency_slope = self.nlos_terms
        loss_db = constant + slope * self._log_range(distance_m) + frequency_slope * math.log10(self.carrier_ghz)
        return np.maximum(loss_db, self.los(distance_m))


def _between_devices(carrier_ghz: float, los: bool, distance_m: np.ndarray) -> np.ndarray:
    """TR 36.843 outdoors, which is WINNER+ B1."""
    log_d, log_f = np.log10(np.maximum(distance_m, 3)), math.log10(carrier_ghz)
    if los:
        effective_height_m = 0.8
        breakpoint_m = 4 * effective_height_m**2 * carrier_ghz * 1e9 / LIGHT_MPS
        beyond = 40 * log_d + 7.56 - 34.6 * math.log10(effective_height_m) + 2.7 * log_f
        loss_db = np.where(distance_m <= breakpoint_m, 22.7 * log_d + 27 + 20 * log_f, beyond)
    else:
        log_h = math.log10(DEVICE_HEIGHT_M)
        loss_db = (44.9 - 6.55 * log_h) * log_d + 5.83 * log_h + 18.38 + 23 * log_f - 5
    return np.maximum(loss_db, 20 * log_d + 46.4 + 20 * math.log10(carrier_ghz / 5))


def _users_own(path_loss: Callable[..., np.ndarray], to_base_station: bool, distance_m: np.ndarray) -> np.ndarray:
    loss_db = np.asarray(path_loss(np.maximum(distance_m, 1), to_base_station), np.float32)
    if loss_db.shape != distance_m.shape or np.isnan(loss_db).any():
        raise InputError("path_loss must return one loss in dB for each distance that it is given, and no NaN")
    return loss_db


def _between_vehicles(scenario: Scenario) -> LinkModel:
    def condition(curve: Callable[..., np.ndarray], *arguments: float, shadowing_db: float = 3.0) -> Condition:
        return Condition(partial(curve, scenario.carrier_ghz, *arguments), shadowing_db, decorrelation_m=10.0)

    if scenario.path_loss == "v2v-manhattan":
        height_m = scenario.effective_height_m
        corner = condition(v2v.manhattan_corner_db, height_m)
        return LinkModel(condition(v2v.manhattan_db, height_m), other_street=corner)
    if scenario.path_loss == "v2v-urban":
        street, building = condition(v2v.street_db), condition(v2v.building_db, shadowing_db=4.0)
        return LinkModel(street, street, v2v.street_los_probability, blocked_by_vehicles=True, other_street=building)
    highway = condition(v2v.highway_db)
    if scenario.path_loss == "v2v-highway":
        return LinkModel(highway, highway, v2v.highway_los_probability, blocked_by_vehicles=True)
    return LinkModel(highway)


def _preset(scenario: Scenario) -> tuple[LinkModel, LinkModel]:
    def plain(curve: Callable[..., np.ndarray], *arguments: object) -> LinkModel:
        return LinkModel(Condition(partial(curve, *arguments)))

    name, carrier_ghz = scenario.path_loss, scenario.carrier_ghz
    if callable(name):
        return plain(_users_own, name, True), plain(_users_own, name, False)
    if name == "paper":
        both = plain(_log_distance, scenario.path_loss_constant_db, 10 * scenario.path_loss_exponent)
        return both, both
    if name == "macro-d2d":
        return plain(_log_distance, 15.3, 37.6), plain(_log_distance, 28.0, 40.0)
    if name.startswith("v2v-"):
        return plain(v2v.to_base_station_db), _between_vehicles(scenario)
    devices = LinkModel(
        Condition(partial(_between_devices, carrier_ghz, False), 7.0, 13.0),
        Condition(partial(_between_devices, carrier_ghz, True), 7.0, 10.0),
    )
    if name == "uma":
        uma = _Urban(carrier_ghz, 25.0, (28.0, 22.0, 9.0), (13.54, 39.08, 20.0))
        los_probability = partial(_los_probability, 63.0)
        return LinkModel(Condition(uma.nlos, 6.0, 50.0), Condition(uma.los, 4.0, 37.0), los_probability), devices
    umi = _Urban(carrier_ghz, 10.0, (32.4, 21.0, 9.5), (22.4, 35.3, 21.3))
    return LinkModel(Condition(umi.nlos, 7.82, 13.0), Condition(umi.los, 4.0, 10.0)), devices


class Propagation:
    """A scenario's two link models, applied to arrays whose last axis is the base station and then the receivers."""

    def __init__(self, scenario: Scenario) -> None:
        self.to_base_station, self.between_devices = (
            _with_shadowing(model, scenario.shadowing_db) for model in _preset(scenario)
        )
        self._alike = self.to_base_station == self.between_devices
        self.has_los = self.between_devices.los is not None
        self._scenario = scenario

    def gain_db(self, paths: Paths, shadowing: Shadowing) -> np.ndarray:
        """Each link's gain before fading, with both its antennas."""
        scenario, model, devices = self._scenario, self.between_devices, np.s_[..., 1:]
        spread_db: Any = self.constant("shadowing_db", shadowing.los)
        loss_db: Any = self.loss_db(paths.distance_m, shadowing.los)
        if model.blocked_by_vehicles:
            loss_db[devices] += (v2v.blockage_db(paths.distance_m, shadowing.blockage) * ~shadowing.los)[devices]
        if model.other_street is not None:
            assert paths.apart_m is not None
            apart_m = paths.apart_m[devices]
            is_hidden = apart_m.min(axis=0) >= scenario.street_width_m
            np.copyto(loss_db[devices], model.other_street.loss_db(apart_m), where=is_hidden)
            np.copyto(spread_db[devices], model.other_street.shadowing_db, where=is_hidden)
        if paths.to_itself is not None:
            loss_db[paths.to_itself] = v2v.SELF_LOSS_DB
        gain_db = shadowing.deviation * spread_db
        gain_db -= loss_db
        if scenario.antenna_gain_dbi or scenario.bs_antenna_gain_dbi:
            gain_db[devices] += 2 * scenario.antenna_gain_dbi
            gain_db[..., 0] += scenario.antenna_gain_dbi + scenario.bs_antenna_gain_dbi
        return gain_db

    def los_probability(self, distance_m: np.ndarray) -> np.ndarray:
        return self._per_kind(distance_m.shape, lambda model, links: model.los_probability(distance_m[links]))

    def loss_db(self, distance_m: np.ndarray, los: np.ndarray) -> np.ndarray | float:
        if self._alike:
            return self.to_base_station.pick(lambda state: state.loss_db(distance_m), los)
        return self._per_kind(
            los.shape, lambda model, links: model.pick(lambda state: state.loss_db(distance_m[links]), los[links])
        )

    def constant(self, name: str, los: np.ndarray) -> np.ndarray | float:
        """Each link's `shadowing_db` or `decorrelation_m`."""
        if self._alike:
            return self.to_base_station.pick(lambda state: getattr(state, name), los)
        return self._per_kind(los.shape, lambda model, links: model.pick(lambda s: getattr(s, name), los[links]))

    def _per_kind(self, shape: tuple[int, ...], value: Callable[..., np.ndarray | float]) -> np.ndarray:
        out = np.empty(shape, np.float32)
        for model, links in ((self.to_base_station, np.s_[..., :1]), (self.between_devices, np.s_[..., 1:])):
            if out[links].size:
                out[links] = value(model, links)
        return out


def _with_shadowing(model: LinkModel, shadowing_db: float | None) -> LinkModel:
    if shadowing_db is None:
        return model
    los, other_street = (each and replace(each, shadowing_db=shadowing_db) for each in (model.los, model.other_street))
    return replace(model, nlos=replace(model.nlos, shadowing_db=shadowing_db), los=los, other_street=other_street)
