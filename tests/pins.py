"""Records of what a release does: storing one, comparing with it, and hashing it."""

import argparse
import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

FIXTURES = Path(__file__).parent / "fixtures"
MOST_NUMBERS = 1009
"""A longer series is stored as this many sums. It is a prime, so that no axis of an array lines up with it."""
MAY_GROW = re.compile("/(info|scores)/")


class Stored(NamedTuple):
    """One series as a file holds it."""

    form: dict
    numbers: np.ndarray


class Record:
    """The results of a run of calls, as one series of values for each key, such as `step/info/cu_rate_bps`."""

    def __init__(self):
        self.series = defaultdict(list)
        self._calls = 0

    def add(self, name, **results):
        """Note the results of one call. Dicts are taken apart by key, and lists and object arrays by entry."""
        self._add(name, results)
        self._calls += 1

    def _add(self, key, value):
        if isinstance(value, Mapping):
            for name, part in value.items():
                self._add(f"{key}/{name}", part)
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            for part in value:
                self._add(key, part)
        else:
            self.series[key].append((self._calls, value))

    def form(self, key):
        """The part of a series that is the same on every processor: its calls, types, shapes and any text."""
        calls, values = zip(*self.series[key], strict=True)
        return {"calls": list(dict.fromkeys(calls)), "kinds": list(dict.fromkeys(map(_kind, values)))}

    def numbers(self, key):
        """Every number of a series, in order."""
        parts = [np.ravel(value) for _, value in self.series[key] if not isinstance(value, str | None)]
        return np.concatenate([[], *parts], dtype=np.float64)

    def sha256(self, keys):
        """A hash of every bit of these series."""
        digest = hashlib.sha256()
        for key in sorted(keys):
            digest.update(json.dumps([key, self.form(key)]).encode())
            digest.update(self.numbers(key).tobytes())
        return digest.hexdigest()


def _kind(value):
    if isinstance(value, str | None):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{list(value.shape)}"
    return f"{type(value).__module__}.{type(value).__name__}"


def _folded(numbers):
    """At most MOST_NUMBERS sums, to which every number adds."""
    return np.bincount(np.arange(numbers.size) % MOST_NUMBERS, numbers).astype(np.float32)


def store(record, path):
    """Write a record to a file that does not exist yet."""
    numbers = {key: _folded(record.numbers(key)) for key in record.series}
    forms = {key: [record.form(key), part.size] for key, part in numbers.items()}
    with path.open("xb") as file:
        np.savez_compressed(file, forms=json.dumps(forms).encode(), numbers=np.concatenate(list(numbers.values())))


def load(path):
    """Each stored series, by key."""
    with np.load(path) as file:
        forms = json.loads(file["forms"].item())
        parts = np.split(file["numbers"], np.cumsum([size for _, size in forms.values()])[:-1])
    return {key: Stored(form, part) for (key, (form, _)), part in zip(forms.items(), parts, strict=True)}


def assert_as_stored(record, path, tolerance, wrong=()):
    """Each number may differ by `tolerance` times its own size plus the mean size in its series.

    The record may have keys of `info` and measures of a report that the file lacks, and no other new key. The keys
    in `wrong` are those for which the release gave a wrong result.
    """
    stored = load(path)
    assert {key for key in record.series if key in stored or not MAY_GROW.search(key)} == set(stored)
    for key, (form, numbers) in stored.items():
        assert record.form(key) == form, key
        if key in wrong:
            continue
        sizes = np.abs(numbers[np.isfinite(numbers)])
        floor = tolerance * sizes.mean() if sizes.size else 0
        np.testing.assert_allclose(_folded(record.numbers(key)), numbers, tolerance, floor, err_msg=key)


def main(description, folder, names, record_of):
    """The command line of a file of cases."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "job",
        choices=["store", "hash"],
        help="store each case that has no file yet; or print a hash of each, to compare two checkouts on one machine",
    )
    job = parser.parse_args().job
    for name in names:
        path = folder / f"{name}.npz"
        if job == "hash":  # of the stored keys, since a later release may add to `info`
            print(record_of(name).sha256(load(path)), name, flush=True)
        elif not path.exists():
            store(record_of(name), path)
