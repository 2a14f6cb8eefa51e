"""From a file's values to linear power gains."""

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ..numbers import MAX_GAIN
from .notation import Quantity

_IN_DB = ("db", "loss-db", "received-dbm")


def quantity_in(unit: str) -> Quantity:
    return Quantity(may_pass_1000=unit not in _IN_DB, may_be_complex=unit == "amplitude")


def linear_gains(
    values: np.ndarray, unit: str, tx_power_dbm: float | np.ndarray | None, where: Callable[[int], str]
) -> np.ndarray:
    """NaN stays NaN. `where(i)` names the place of `values.flat[i]`."""
    if values.dtype.kind == "c" and unit != "amplitude":
        raise InputError("it holds complex numbers, which need --unit amplitude")
    values = values.astype(complex if values.dtype.kind == "c" else float)
    with np.errstate(over="ignore", invalid="ignore"):
        if unit == "amplitude":
            gains = np.abs(values) ** 2
        elif unit == "received-dbm":
            gains = 10 ** ((values - tx_power_dbm) / 10)
        else:
            gains = values if unit == "linear" else 10 ** (values / (10 if unit == "db" else -10))
    if (bad := (gains < 0) | (gains > MAX_GAIN)).any():
        first = int(bad.argmax())
        cause = "is negative" if gains.flat[first] < 0 else "passes +100 dB"
        raise InputError(
            f"{where(first)} holds {values.flat[first]:g}, which as a gain {cause}; is --unit {unit} right?"
        )
    return gains
