"""Parsing the command line, and turning a user's mistake into one line and exit status 2."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from d2d_gym import __version__
from d2d_gym.errors import InputError, unknown

from . import evaluate, render, reproduce, sample, solve, sweep, train

COMMANDS = {
    module.__name__.rpartition(".")[2]: module for module in (train, evaluate, sample, solve, render, reproduce, sweep)
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _ToStandardError(logging.Handler):
    """Looks `sys.stderr` up each time, so that lines land above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="d2d-gym", description="Channel and power allocation for D2D multicast.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    handler, logs = _ToStandardError(), [logging.getLogger(name) for name in ("d2d_baselines", "d2d_agents", "d2d_cli")]
    for log in logs:
        log.setLevel(logging.INFO)
        log.addHandler(handler)
    try:
        if words and not words[0].startswith("-") and words[0] not in COMMANDS:
            raise unknown("command", words[0], COMMANDS)
        args = _parser().parse_args(words, argparse.Namespace(words=words))
        status = COMMANDS[args.command].run(args) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"d2d-gym: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("d2d-gym: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        for log in logs:
            log.removeHandler(handler)
