"""Make docs/leaderboard.md from the stored results, or measure results to store."""

import argparse
from pathlib import Path

from d2d_gym import InputError

from . import page, results
from .protocol import BOARDS, TABLES


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.leaderboard", description=__doc__)
    steps = parser.add_subparsers(dest="step")
    for name, purpose in (
        ("train", "train the agents that have no finished run"),
        ("score", "score the entries that have no stored result"),
    ):
        step = steps.add_parser(name, help=purpose)
        step.add_argument("--env", nargs="+", choices=BOARDS, default=list(BOARDS), metavar="ID")
        step.add_argument("--only", nargs="+", metavar="LABEL")
        step.add_argument("--logs", type=Path, default=Path("logs/leaderboard"))
        step.add_argument("--jobs", type=int, default=2)
    time = steps.add_parser("time", help="time a table's entries again, in turns; run nothing else meanwhile")
    time.add_argument("--env", nargs="+", choices=BOARDS, default=list(TABLES), metavar="ID")
    time.add_argument("--logs", type=Path, default=Path("logs/leaderboard"))
    add = steps.add_parser("add", help="score your own agent and put it on the page")
    add.add_argument("--env", required=True, choices=TABLES, metavar="ID")
    add.add_argument("--label", required=True)
    add.add_argument("--policy", nargs="+", required=True, help="one per training seed, as for `d2d-gym evaluate`")
    add.add_argument("--training-seconds", type=float, default=0, help="processor time per seed")
    return parser


def main() -> None:
    args = _parser().parse_args()
    if args.step is None:
        page.write()
        return
    from . import scoring, timing, training

    if args.step == "add":
        if (path := results.path_of(args.env, args.label)).exists():
            raise InputError(f"{path} exists; choose another label, or delete it")
        scoring.score(args.env, args.label, [(text, {"seconds": args.training_seconds}) for text in args.policy])
        page.write()
        return
    if args.step == "time":
        for table in args.env:
            timing.time_table(table, args.logs)
        return
    entries = [(env_id, entry) for env_id in args.env for entry in BOARDS[env_id].entries]
    entries = [(env_id, entry) for env_id, entry in entries if not args.only or entry.label in args.only]
    for label in set(args.only or ()) - {entry.label for _, entry in entries}:
        raise InputError(f"no entry of these tasks has the label {label!r}; see protocol.py")
    (training.train if args.step == "train" else scoring.score_missing)(entries, args.logs, args.jobs)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        _parser().exit(2, f"{error}\n")
