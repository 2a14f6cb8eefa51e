"""Compile the kernels of every task and policy now, for container images and cluster nodes."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--env", nargs="+", action="extend", metavar="ID", help="only these ids (default: all)")
    parser.add_argument("-j", "--jobs", type=int, metavar="N", help="processes (default: one per core, up to 4)")


def run(args: argparse.Namespace) -> None:
    from .warming import warm

    warm(args.env, args.jobs)
    print("The kernels are compiled and stored.")
