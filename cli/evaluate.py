"""Score policies on the same held-out drops."""

import argparse
from pathlib import Path

from .flags import POLICY_HELP, add_allow_pickle, add_env, check_output, inputs_of, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env(parser)
    add = parser.add_argument
    add("--policy", nargs="+", action="extend", required=True, metavar="NAME", help=POLICY_HELP)
    add("--instances", metavar="FILE", help="score on the instances of this file instead of on drawn drops")
    add("--drops", type=int, metavar="N", help="default: 500, or all of the file")
    add("--blocks", type=int, metavar="N", help="per drop (default: 1, or the episode where blocks interact)")
    add("--seed", type=int, default=0, help="which set of held-out drops (default: 0)")
    add("--share-of", metavar="NAME", help="also show each policy as a share of this one, such as optimal or search")
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--csv", nargs="?", const="-", metavar="FILE", help="write CSV to FILE, or print it instead of the table")
    add_allow_pickle(parser)


def _is_csv(path: Path) -> bool:
    from d2d_gym.support.atomic import starts_with

    return path.suffix.lower() == ".csv" or starts_with(b"policy,")(path)


def run(args: argparse.Namespace) -> None:
    from d2d_baselines import evaluate
    from d2d_gym.errors import InputError, unknown
    from d2d_gym.support.atomic import write_text
    from d2d_gym.tasks.settings import TaskSettings

    from .policies import files_read, resolve

    if args.json and args.csv == "-":
        raise InputError("--json and --csv cannot both print; give --csv a file")
    settings = settings_of(args)
    if args.csv not in (None, "-"):
        inputs = [*inputs_of(args, settings), *(path for text in args.policy for path in files_read(text))]
        check_output(args.csv, "a CSV file", _is_csv, inputs)
    options = {key: getattr(args, key) for key in ("drops", "seed", "blocks", "share_of")}
    for key in settings.keys() & {*options, "progress", "policies", "env_id"}:
        raise unknown("setting", key, TaskSettings.known_keys())
    policies = {text: resolve(text, args.allow_pickle) for text in args.policy}
    report = evaluate(policies, args.env, progress=True, **options, **settings)
    if args.csv == "-":
        print(report.to_csv(), end="")
        return
    try:
        print(report.to_json() if args.json else report)
    finally:  # either output may fail, and must not take the other with it
        if args.csv:
            write_text(args.csv, report.to_csv())
