"""How long commands take with an empty cache of kernels, and again with the cache that they left."""

import os
import subprocess
import sys
import tempfile
import time

from d2d_gym.support.tables import markdown_table

COMMANDS = (
    "--help",
    "evaluate --policy ia-stim",
    "evaluate --env D2DMulticastSmall-v0 --policy search pretrained optimal --drops 2",
    "train --env D2DMulticast-v0 --seed 0",
    "warm",
)


def _seconds(command: str, folder: str) -> str:
    start, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
    words = [sys.executable, "-m", "d2d_cli", *command.split()]
    subprocess.run(words, check=True, capture_output=True, cwd=folder, env=variables)
    return f"{time.perf_counter() - start:.1f}"


def report(_: int) -> str:
    rows = []
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            first, later = _seconds(command, folder), _seconds(command, folder)
        rows.append({"d2d-gym": command, "First run (s)": first, "Later (s)": later})
    return markdown_table(rows)
