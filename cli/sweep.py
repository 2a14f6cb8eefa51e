"""Run a grid of settings, policies or algorithms, and seeds from one YAML file."""

import argparse
import sys
from pathlib import Path

from .flags import add_unit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the sweep, in YAML")
    add("-o", "--output", metavar="FOLDER", help="where results go (default: logs/sweeps/ and the file's name)")
    add("-j", "--jobs", type=int, metavar="N", help="trials at a time (default: one per core)")
    add("--ray", nargs="?", const="local", metavar="ADDRESS", help="run on Ray: a local one, or the cluster at ADDRESS")
    add("--dry-run", action="store_true", help="check the file and list its trials, but run none")
    add_unit(parser)


def run(args: argparse.Namespace) -> int:
    from .sweeps import run_sweep
    from .sweeps.planning import plan_sweep

    if args.dry_run:
        print(*plan_sweep(args.file), sep="\n")
        return 0
    folder = Path(args.output or Path("logs", "sweeps", Path(args.file).stem))
    result = run_sweep(args.file, folder, jobs=args.jobs, ray=args.ray, progress=True, unit=args.unit)
    print(result.table)
    print(f"Wrote results.csv, summary.tex, the score files and the plots to {folder}", file=sys.stderr)
    if result.failed:
        print(f"Trials that failed: {result.failed}; see {folder / 'failures.txt'}", file=sys.stderr)
    return 1 if result.failed else 0
