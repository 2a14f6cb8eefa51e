"""How words such as "above", "saturates" and "close" are tested on measured curves.

A difference counts if its paired 95% interval excludes zero. Each rule makes one check per scheme, or per pair of
schemes and point.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from d2d_gym.evaluation.scores import half_width

from .curves import Curves
from .schemes import Plotted

CLOSE = 0.05
"""Two rates are close if they differ by less than this share."""
PLATEAU = 0.5
"""A stretch is a plateau if its slope is less than this share of the slope before it."""
UNSHARED = 0.1
"""Channels are unshared if fewer groups than this are on, on average."""
EVERYWHERE = slice(None)


class Finding(NamedTuple):
    checks: list[bool]
    measured: str

    @property
    def verdict(self) -> str:
        return "holds" if all(self.checks) else "holds in part" if any(self.checks) else "does not hold"


def _positive(differences: np.ndarray) -> np.ndarray:
    return differences.mean(axis=-1) > half_width(differences)


def _change(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return new.mean(axis=-1) / old.mean(axis=-1) - 1


def _span(shares: Iterable[float]) -> str:
    ordered = sorted(shares)
    return " to ".join(dict.fromkeys(f"{share:+.1%}" for share in (ordered[0], ordered[-1])))


def _slope(curves: Curves, scheme: Plotted, start: int, stop: int) -> np.ndarray:
    rates = curves.of(scheme)
    return (rates[stop] - rates[start]) / (curves.values[stop] - curves.values[start])


def _climbs(rates: np.ndarray) -> bool:
    """The end lies above the start, and no step goes down."""
    return bool(_positive(rates[-1] - rates[0]) and not _positive(-np.diff(rates, axis=0)).any())


def _end_to_end(curves: Curves, schemes: Sequence[Plotted]) -> str:
    return f"{_span(float(_change(curves.of(s)[-1], curves.of(s)[0])) for s in schemes)} end to end"


def above(curves: Curves, higher: Sequence[Plotted], lower: Sequence[Plotted], where: slice = EVERYWHERE) -> Finding:
    pairs = [(curves.of(one)[where], curves.of(other)[where]) for one in higher for other in lower]
    checks = [bool(check) for one, other in pairs for check in _positive(one - other)]
    return Finding(checks, f"lead {_span(share for one, other in pairs for share in _change(one, other))}")


def close(curves: Curves, one: Plotted, other: Plotted, where: slice = EVERYWHERE) -> Finding:
    shares = _change(curves.of(one)[where], curves.of(other)[where])
    return Finding([bool(abs(share) < CLOSE) for share in shares], f"difference {_span(shares)}")


def gap_narrows(curves: Curves, one: Plotted, other: Plotted) -> Finding:
    first, last = (curves.of(one) - curves.of(other))[[0, -1]]
    narrows = _positive(first * np.sign(first.mean()) - last * np.sign(last.mean()))
    return Finding([bool(narrows)], f"from {first.mean() / 1e6:+.1f} to {last.mean() / 1e6:+.1f} Mbit/s")


def rises(curves: Curves, schemes: Sequence[Plotted]) -> Finding:
    return Finding([_climbs(curves.of(scheme)) for scheme in schemes], _end_to_end(curves, schemes))


def falls(curves: Curves, schemes: Sequence[Plotted]) -> Finding:
    return Finding([_climbs(-curves.of(scheme)) for scheme in schemes], _end_to_end(curves, schemes))


def rises_sublinearly(curves: Curves, schemes: Sequence[Plotted]) -> Finding:
    """It rises, and less steeply after the middle of the range than before."""
    middle = curves.at(curves.values[-1] / 2)
    checks = [
        _climbs(curves.of(s)) and bool(_positive(_slope(curves, s, 0, middle) - _slope(curves, s, middle, -1)))
        for s in schemes
    ]
    return Finding(checks, _end_to_end(curves, schemes))


def saturates(curves: Curves, schemes: Sequence[Plotted]) -> Finding:
    """It rises, and the rate at the end of the range is close to that at half of it."""
    end = curves.values[-1]
    shares = [float(_change(curves.of(s)[-1], curves.of(s)[curves.at(end / 2)])) for s in schemes]
    checks = [_climbs(curves.of(s)) and abs(share) < CLOSE for s, share in zip(schemes, shares, strict=True)]
    return Finding(checks, f"{_span(shares)} from {end / 2:g} to {end:g}")


def plateau(curves: Curves, schemes: Sequence[Plotted], start: float, stop: float) -> Finding:
    """It falls up to `start`, and much less steeply from there to `stop`."""
    first, last = curves.at(start), curves.at(stop)
    slopes = [(_slope(curves, s, 0, first), _slope(curves, s, first, last)) for s in schemes]
    checks = [bool(_positive(-early) and abs(late.mean()) < -PLATEAU * early.mean()) for early, late in slopes]
    text = "; ".join(
        f"{s.label} {early.mean() / 1e6:+.2f} then {late.mean() / 1e6:+.2f}"
        for s, (early, late) in zip(schemes, slopes, strict=True)
    )
    return Finding(checks, f"{text} Mbit/s per dB")


def peaks(curves: Curves, schemes: Sequence[Plotted], value: float | None = None) -> Finding:
    """The highest point lies above both ends, and at `value` if one is given."""
    checks, parts = [], []
    for scheme in schemes:
        rates = curves.of(scheme)
        top = rates.mean(axis=1).argmax()
        checks.append(bool(_positive(rates[top] - rates[[0, -1]]).all() and value in (None, curves.values[top])))
        other = len(rates) - 1 if value is None else curves.at(value)
        lead = f"{_change(rates[top], rates[other]):+.1%} over {curves.values[other]:g}"
        parts.append(f"{scheme.label} peaks at {curves.values[top]:g} ({lead})")
    return Finding(checks, "; ".join(parts))


def unshared(curves: Curves, schemes: Sequence[Plotted]) -> Finding:
    on = [float(curves.of(scheme, "groups_on")[-1].mean()) for scheme in schemes]
    return Finding([count < UNSHARED for count in on], f"up to {max(on):.2f} groups on at {curves.values[-1]:g}")
