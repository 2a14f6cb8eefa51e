"""Score policies on the same held-out drops."""

import argparse

from .flags import POLICY_HELP, add_env, check_output, settings_of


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


def run(args: argparse.Namespace) -> None:
    from d2d_baselines import evaluate
    from d2d_gym.atomic import write_text
    from d2d_gym.envs.settings import TaskSettings
    from d2d_gym.errors import InputError, unknown

    from .policies import resolve

    if args.json and args.csv == "-":
        raise InputError("--json and --csv cannot both print; give --csv a file")
    check_output(args.csv)
    settings = settings_of(args)
    options = {key: getattr(args, key) for key in ("drops", "seed", "blocks", "share_of")}
    for key in settings.keys() & {*options, "progress", "policies", "env_id"}:
        raise unknown("setting", key, TaskSettings.known_keys())
    report = evaluate({text: resolve(text) for text in args.policy}, args.env, progress=True, **options, **settings)
    if args.csv == "-":
        print(report.to_csv(), end="")
        return
    print(report.to_json() if args.json else report)
    if args.csv:
        write_text(args.csv, report.to_csv())
