"""Parsing the command line, and turning a user's mistake into one line and exit status 2."""

import argparse
import errno
import io
import logging
import os
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from d2d_gym import __version__
from d2d_gym.errors import InputError, known_name
from d2d_gym.support.interrupts import sigterm_as_ctrl_c

from . import evaluate, import_, render, reproduce, sample, solve, sweep, train, warm
from .help_text import epilog

COMMANDS = {
    module.__name__.rpartition(".")[2].rstrip("_"): module
    for module in (train, evaluate, import_, sample, solve, render, reproduce, sweep, warm)
}
_PACKAGES = ("d2d_gym", "d2d_baselines", "d2d_agents", "d2d_cli")
_WRITE_ERRORS = ("ENOSPC", "EDQUOT", "EFBIG", "EROFS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


class _ToStandardError(logging.Handler):
    """Looks `sys.stderr` up each time, so that lines land above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    shared: dict[str, Any] = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
    purpose = "Channel and power allocation for D2D multicast."
    parser = _Parser(prog="d2d-gym", description=purpose, epilog=epilog(), **shared)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        description = textwrap.fill(module.__doc__ or "", 79)
        command = commands.add_parser(name, help=module.__doc__, description=description, **shared)
        module.add_arguments(command)
        command.epilog = epilog(name, command.format_usage())
    return parser


@contextmanager
def _logs_on_standard_error() -> Iterator[None]:
    handler, logs = _ToStandardError(), [logging.getLogger(name) for name in _PACKAGES]
    for log in logs:
        log.setLevel(logging.INFO)
        log.addHandler(handler)
    try:
        yield
    finally:
        for log in logs:
            log.removeHandler(handler)


@contextmanager
def _quiet_writer_threads() -> Iterator[None]:
    """TensorBoard writes in a thread, and hands a failure on to its next caller, who reports it."""
    before = threading.excepthook
    threading.excepthook = lambda failure: None if _is_failed_write(failure.exc_value) else before(failure)
    try:
        yield
    finally:
        threading.excepthook = before


def _is_failed_write(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _WRITE_ERRORS


def _drop_standard_output() -> None:
    """Python would try again at exit to write what is left, and report the failure itself."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(words: list[str]) -> int:
    if words and not words[0].startswith("-"):
        words[0] = known_name("command", words[0], COMMANDS)
    args = _parser().parse_args(words, argparse.Namespace(words=words))
    status = COMMANDS[args.command].run(args) or 0
    sys.stdout.flush()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one `d2d-gym` command, given as its words, and return its exit status. None takes `sys.argv`."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it has a code page with no Θ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _logs_on_standard_error(), _quiet_writer_threads(), sigterm_as_ctrl_c():
            return _run(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print(f"d2d-gym: {' '.join(line.strip() for line in str(error).splitlines())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("d2d-gym: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        _drop_standard_output()
        return 141
    except OSError as error:
        if not _is_failed_write(error):
            raise
        _drop_standard_output()
        print(f"d2d-gym: cannot write {error.filename or 'its output'}: {error.strerror}", file=sys.stderr)
        return 2
