"""Redraw the paper's Figures 3 to 9 and test what it says about them."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="where the figures and tables go")
    parser.add_argument(
        "--figure", nargs="+", action="extend", metavar="N", help="3 to 9, thresholds or corner-gap (default: all)"
    )
    parser.add_argument("--drops", type=int, default=500, metavar="N", help="drops per point (default: 500)")


def run(args: argparse.Namespace) -> None:
    from d2d_baselines.reproduction import reproduce
    from d2d_gym.support.progress import progress_of

    with progress_of("Reproducing") as progress:
        job = progress.add("starting", 1)
        report = reproduce(
            args.output, args.figure, args.drops, lambda name, done, total: progress.report(job, done, total, name)
        )
    print(report.markdown(), end="")
    print(f"Wrote the figures and tables to {args.output}", file=sys.stderr)
