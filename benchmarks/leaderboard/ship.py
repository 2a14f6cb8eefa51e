"""Make a shipped agent from a run folder: `python -m benchmarks.leaderboard.ship NAME FOLDER`."""

import argparse
import re
from dataclasses import replace

from d2d_agents.loading import find_checkpoint
from d2d_agents.released.shipped import file_of
from d2d_agents.runs.checkpoint import Checkpoint

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="with a new version, such as pretrained-v3: a released name keeps its weights")
    parser.add_argument("folder")
    args = parser.parse_args()
    if (path := file_of(args.name)).exists():
        parser.error(f"{path} exists")
    trained = Checkpoint.read(find_checkpoint(args.folder))
    without_folder = re.sub(r" -f ('[^']*'|\S+)", "", trained.command)
    replace(trained, training_state=None, command=without_folder).write(path)
