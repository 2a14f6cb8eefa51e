"""The settings of the cell. docs/model.md gives the source of each default."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError, blaming
from ..problem.instance import Size
from ..problem.limits import MAX_WEIGHT, NO_LIMIT, PLAIN_RATES, Limits, PerLink, Utility, array_fields
from ..support.units import db_to_ratio, dbm_to_w
from ..support.users_code import named_function, split_name
from ..support.validated import Validated
from .sites.site_file import load_site, settled_name

MAX_DB = 150
"""Powers in dBm and thresholds in dB lie within ±MAX_DB, which the observation's scaling relies on."""
MIN_NOISE_DBM = -200

Count = Annotated[int, Field(ge=1, le=100_000)]
Decibels = Annotated[float, Field(ge=-MAX_DB, le=MAX_DB)]
Metres = Annotated[float, Field(ge=0, le=1e6)]
NoiseDbm = Annotated[float, Field(ge=MIN_NOISE_DBM, le=MAX_DB)]
Weight = Annotated[float, Field(ge=0, le=MAX_WEIGHT)]
Rate = Annotated[float, Field(gt=0)]
Powers = Decibels | tuple[Decibels, ...]
Sinrs = Decibels | tuple[Decibels | None, ...] | None

PER_LINK = {
    "channels": ("cu_max_power_dbm", "cu_min_rate_bps", "cu_min_sinr_db", "cu_max_sinr_db", "cu_weight"),
    "groups": ("group_max_power_dbm", "group_min_sinr_db", "group_max_sinr_db", "group_weight", "rx_noise_dbm"),
}
"""The settings that take a list, with an entry for each of these."""
USERS_FUNCTIONS = {
    "path_loss": ("distance_m", "to_base_station"),
    "placement": ("rng", "scenario"),
    "mobility": ("positions", "step_s"),
    "csi": ("instance",),
    "demand": ("count", "size"),
}
"""The settings that take a function, or its name as `module:name`; each with the function's parameters."""
_NAMED_FUNCTIONS = USERS_FUNCTIONS | dict.fromkeys(("reward", "costs"), ("instance", "allocation", "outcome"))
"""With those that judge a block once it is drawn. `costs` is a dict of them."""
DEFAULT_RICIAN_K_DB = 9.0
"""The mean that TR 38.901 gives urban links with line of sight."""
TR_37885_PRESETS = ("v2v-highway", "v2v-highway-los", "v2v-urban")
STREET_PRESETS = ("v2v-urban", "v2v-manhattan")
"""The presets of `path_loss` in which it matters whether two vehicles share a street."""
OF_PROPAGATION = ("path_loss", "path_loss_constant_db", "path_loss_exponent", "antenna_gain_dbi", "bs_antenna_gain_dbi")
"""The settings whose place a site's own gains take."""
_OF_A_ROUND_CELL = ("cell_radius_m", "min_distance_m", "group_spread_m", "placement")


def with_function_names(settings: Mapping[str, Any], change: Callable[[str, str, str], Any]) -> dict[str, Any]:
    """The settings with `change(key, module, name)` in the place of each function that they give as `module:name`."""

    def changed(key: str, value: Any) -> Any:
        return change(key, *named) if isinstance(value, str) and (named := split_name(value)) else value

    values = {key: changed(key, value) if key in _NAMED_FUNCTIONS else value for key, value in settings.items()}
    if isinstance(costs := settings.get("costs"), Mapping):
        values["costs"] = {name: changed("costs", value) for name, value in costs.items()}
    return values


def _imported(key: str, module: str, name: str) -> Any:
    with blaming(f"setting {key}"):
        return named_function(module, name, *_NAMED_FUNCTIONS[key])


