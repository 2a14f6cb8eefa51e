"""Allocate channels and powers for each instance of a file."""

import argparse
import logging
from collections.abc import Callable
from typing import Any

from .flags import POLICY_HELP, add_allow_pickle, add_latex, add_pairs, add_unit, pairs

_MODES = ("agents", "sequential", "action_mode", "observation_mode", "message_neighbours", "message_rounds")
"""The settings that say how an agent observes and acts."""
_SIZE = ("channels", "groups", "receivers")
_OF_CSI = ("csi", "max_outage", "max_cu_violations", "rate_adaptation", "cqi_backoff_db")
"""The settings that may be given beside the file."""

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .json, .npz or .mat instance file")
    parser.add_argument("--policy", default="search", metavar="NAME", help=f"{POLICY_HELP} (default: search)")
    purpose = "the id, or MODULE:ID, that a saved agent was trained on; the file still states the whole problem"
    parser.add_argument("--env", metavar="ID", help=purpose)
    add_pairs(parser, "--env-kwargs", help=f"any of the settings {', '.join(_OF_CSI)}; csi replaces the file's mask")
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
    from dataclasses import replace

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
    from d2d_gym.tasks.catalogue import checked_backoff, under_csi
    from d2d_gym.tasks.needs import Need, needs_of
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
    unit, given = known_unit(args.unit), pairs(args.env_kwargs)
    for key in given.keys() - {*_OF_CSI}:
        raise InputError(f"the file states the problem, so solve takes only {', '.join(_OF_CSI)}, and not {key}")
    paths = {"--json": PRINTED if args.json else None, "--latex": args.latex, "-o": args.output}
    check_outputs(paths, [args.file, *files_read(text)], unit)
    batches = read_instances(args.file)
    check_batch_size(sum(map(len, batches)), "instances")
    modes = _modes_of(args.env) if args.env else {}
    named, results = resolve(text, args.allow_pickle), []
    csi = TaskSettings(csi=given.pop("csi")).csi if "csi" in given else None
    batches = [under_csi(batch, csi) for batch in batches]
    stated = [given | {"instances": replace(batch, previous_channel=None)} for batch in batches]
    policies = [ready(named, checked_backoff(TaskSettings(**modes, **settings))) for settings in stated]
    with progress_of("Solving") as progress, blaming(f"policy {text}"), one_torch_thread():
        job = progress.add(text, sum(map(len, batches)))
        for batch, settings, policy in zip(batches, stated, policies, strict=True):
            allocate = as_allocator(policy, **modes, **settings)
            task = TaskSettings(**settings, receiver_sinr=args.receiver_sinr)
            for b in range(len(batch)):
                results.append(_solved(batch[b], allocate(batch[b]), task, Need.TRUE_GAINS in needs_of(policy)))
                progress.report(job, len(results))
    solutions, links = zip(*results, strict=True)
    heading = f"{'Weighted' if any(batch.utility.weighted for batch in batches) else 'QoS'} {unit}"
    units_bps = [rate_unit(unit, batch.limits.bandwidth_hz).bps for batch in batches for _ in range(len(batch))]
    shown = {key for solution in solutions for key in solution}
    rows = [_row(index, solution, shown, heading, units_bps[index]) for index, solution in enumerate(solutions)]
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


def _solved(instance: Any, given: Any, settings: Any, knows_truth: bool) -> tuple[dict[str, Any], Any]:
    """What --json prints, and the results per link. The allocation is scored as the task with these settings would."""
    from d2d_gym.evaluation.outage import Outage, outage_counts
    from d2d_gym.evaluation.per_link import link_results
    from d2d_gym.problem.allocation import checked
    from d2d_gym.problem.channel import problem_of
    from d2d_gym.tasks.task import Task

    task = Task(settings.model_copy(update={"instances": instance}), 1)
    task.reset(task.rows, [0])
    task.knows_truth = knows_truth
    task.play(allocation := checked(given, instance))
    assert task.last is not None
    outcome, on = task.last.outcome, allocation.on
    proven = ("upper_bound_bps", "gap_closed") if settings.exact_csi and not settings.commits_rates else ()
    batch = {
        "channel": (allocation.channel + 1) * on - 1,
        "group_power_w": allocation.group_power_w * on,
        "cu_power_w": allocation.cu_power_w,
        **({} if allocation.backoff_db is None else {"backoff_db": allocation.backoff_db}),
        **{key: getattr(outcome, key) for key in ("sum_rate_bps", "qos_rate_bps", "violations")},
        **{key: getattr(given, key) for key in proven if hasattr(given, key)},
    }
    solution = {key: values[0].tolist() for key, values in batch.items()}
    if settings.reports_outage:
        min_sinr = problem_of(instance).links["min_sinr"]
        counts = outage_counts(task.last, instance.has_cu, min_sinr, settings.commits_rates)
        solution |= {key: Outage(*links).share for key, links in counts.items()}
    return solution, link_results(instance.has_cu, allocation, outcome, task.last.receiver_sinr)


def _row(index: int, solution: dict[str, Any], shown: set[str], heading: str, unit_bps: float) -> dict[str, str]:
    """A row of the table, which has columns for the `shown` keys that any solution has."""
    from d2d_gym.evaluation.outage import LIMITED
    from d2d_gym.evaluation.scores import OUTAGE_COLUMN, outage_cell

    row = {"Instance": str(index), heading: f"{solution['qos_rate_bps'] / unit_bps:.6g}"}
    if "upper_bound_bps" in solution:
        row["Upper bound"] = f"{solution['upper_bound_bps'] / unit_bps:.6g}"
        row["Gap"] = "closed" if solution.get("gap_closed") else "open"
    elif "upper_bound_bps" in shown:
        row |= {"Upper bound": "", "Gap": ""}
    row["Violations"] = str(solution["violations"])
    if shown >= {*LIMITED}:
        row[OUTAGE_COLUMN] = outage_cell(solution[key] for key in LIMITED) if solution.keys() >= {*LIMITED} else ""
    channels = " ".join("-" if channel < 0 else str(channel) for channel in solution["channel"])
    return row | {"Channel of each group": channels}
