"""The `name:key=value,key=value` in which a policy is written."""

import re
from typing import Any

from d2d_gym.support.text import parse_value

_KEY = r"(?=\s*\w+\s*=)"


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """The name and its options. They begin at the first `:key=`, so the name may hold a drive or `module:name`."""
    name, *listed = re.split(f":{_KEY}", text, maxsplit=1)
    options = {}
    for item in re.split(f",+{_KEY}", listed[0].rstrip(",")) if listed else ():
        key, _, value = (part.strip() for part in item.partition("="))
        options[key] = parse_value(key, value, f"option {key}")
    return name.removesuffix(":"), options
