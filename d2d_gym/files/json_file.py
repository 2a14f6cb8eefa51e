"""JSON: an object, or a list of objects."""

import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError, blaming
from ..problem.instance import Instance
from ..support.text import read_text, without_repeats
from .keys import NoInstancesError
from .values import instance_of_keys, keys_of

MAX_JSON_BYTES = 200_000_000
"""A gain takes two bytes or more, so this also keeps a file within MAX_BATCH_GAINS."""


def read(path: Path) -> list[Instance]:
    content = content_of(path)
    if isinstance(content, dict):
        return [instance_of_keys(content)]
    if isinstance(content, list) and content and isinstance(content[0], list):
        raise NoInstancesError("it holds no instances, but a bare array")
    if not isinstance(content, list) or not content or not all(isinstance(keys, dict) for keys in content):
        raise InputError("it holds no instances; give an object with the keys of an instance, or a list of them")
    instances = []
    for number, keys in enumerate(content):
        with blaming(f"instance {number}"):
            instances.append(instance_of_keys(keys))
    return instances


def content_of(path: Path) -> Any:
    text = read_text(path, MAX_JSON_BYTES, errors="replace")  # no text that matters is beyond ASCII
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20]
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}, near {near!r}: {error.msg}; correct it "
            "(JSON has straight double quotes, and no comments or trailing commas)"
        ) from None
    except (ValueError, RecursionError):
        raise InputError("it holds a number of thousands of digits, or lists nested too deep; correct it") from None


def _line(instance: Instance) -> bytes:
    keys = keys_of(instance)
    plain = {key: _listed(value[0]) if isinstance(value, np.ndarray) else value for key, value in keys.items()}
    return json.dumps(plain).encode()


def _listed(values: np.ndarray) -> Any:
    """JSON has no infinity, so a link with no threshold or no cap gets null."""
    infinite = np.isinf(values)
    return (np.where(infinite, np.array(None), values) if infinite.any() else values).tolist()


def _too_large() -> InputError:
    return InputError(f"these instances pass the limit of {MAX_JSON_BYTES:,} bytes for JSON; write .npz")


def check_room(example: Instance, count: int) -> None:
    """From the length of a few lines. `write` settles the cases that are too close to call."""
    rows = np.unique(np.linspace(0, len(example) - 1, min(8, 1 + 100_000 // example.size.gains), dtype=int))
    if count * min(len(_line(example[row])) for row in rows) > 1.01 * MAX_JSON_BYTES:
        raise _too_large()


def write(file: BinaryIO, instance: Instance) -> None:
    """A list with one object per line."""
    for row in range(len(instance)):
        file.write((b",\n" if row else b"[\n") + _line(instance[row]))
        if row == len(instance) - 1:
            file.write(b"\n]\n")
        if file.tell() > MAX_JSON_BYTES:
            raise _too_large()
