"""Allocate channels and powers for each instance of a file."""

import argparse
from typing import Any

from .flags import POLICY_HELP, add_allow_pickle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .json, .npz or .mat instance file")
    parser.add_argument("--policy", default="search", metavar="NAME", help=f"{POLICY_HELP} (default: search)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="per instance, for optimal")
    parser.add_argument("--json", action="store_true", help="print JSON, with every power, instead of the table")
    add_allow_pickle(parser)


def run(args: argparse.Namespace) -> None:
    import json

    from d2d_gym.errors import InputError, blaming
    from d2d_gym.evaluation.player import as_allocator
    from d2d_gym.files import read_instances
    from d2d_gym.support.progress import progress_bar
    from d2d_gym.support.tables import markdown_table
    from d2d_gym.tasks.joint import JointSettings

    from .policies import parse, ready

    text = args.policy
    if args.time_limit is not None:
        if parse(text)[:2] != ("reference", "optimal"):
            raise InputError("--time-limit applies to --policy optimal; for search, write search:effort=E")
        text += f"{',' if ':' in text else ':'}time_limit_s={args.time_limit}"
    parse(text)  # a misspelt name need not wait for the file, nor a missing file for torch
    batches = read_instances(args.file)
    allocate = as_allocator(ready(text, JointSettings(), args.allow_pickle))
    with progress_bar() as bar, blaming(f"policy {text}"):
        instances = [batch[b] for batch in batches for b in range(len(batch))]
        solutions = [_solution(instance, allocate(instance)) for instance in bar.track(instances, description=text)]
    heading = "Weighted Mbit/s" if any(batch.utility.weighted for batch in batches) else "QoS Mbit/s"
    rows = [_row(index, solution, heading) for index, solution in enumerate(solutions)]
    print(json.dumps(solutions) if args.json else markdown_table(rows))


def _solution(instance: Any, given: Any) -> dict[str, Any]:
    from d2d_gym.allocation import checked
    from d2d_gym.outcome import score

    allocation = checked(given, instance)
    outcome, on = score(instance, allocation), allocation.on
    batch = {
        "channel": (allocation.channel + 1) * on - 1,
        "group_power_w": allocation.group_power_w * on,
        "cu_power_w": allocation.cu_power_w,
        **{key: getattr(outcome, key) for key in ("sum_rate_bps", "qos_rate_bps", "violations")},
        **{key: getattr(given, key) for key in ("upper_bound_bps", "gap_closed") if hasattr(given, key)},
    }
    return {key: values[0].tolist() for key, values in batch.items()}


def _row(index: int, solution: dict[str, Any], heading: str) -> dict[str, str]:
    row = {"Instance": str(index), heading: f"{solution['qos_rate_bps'] / 1e6:.6g}"}
    if "upper_bound_bps" in solution:
        row["Upper bound"] = f"{solution['upper_bound_bps'] / 1e6:.6g}"
        row["Gap"] = "closed" if solution.get("gap_closed") else "open"
    channels = " ".join("-" if channel < 0 else str(channel) for channel in solution["channel"])
    return row | {"Violations": str(solution["violations"]), "Channel of each group": channels}
