"""Flags that several commands share."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError
from d2d_gym.tasks.presets import DEFAULT_ID

POLICY_HELP = (
    "a reference policy, pretrained, a run folder, a checkpoint, module:name or file.py:name; "
    "options follow as :key=value,key=value"
)


def add_env(parser: argparse.ArgumentParser, default: str | None = DEFAULT_ID) -> None:
    parser.add_argument(
        "--env",
        default=default,
        metavar="ID",
        help=f"an id, or MODULE:ID for a task of your own (default: {DEFAULT_ID})",
    )
    parser.add_argument("--settings", metavar="FILE", help="a YAML file of settings")
    add_pairs(parser, "--env-kwargs", help="settings, which override the file's")


def add_pairs(parser: argparse._ActionsContainer, *flags: str, help: str) -> None:
    parser.add_argument(*flags, nargs="+", action="extend", default=[], metavar="KEY:VALUE", help=help)


def pairs(words: Sequence[str]) -> dict[str, Any]:
    """`key:value` words as a dict. Values are read as YAML or `dict(...)`, and never evaluated."""
    from d2d_gym.support.text import parse_literal, parse_value

    values = {}
    for word in words:
        key, colon, value = word.partition(":")
        if not colon or not value:
            raise InputError(f"write key:value with no space, such as groups:10, not {word!r}")
        source = f"the value of {key}"
        values[key] = parse_literal(value, source) if value.startswith("dict(") else parse_value(key, value, source)
    return values


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    from d2d_gym.tasks.presets import merged

    given = {"settings_file": args.settings, **pairs(args.env_kwargs)}
    if getattr(args, "instances", None):
        given["instances"] = args.instances
    return merged(given)


def add_allow_pickle(parser: argparse.ArgumentParser) -> None:
    purpose = "open a zip of Stable-Baselines3 or a run of RL Zoo; this can run any code, so use it on files you trust"
    parser.add_argument("--allow-pickle", action="store_true", help=purpose)


def add_unit(parser: argparse.ArgumentParser) -> None:
    purpose = "of rates in tables and plots: Mbit/s (default), or bit/s/Hz of one channel's bandwidth"
    parser.add_argument("--unit", default="Mbit/s", help=purpose)


def add_latex(parser: argparse.ArgumentParser) -> None:
    purpose = "write the table as LaTeX to FILE, or print it so"
    parser.add_argument("--latex", nargs="?", const="-", metavar="FILE", help=purpose)


def is_picture(path: Path) -> bool:
    """A PDF may be anything, so it counts only if Matplotlib made it."""
    from d2d_gym.support.atomic import starts_with

    return starts_with(b"\x89PNG", b"GIF8")(path) or (
        starts_with(b"%PDF")(path) and b"(Matplotlib" in path.read_bytes()
    )


def check_output(path: str, kind: str, is_of_kind: Callable[[Path], bool], inputs: Iterable[Any]) -> None:
    """Refuse before the work a place that cannot be written, is one of the `inputs`, or holds another kind of file."""
    from d2d_gym.support.atomic import check_replaceable, check_writable

    if any(_same_file(path, given) for given in inputs if isinstance(given, str | Path)):
        raise InputError(f"{path} is an input of this command; write elsewhere")
    check_replaceable(path, kind, is_of_kind)
    check_writable(Path(path).parent, "write elsewhere")


def _same_file(first: str | Path, second: str | Path) -> bool:
    try:
        return Path(first).samefile(Path(second).expanduser())
    except (OSError, RuntimeError, ValueError):  # one of the two does not exist
        return False


def inputs_of(args: argparse.Namespace, settings: dict[str, Any]) -> list[Any]:
    """The files that the flags of `add_env` name."""
    named = settings.get("instances"), settings.get("site"), settings.get("trace")
    return [args.settings, pairs(args.env_kwargs).get("settings_file"), *named]
