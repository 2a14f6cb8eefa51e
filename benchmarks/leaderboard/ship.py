"""Make agents/pretrained.zip from a run folder: `python -m benchmarks.leaderboard.ship FOLDER`."""

import argparse
from dataclasses import replace

from d2d_agents.checkpoint import Checkpoint
from d2d_agents.loading import PRETRAINED, find_checkpoint

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    replace(Checkpoint.read(find_checkpoint(parser.parse_args().folder)), training_state=None).write(PRETRAINED)
