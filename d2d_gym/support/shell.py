"""Commands as the user's shell would take them."""

import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path


def flag_words(flag: str, value: str) -> list[str]:
    """A flag and its value, joined if the value would else be taken for a flag."""
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def path_word(path: Path) -> str:
    """A path that will not be taken for a flag, or for a home folder."""
    return f"./{path}" if str(path).startswith(("-", "~")) else str(path)


def command_line(words: Iterable[object]) -> str:
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)
