"""Flags that several commands share."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError

DEFAULT_ENV = "D2DMulticast-v0"
POLICY_HELP = (
    "a reference policy (options as name:key=value,key=value), pretrained, a run folder, a checkpoint, or module:Class"
)


def add_env(parser: argparse.ArgumentParser, default: str | None = DEFAULT_ENV) -> None:
    parser.add_argument("--env", default=default, metavar="ID", help=f"the environment (default: {DEFAULT_ENV})")
    parser.add_argument("--settings", metavar="FILE", help="a YAML file of settings")
    add_pairs(parser, "--env-kwargs", help="settings, which override the file's")


def add_pairs(parser: argparse.ArgumentParser, *flags: str, help: str) -> None:
    parser.add_argument(*flags, nargs="+", action="extend", default=[], metavar="KEY:VALUE", help=help)


def pairs(words: Sequence[str]) -> dict[str, Any]:
    """`key:value` words as a dict. Values are read as YAML, never as Python."""
    from d2d_gym.text import parse_yaml

    values = {}
    for word in words:
        key, colon, value = word.partition(":")
        if not colon or not value:
            raise InputError(f"write key:value with no space, such as groups:10, not {word!r}")
        if value.startswith("{"):  # YAML wants a space after each colon, which a shell would split at
            value = re.sub(r":(?=\S)", ": ", value)
        values[key] = parse_yaml(value, f"the value of {key}")
    return values


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    from d2d_gym.envs.catalogue import merged

    given = {"settings_file": args.settings, **pairs(args.env_kwargs)}
    if getattr(args, "instances", None):
        given["instances"] = args.instances
    return merged(given)


def check_output(path: str | None) -> None:
    """Refuse a place that cannot be written before the work, and not after it."""
    if path is not None and Path(path).is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if path is not None and any(parent.is_file() for parent in Path(path).parents):
        raise InputError(f"cannot write {path}: one of its folders is a file")