class Scenario(Validated):
    """The settings of one cell: how its drops are drawn, and the limits that hold in them.

    A drop places the users and draws their shadowing. A block draws the fading. A link is a cellular user (CU) or a
    multicast group. Settings are given by keyword, here or to an environment, and are frozen. Where a setting takes a
    list, the list has an entry per channel for CUs and an entry per group for groups.

    Raises:
        InputError: If a key is unknown, a value is impossible, or settings contradict each other.
    """

    channels: Count = 5
    """C, the number of uplink channels. Each has one CU."""
    groups: Count = 20
    """G, the number of multicast groups. Each has one transmitter."""
    receivers: Count | tuple[Count, ...] | dict[Literal["min", "max"], Count] = 3
    """A group's number of receivers: one number, a list, or `{"min": a, "max": b}` for a uniform draw per group and
    drop, with both ends included. R is the largest number that this allows."""

    cell_radius_m: Metres = 500.0
    """The cell's radius in metres. CUs and transmitters are uniform over its area."""
    min_distance_m: Metres = 10.0
    """The least distance in metres from a CU or a transmitter to the base station."""
    group_spread_m: Metres = 50.0
    """The radius in metres of the disc around a transmitter over which its receivers are uniform."""
    placement: Callable[..., Any] | None = None
    """A function in place of the uniform placement, or its name as `module:name`. `placement(rng, scenario)` gets a
    NumPy generator and returns the `Positions` of one drop."""
    site: str | Path | None = None
    """A shipped site (`"munich"`) or a site file. Its nodes take the place of drawn positions, and any gains that it
    has take the place of path loss. If it has positions over time, each drop draws a time."""

    road: Literal["highway", "urban-grid"] | None = None
    """Vehicles in place of a round cell: platoons on a highway, or V2V links on a grid of streets."""
    vehicles: Count | None = None
    """The number of `channels` and of `groups` at once. On the urban grid it is a multiple of 4."""
    grid_base_station: Literal["corner", "centre"] = "corner"
    """Where the base station of the urban grid stands."""

    path_loss: (
        Literal["paper", "macro-d2d", "uma", "umi", "v2v-highway", "v2v-highway-los", "v2v-urban", "v2v-manhattan"]
        | Callable[..., Any]
    ) = "paper"
    """A preset, a function, or its name as `module:name`. `"uma"` and `"umi"` are the 3GPP urban macro and micro
    models, and those that open with `v2v` are for vehicles. `path_loss(distance_m, to_base_station)` maps an array of
    distances, from 1 m, to losses in dB."""
    path_loss_constant_db: Decibels = 15.3
    """The loss in dB at 1 m, in the `"paper"` preset."""
    path_loss_exponent: float = Field(3.6, gt=0, le=10)
    """In the `"paper"` preset, the loss grows by 10 times this many dB per decade of distance."""
    carrier_ghz: float = Field(2.0, ge=0.1, le=100)
    """The carrier frequency in GHz, for the Doppler shift, for the `v2v` presets, and for `"uma"` and `"umi"`, which
    take 2 to 6 GHz. With a preset of TR 37.885 the default is 5.9."""
    street_width_m: float = Field(7.0, ge=3, le=1e6)
    """In `"v2v-urban"` and `"v2v-manhattan"`, two nodes share a street if they are less far apart in x or in y."""
    effective_height_m: float = Field(1.5, gt=0, le=100)
    """The antenna height in `"v2v-manhattan"`. WINNER+ has 0.5; the default is that of the field's usual simulator."""
    antenna_gain_dbi: float = Field(0.0, ge=-50, le=50)
    """The gain of a device's antenna, which counts at each end of a link."""
    bs_antenna_gain_dbi: float = Field(0.0, ge=-50, le=50)
    """The gain of the base station's antenna."""
    shadowing_db: Annotated[float, Field(ge=0, le=30)] | None = None
    """The standard deviation in dB of log-normal shadowing, which is drawn once per drop for each gain. `None` takes 8
    dB, except that `"uma"`, `"umi"` and the `v2v` presets have their own, and a site's gains have 0."""
    shadowing_per_channel: bool = False
    """Whether each channel has its own draw of shadowing."""
    fading: Literal["rayleigh", "rician", "none"] = "rayleigh"
    """The fast fading, of mean power 1, which is drawn for each gain, channel and block."""
    rician_k_db: Decibels = DEFAULT_RICIAN_K_DB
    """Under `"rician"` fading, the power of the steady part over that of the scattered part, in dB."""

    noise_dbm: NoiseDbm = -114.0
    """The noise power per channel in dBm, at the base station and by default at every receiver."""
    rx_noise_dbm: NoiseDbm | tuple[NoiseDbm | tuple[NoiseDbm, ...], ...] | None = None
    """The noise in dBm at the groups' receivers, in place of `noise_dbm`: one number, or a list in which a group's
    entry is a number or one per receiver."""
    bandwidth_hz: float = Field(1e6, ge=1e-3, le=1e15)
    """The bandwidth of one channel, in Hz."""
    cu_max_power_dbm: Powers = 30.0
    """A CU's largest transmit power in dBm: one number or a list."""
    group_max_power_dbm: Powers = 30.0
    """A group's largest transmit power in dBm: one number or a list."""
    cu_min_sinr_db: Sinrs = 5.0
    """A CU's SINR threshold in dB: one value or a list, with `None` for no threshold."""
    cu_min_rate_bps: Rate | tuple[Rate | None, ...] | None = None
    """A CU's threshold as a Shannon rate in bit/s: one value or a list, with `None` for none. It replaces the default
    `cu_min_sinr_db`; if both are given, the stricter holds."""
    group_min_sinr_db: Sinrs = 5.0
    """The SINR threshold in dB of a group's worst receiver: one value or a list, with `None` for no threshold."""
    cu_max_sinr_db: Sinrs = None
    """The SINR in dB beyond which a CU earns nothing more: one value or a list, with `None` for no cap."""
    group_max_sinr_db: Sinrs = None
    """The SINR in dB beyond which a group earns nothing more: one value or a list, with `None` for no cap."""
    cu_weight: Weight | tuple[Weight, ...] = 1.0
    """The factor on a CU's rate in the objective: one number or a list."""
    group_weight: Weight | tuple[Weight, ...] = 1.0
    """The factor on a group's rate in the objective: one number or a list."""
    rate_model: Literal["shannon", "cqi"] = "shannon"
    """A link's rate in bit/s/Hz is log2(1 + SINR), or with `"cqi"` the highest CQI step that its SINR reaches."""
    max_groups_per_channel: Count | None = None
    """The most groups that may share a channel, or `None` for no limit."""
    rate_per_receiver: bool = False
    """Whether a group's rate counts once for each of its receivers."""
    episode_blocks: int = Field(10, ge=1)
    """The number of blocks in an episode, which is one drop."""

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        if isinstance(rates := values.get("cu_min_rate_bps"), list | tuple):
            default_db = cls.model_fields["cu_min_sinr_db"].default
            values = {"cu_min_sinr_db": [default_db if rate is None else None for rate in rates], **values}
        elif rates is not None:
            values = {"cu_min_sinr_db": None, **values}
        if isinstance(span := values.get("receivers"), range) and span.step == 1:
            values = {**values, "receivers": {"min": span.start, "max": span.stop - 1}}
        if str(values.get("fading")).lower() == "jakes":
            raise InputError("Jakes fading is the setting fading_process: jakes, which goes with mobility")
        values = with_function_names(values, _imported)
        if values.get("path_loss") in TR_37885_PRESETS:
            values = {"carrier_ghz": 5.9, **values}
        if (vehicles := values.get("vehicles")) is not None:
            values = {"channels": vehicles, "groups": vehicles, **values}
        if isinstance(values.get("site"), str | Path):
            values = {**_size_of_roles(values["site"]), **values, "site": settled_name(values["site"])}
        return values

    @model_validator(mode="after")
    def _agree(self) -> Self:
        receivers = self.receivers
        if isinstance(receivers, tuple) and len(receivers) != self.groups:
            raise InputError(
                f"receivers lists {len(receivers)} numbers for {self.groups} groups; "
                "give one per group, or a range as {min: 1, max: 5}"
            )
        if isinstance(receivers, dict) and (len(receivers) != 2 or receivers["min"] > receivers["max"]):
            raise InputError(f"receivers cannot be {receivers}: a range needs a min and a max that is no smaller")
        if self.min_distance_m >= self.cell_radius_m:
            raise InputError(f"cell_radius_m must exceed min_distance_m, which is {self.min_distance_m:g}")
        self._check_lists()
        if np.max(_linear(self.cu_min_rate_bps, float, 0.0)) / self.bandwidth_hz > 49:
            raise InputError("cu_min_rate_bps asks for more than 49 bit/s per Hz of bandwidth_hz; lower it")
        if self.path_loss in ("uma", "umi") and not 2 <= self.carrier_ghz <= 6:
            raise InputError(f"path_loss {self.path_loss!r} holds from 2 to 6 GHz; set carrier_ghz in that range")
        if self.path_loss != "paper":
            self.refuse_changed(("path_loss_constant_db", "path_loss_exponent"), "applies to path_loss 'paper' only")
        if self.fading != "rician":
            self.refuse_changed(["rician_k_db"], "applies to fading 'rician' only")
        if self.path_loss not in STREET_PRESETS:
            self.refuse_changed(["street_width_m"], f"applies to path_loss {' and '.join(STREET_PRESETS)} only")
        if self.path_loss != "v2v-manhattan":
            self.refuse_changed(["effective_height_m"], "applies to path_loss 'v2v-manhattan' only")
        self._check_road()
        self.size.check_fits()
        if self.site is not None:
            self._check_site(self.site)
        return self

    def _check_road(self) -> None:
        if self.vehicles is not None and (self.channels, self.groups) != (self.vehicles, self.vehicles):
            raise InputError(f"vehicles is {self.vehicles}, which is the number of channels and of groups; set only it")
        if self.road is not None:
            self.refuse_changed([*_OF_A_ROUND_CELL, "site"], "has no effect on a road")
        if self.road != "urban-grid":
            self.refuse_changed(["grid_base_station"], "applies to road 'urban-grid' only")
        elif self.channels != self.groups or self.groups % 4 or self.receivers != 1:
            raise InputError(
                "the urban grid has a channel and a group for each vehicle: vehicles must be a multiple of 4, "
                "and receivers must be 1"
            )

    def _check_site(self, name: str | Path) -> None:
        site = load_site(name)
        self.refuse_changed(("cell_radius_m", "min_distance_m", "placement"), "has no effect on the nodes of a site")
        if site.gains is not None:
            self.refuse_changed(OF_PROPAGATION, "has no effect on a site that has gains")
        if site.roles is not None or (site.positions_m is None and site.tracks is None):
            self.refuse_changed(["group_spread_m"], "has no effect on a site with fixed roles, or without positions")
        for key, fixed in _size_of_roles(name).items():
            if getattr(self, key) != fixed:
                raise InputError(f"the site's roles fix {key} at {fixed}; use an id and settings that leave it open")
        site.check_holds(*self.size)

    def _check_lists(self) -> None:
        for links, keys in PER_LINK.items():
            for key in keys:
                if isinstance(given := getattr(self, key), tuple) and len(given) != getattr(self, links):
                    raise InputError(
                        f"{key} lists {len(given)} values for {getattr(self, links)} {links}; give one, or one for each"
                    )
        for g, given in enumerate(self.rx_noise_dbm if isinstance(self.rx_noise_dbm, tuple) else ()):
            own = self.receivers[g] if isinstance(self.receivers, tuple) else self.size.slots
            if isinstance(given, tuple) and len(given) not in (own, self.size.slots):
                raise InputError(f"rx_noise_dbm lists {len(given)} values for the {own} receivers of group {g}")

    @property
    def size(self) -> Size:
        """The named tuple `(channels, groups, slots)`, which is C, G and R."""
        given = self.receivers
        most = given if isinstance(given, int) else given["max"] if isinstance(given, dict) else max(given)
        return Size(self.channels, self.groups, most)

    @property
    def rician_k(self) -> float:
        """`rician_k_db` as a linear ratio under `"rician"` fading, and otherwise 0."""
        return db_to_ratio(self.rician_k_db) if self.fading == "rician" else 0.0

    @property
    def limits(self) -> Limits:
        """The limits in linear units. One that is given as a list is an array with no batch axis."""
        sinr_for_rate = _linear(self.cu_min_rate_bps, lambda rate_bps: 2.0 ** (rate_bps / self.bandwidth_hz) - 1, 0.0)
        cu_min_sinr = np.maximum(_linear(self.cu_min_sinr_db, db_to_ratio, 0.0), sinr_for_rate)
        return Limits(
            noise_w=self._noise_w(),
            bandwidth_hz=self.bandwidth_hz,
            cu_max_power_w=_linear(self.cu_max_power_dbm, dbm_to_w),
            group_max_power_w=_linear(self.group_max_power_dbm, dbm_to_w),
            cu_min_sinr=cu_min_sinr if cu_min_sinr.ndim else float(cu_min_sinr),
            group_min_sinr=_linear(self.group_min_sinr_db, db_to_ratio, 0.0),
            max_groups_per_channel=self.max_groups_per_channel or NO_LIMIT,
            rate_per_receiver=self.rate_per_receiver,
        )

    @property
    def utility(self) -> Utility:
        """The weights, the linear SINR caps and the rate model. A list becomes an array with no batch axis."""
        caps = (_linear(cap_db, db_to_ratio, math.inf) for cap_db in (self.cu_max_sinr_db, self.group_max_sinr_db))
        weights = _linear(self.cu_weight, float), _linear(self.group_weight, float)
        utility = Utility._make((*weights, *caps, self.rate_model))
        return utility if array_fields(utility) or utility != PLAIN_RATES else PLAIN_RATES

    def _noise_w(self) -> PerLink:
        given, at_bs_w = self.rx_noise_dbm, dbm_to_w(self.noise_dbm)
        if given is None:
            return at_bs_w
        per_group = given if isinstance(given, tuple) else (given,) * self.groups
        return np.concatenate([[at_bs_w], *(np.resize(_linear(dbm, dbm_to_w), self.size.slots) for dbm in per_group)])


def _size_of_roles(site: str | Path) -> dict[str, Any]:
    """The settings that a site's fixed roles decide."""
    if (roles := load_site(site).roles) is None:
        return {}
    counts = tuple(roles.receiver_counts.tolist())
    return {
        "channels": len(roles.cus),
        "groups": len(counts),
        "receivers": counts if len(set(counts)) > 1 else counts[0],
    }


def _linear(given: Any, convert: Callable[[float], float], none: float = math.nan) -> PerLink:
    """A setting that is one value, or a value per link, with `none` in place of None."""
    if isinstance(given, tuple):
        return np.array([_linear(value, convert, none) for value in given])
    return none if given is None else convert(given)
