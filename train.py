"""The same as `d2d-gym train`."""

import sys

from d2d_cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
