"""The base of all settings: frozen, checked, and clear about mistakes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, spelt, unknown
from .text import read_yaml


class Validated(BaseModel):
    """Settings by keyword. A misspelt key or an impossible value raises a one-line InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        fields, known = type(self).model_fields, self.known_keys()
        for key, value in values.items():
            if key not in known:
                raise unknown("setting", key, known)
            if isinstance(value, np.generic | np.ndarray):
                values[key] = value.tolist()
            if isinstance(value, str) and key in fields:
                values[key] = spelt(value, _choices(fields[key].annotation)) or value
            if key in fields and _holds_switch(values[key]) and not _takes_switch(fields[key].annotation, value):
                raise InputError(f"setting {key} cannot be {value!r:.60}: it is not a switch")
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _one_line(error, values) from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Settings that were pickled before a key existed have its default."""
        defaults = {key: field.default for key, field in type(self).model_fields.items()}
        private = {key: attribute.default for key, attribute in self.__private_attributes__.items()}
        private |= state.get("__pydantic_private__") or {}
        super().__setstate__(
            state | {"__dict__": defaults | state["__dict__"], "__pydantic_private__": private or None}
        )

    def refuse_changed(self, keys: Iterable[str], reason: str) -> None:
        """For settings that would have no effect: raise if any of `keys` is not at its default."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"{key} {reason}; remove one of the two")

    @classmethod
    def known_keys(cls) -> list[str]:
        """The names of the settings."""
        return list(cls.model_fields)

    @classmethod
    def from_yaml(cls, path: str | Path, **overrides: Any) -> Self:
        """Read settings from a file.

        Args:
            path: A YAML file of `key: value` lines.
            **overrides: Settings that replace those of the file.
        """
        return cls(**{**read_yaml(path), **overrides})


def _holds_switch(value: Any, depth: int = 2) -> bool:
    if isinstance(value, list | tuple):
        return depth > 0 and any(_holds_switch(item, depth - 1) for item in value)
    return isinstance(value, bool)


def _takes_switch(annotation: Any, value: Any) -> bool:
    return "bool" in str(annotation) or (not isinstance(value, bool) and "float" not in str(annotation))


def _choices(annotation: Any) -> list[str]:
    """The words that a field of this type takes."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _choices(inner)]


def _one_line(error: ValidationError, values: dict[str, Any]) -> InputError:
    problems = error.errors()
    first = problems[0]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return cause
    key = str(first["loc"][0])
    if first["type"] == "missing":
        return InputError(f"setting {'.'.join(map(str, first['loc']))} is missing")
    messages = [problem["msg"] for problem in problems if problem["loc"][0] == key]
    wanted = [message.removeprefix("Input ").removesuffix(", unable to interpret input") for message in messages]
    return InputError(f"setting {key} cannot be {values.get(key)!r:.60}: it {', or '.join(dict.fromkeys(wanted))}")
