"""JSON: an object, or a list of objects."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..text import read_text
from .values import keys_of, make_instance

MAX_JSON_BYTES = 200_000_000
"""A gain takes two bytes or more, so this also keeps a file within MAX_BATCH_GAINS."""


def read(path: Path) -> list[Instance]:
    content = _parsed(read_text(path, MAX_JSON_BYTES, errors="replace"))  # only notes may hold text
    if isinstance(content, dict):
        return [make_instance(**content)]
    if not isinstance(content, list) or not content or not all(isinstance(keys, dict) for keys in content):
        raise InputError("it holds no instances; give an object with the keys of an instance, or a list of them")
    instances = []
    for number, keys in enumerate(content):
        try:
            instances.append(make_instance(**keys))
        except InputError as error:
            raise InputError(f"instance {number}: {error}") from None
    return instances


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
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


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = dict(pairs)
    if len(keys) < len(pairs):
        raise InputError(f"key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice; remove one")
    return keys


def write(file: BinaryIO, instance: Instance) -> None:
    """A list with one object per line."""
    for row in range(len(instance)):
        keys = keys_of(instance[row])
        plain = {key: value[0].tolist() if isinstance(value, np.ndarray) else value for key, value in keys.items()}
        file.write((b",\n" if row else b"[\n") + json.dumps(plain).encode())
        if row == len(instance) - 1:
            file.write(b"\n]\n")
        if file.tell() > MAX_JSON_BYTES:
            raise InputError(f"these instances pass the limit of {MAX_JSON_BYTES:,} bytes for JSON; write .npz")
