"""The units in which tables and plots show a rate."""

from typing import NamedTuple

from ..errors import known_name

UNITS = ("Mbit/s", "bit/s/Hz")


class RateUnit(NamedTuple):
    label: str
    bps: float
    decimals: int

    @property
    def of_a_link(self) -> "RateUnit":
        """With the decimals that the rate of one link needs."""
        return self._replace(decimals=2)

    def text(self, mean_bps: float | None, half_bps: float | None = None, sign: str = "") -> str:
        """A mean, and half its interval."""
        if mean_bps is None:
            return ""
        digits = f".{self.decimals}f" if mean_bps == 0 or abs(mean_bps) >= self.bps else f".{self.decimals + 1}g"
        return f"{mean_bps / self.bps:{sign}{digits}}" + (
            "" if half_bps is None else f" ± {half_bps / self.bps:{digits}}"
        )


MBPS = RateUnit("Mbit/s", 1e6, 1)


def known_unit(name: str) -> str:
    return known_name("unit", name, UNITS)


def rate_unit(name: str, bandwidth_hz: float) -> RateUnit:
    """bit/s/Hz is over the bandwidth of one channel, so that a link has log2(1 + SINR)."""
    label = known_unit(name)
    return MBPS if label == MBPS.label else RateUnit(label, bandwidth_hz, 2)
