"""Commands as the user's shell would take them."""

import shlex
import subprocess
import sys
from collections.abc import Iterable


def command_line(words: Iterable[object]) -> str:
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)
