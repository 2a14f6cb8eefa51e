"""The several outputs of one command: all checked before the work, and none lost when another fails."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError
from d2d_gym.evaluation.rate_unit import MBPS
from d2d_gym.evaluation.table_files import check_table_suffix, holds_results
from d2d_gym.support.atomic import starts_with, write_text
from d2d_gym.support.tables import LATEX_OPENING

from .flags import check_output, is_picture

PRINTED = "-"

log = logging.getLogger(__name__)


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv" or starts_with(b"policy,")(path)


_KINDS: dict[str, tuple[str, Callable[[Path], bool]]] = {
    "--csv": ("a CSV file", _is_csv),
    "--latex": ("a table that d2d-gym wrote", starts_with(LATEX_OPENING.encode())),
    **dict.fromkeys(("-o", "--per-drop"), ("a file of results", holds_results)),
    **dict.fromkeys(("--sinr-cdf", "--rate-cdf"), ("a picture", is_picture)),
}


def check_outputs(paths: Mapping[str, str | None], inputs: Iterable[Any], unit: str) -> None:
    """`paths` has each flag's file, PRINTED, or None."""
    if len(printing := [flag for flag, path in paths.items() if path == PRINTED]) > 1:
        raise InputError(f"{printing[0]} and {printing[1]} cannot both print; give {printing[1]} a file")
    if unit != MBPS.label and printing and not (paths.get("--latex") or paths.get("--rate-cdf")):
        log.warning("Warning: --unit applies to tables and plots; %s has rates in bit/s", printing[0])
    taken: dict[Path, str] = {}
    for flag, path in paths.items():
        if path is None or (path == PRINTED and flag in ("--json", "--csv", "--latex")):
            continue
        if flag in ("-o", "--per-drop"):
            check_table_suffix(path)
        elif flag.endswith("-cdf"):
            from d2d_gym.pictures.journal import check_figure_suffix

            check_figure_suffix(path)
        if (other := taken.setdefault(Path(path).resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} both name {path}; give each its own file")
        check_output(path, *_KINDS[flag], inputs)


def deliver(paths: Mapping[str, str | None], table: str, makers: Mapping[str, Callable[[str], str | None]]) -> None:
    """Each flag's maker writes to its path, or returns the text for it. The PRINTED text, or else `table`, is shown."""

    def write(flag: str, path: str) -> None:
        if (text := makers[flag](path)) is not None:
            write_text(path, text)

    with ExitStack() as later:
        for flag, path in paths.items():
            if path == PRINTED:
                table = str(makers[flag](path))
            elif path is not None:
                later.callback(write, flag, path)
        print(table.rstrip("\n"))
