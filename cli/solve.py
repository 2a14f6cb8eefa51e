"""Allocate channels and powers for each instance of a file."""

import argparse
import logging
from collections.abc import Callable
from typing import Any

from .flags import POLICY_HELP, add_allow_pickle, add_latex, add_unit

_MODES = ("agents", "sequential", "action_mode", "observation_mode", "message_neighbours", "message_rounds")
"""The settings that say how an agent observes and acts."""
_SIZE = ("channels", "groups", "receivers")

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .json, .npz or .mat instance file")
    parser.add_argument("--policy", default="search", metavar="NAME", help=f"{POLICY_HELP} (default: search)")
    purpose = "the id, or MODULE:ID, that a saved agent was trained on; the file still states the whole problem"
    parser.add_argument("--env", metavar="ID", help=purpose)
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="per instance, for optimal")
    parser.add_argument("--json", action="store_true", help="print JSON, with every power, instead of the table")
    purpose = "write each link's channel, power, SINR and rate as .csv, .json or .mat"
    parser.add_argument("-o", "--output", metavar="FILE", help=purpose)
    parser.add_argument("--receiver-sinr", action="store_true", help="give each receiver's SINR a column in that file")
    add_latex(parser)
    add_unit(parser)
    add_allow_pickle(parser)


def run(args: argparse.Namespace) -> None:
    import json

    from d2d_baselines.comparison import ready
    from d2d_baselines.policy_names import files_read, parse, resolve
    from d2d_gym.errors import InputError, blaming
    from d2d_gym.evaluation.player import as_allocator
    from d2d_gym.evaluation.rate_unit import known_unit, rate_unit
    from d2d_gym.files import read_instances
    from d2d_gym.problem.instance import check_batch_size
    from d2d_gym.support.progress import progress_of
    from d2d_gym.support.tables import latex_table, markdown_table
    from d2d_gym.support.threads import one_torch_thread
    from d2d_gym.tasks.settings import TaskSettings

    from .outputs import PRINTED, check_outputs, deliver

    if args.receiver_sinr and not args.output:
        raise InputError("--receiver-sinr adds columns to the results per link; name their file with -o")
    text = args.policy
    if args.time_limit is not None:
        if parse(text)[:2] != ("reference", "optimal"):
            raise InputError("--time-limit applies to --policy optimal; for search, write search:effort=E")
        text += f"{',' if ':' in text else ':'}time_limit_s={args.time_limit}"
    parse(text)  # a misspelt name need not wait for the file, nor a missing file for torch
    unit = known_unit(args.unit)
    paths = {"--json": PRINTED if args.json else None, "--latex": args.latex, "-o": args.output}
    check_outputs(paths, [args.file, *files_read(text)], unit)
    batches = read_instances(args.file)
    check_batch_size(sum(map(len, batches)), "instances")
    modes = _modes_of(args.env) if args.env else {}
    allocate = as_allocator(ready(resolve(text, args.allow_pickle), TaskSettings(**modes)), **modes)
    with progress_of("Solving") as progress, blaming(f"policy {text}"), one_torch_thread():
        instances = [batch[b] for batch in batches for b in range(len(batch))]
        job, results = progress.add(text, len(instances)), []
        for instance in instances:
            results.append(_solved(instance, allocate(instance), args.receiver_sinr))
            progress.report(job, len(results))
    solutions, links = zip(*results, strict=True)
    heading = f"{'Weighted' if any(batch.utility.weighted for batch in batches) else 'QoS'} {unit}"
    rows = [
        _row(index, solution, heading, rate_unit(unit, instances[index].limits.bandwidth_hz).bps)
        for index, solution in enumerate(solutions)
    ]
    makers: dict[str, Callable[[str], str | None]] = {
        "--json": lambda _: json.dumps(solutions),
        "--latex": lambda _: latex_table(rows),
        "-o": lambda path: _write_links(path, batches, links),
    }
    deliver(paths, markdown_table(rows), makers)


def _modes_of(env_id: str) -> dict[str, Any]:
    """How the agents of a task observe and act. The module that registers it is imported."""
    from d2d_gym.errors import InputError
    from d2d_gym.tasks.presets import overlaid

    preset = overlaid(env_id, {})
    if preset.get("agents") == "cells":
        raise InputError(f"{env_id} has an agent per cell, but an instance is one cell; use `d2d-gym evaluate`")
    if preset.get("payload_bytes"):
        raise InputError(f"{env_id} has payloads, but an instance is one block without them; use `d2d-gym evaluate`")
    if unused := [key for key in preset if key not in (*_MODES, *_SIZE)]:
        log.warning(
            "Warning: the file states the problem, so these settings of the task are not used: %s", ", ".join(unused)
        )
    return {key: preset[key] for key in _MODES if key in preset}


def _write_links(path: str, batches: Any, links: Any) -> None:
    import numpy as np
    import pandas as pd

    from d2d_gym.evaluation.per_link import joined, link_table
    from d2d_gym.evaluation.table_files import write_table

    tables, first = [], 0
    for batch in batches:
        results = joined(links[first : first + len(batch)], np.concatenate)
        tables.append(link_table(results, batch.limits.bandwidth_hz, ["instance"]))
        tables[-1]["instance"] += first
        first += len(batch)
    write_table(path, pd.concat(tables, ignore_index=True))


def _solved(instance: Any, given: Any, with_receivers: bool) -> tuple[dict[str, Any], Any]:
    """What --json prints, and the results per link."""
    from d2d_gym.evaluation.per_link import link_results
    from d2d_gym.problem.allocation import checked
    from d2d_gym.problem.outcome import score
    from d2d_gym.problem.receivers import receiver_sinr

    allocation = checked(given, instance)
    outcome, on = score(instance, allocation), allocation.on
    batch = {
        "channel": (allocation.channel + 1) * on - 1,
        "group_power_w": allocation.group_power_w * on,
        "cu_power_w": allocation.cu_power_w,
        **{key: getattr(outcome, key) for key in ("sum_rate_bps", "qos_rate_bps", "violations")},
        **{key: getattr(given, key) for key in ("upper_bound_bps", "gap_closed") if hasattr(given, key)},
    }
    per_receiver = receiver_sinr(instance, allocation) if with_receivers else None
    links = link_results(instance.has_cu, allocation, outcome, per_receiver)
    return {key: values[0].tolist() for key, values in batch.items()}, links


def _row(index: int, solution: dict[str, Any], heading: str, unit_bps: float) -> dict[str, str]:
    row = {"Instance": str(index), heading: f"{solution['qos_rate_bps'] / unit_bps:.6g}"}
    if "upper_bound_bps" in solution:
        row["Upper bound"] = f"{solution['upper_bound_bps'] / unit_bps:.6g}"
        row["Gap"] = "closed" if solution.get("gap_closed") else "open"
    channels = " ".join("-" if channel < 0 else str(channel) for channel in solution["channel"])
    return row | {"Violations": str(solution["violations"]), "Channel of each group": channels}
