"""Three ranges of seeds that never meet: for training, for choices made while training, and for reported scores."""

from numbers import Integral

from ..errors import InputError

MAX_SEED = 2**32
MAX_DROPS = 2**24


def _seeds(band: int, seed: int, count: int) -> range:
    if not isinstance(seed, Integral) or not 0 <= seed < MAX_SEED:
        raise InputError(f"the seed must be a whole number from 0 to {MAX_SEED - 1}, not {seed!r}")
    if not isinstance(count, Integral) or not 1 <= count <= MAX_DROPS:
        raise InputError(f"the number of drops must be a whole number from 1 to {MAX_DROPS}, not {count!r}")
    first = (band * MAX_SEED + int(seed)) * MAX_DROPS
    return range(first, first + int(count))


def training_seeds(seed: int, count: int) -> range:
    return _seeds(1, seed, count)


def validation_seeds(count: int) -> range:
    """Drops for learning curves, for picking the best checkpoint and for tuning baselines."""
    return _seeds(2, 0, count)


def held_out_seeds(seed: int, count: int) -> range:
    """The drops that `evaluate` scores. They lie past 2^57, far from any seed typed into a training script."""
    return _seeds(3, seed, count)
