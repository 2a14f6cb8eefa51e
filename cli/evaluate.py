"""Score policies on the same held-out drops."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from .flags import POLICY_HELP, add_allow_pickle, add_env, add_latex, add_unit, inputs_of, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env(parser)
    add = parser.add_argument
    add("--policy", nargs="+", action="extend", required=True, metavar="NAME", help=POLICY_HELP)
    add("--instances", metavar="FILE", help="score on the instances of this file instead of on drawn drops")
    add("--drops", type=int, metavar="N", help="default: 500, fewer on slow tasks, or all of the file")
    add("--blocks", type=int, metavar="N", help="per drop (default: 1, or the episode where blocks interact)")
    add("--seed", type=int, default=0, help="which set of held-out drops (default: 0)")
    add("--share-of", metavar="NAME", help="also show each policy as a share of this one, such as optimal or search")
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--csv", nargs="?", const="-", metavar="FILE", help="write CSV to FILE, or print it instead of the table")
    add_latex(parser)
    add_unit(parser)
    add("-o", "--output", metavar="FILE", help="write each link's channel, power, SINR and rate as .csv, .json or .mat")
    add("--per-drop", metavar="FILE", help="write each drop's measures as .csv, .json or .mat")
    add("--sinr-cdf", metavar="FILE", help="plot the distribution of the links' SINR, as .pdf or .png")
    add("--rate-cdf", metavar="FILE", help="and of their rate")
    add_allow_pickle(parser)


def run(args: argparse.Namespace) -> int:
    from d2d_baselines import evaluate
    from d2d_baselines.policy_names import files_read, resolve
    from d2d_gym.errors import unknown
    from d2d_gym.evaluation.rate_unit import known_unit
    from d2d_gym.evaluation.table_files import write_table
    from d2d_gym.tasks.presets import known_id
    from d2d_gym.tasks.settings import TaskSettings

    from .outputs import PRINTED, check_outputs, deliver

    paths = {"--json": PRINTED if args.json else None, "--csv": args.csv, "--latex": args.latex, "-o": args.output}
    paths |= {"--per-drop": args.per_drop, "--sinr-cdf": args.sinr_cdf, "--rate-cdf": args.rate_cdf}
    settings, unit = settings_of(args), known_unit(args.unit)
    inputs = [*inputs_of(args, settings), *(path for text in args.policy for path in files_read(text))]
    check_outputs(paths, inputs, unit)
    options = {key: getattr(args, key) for key in ("drops", "seed", "blocks", "share_of")}
    for key in settings.keys() & {*options, "progress", "policies", "env_id"}:
        raise unknown("setting", key, TaskSettings.known_keys())
    if args.output or args.sinr_cdf or args.rate_cdf:
        _check_link_count(args, settings)
    known_id(args.env)  # a saved agent may need the task that its module registers
    policies = {text: resolve(text, args.allow_pickle) for text in args.policy}
    report = evaluate(policies, args.env, progress=True, **options, **settings)

    def plot(measure: Literal["sinr", "rate"], path: str) -> None:
        report.plot_cdf(measure, path, unit)

    makers: dict[str, Callable[[str], str | None]] = {
        "--json": lambda _: report.to_json(),
        "--csv": lambda _: report.to_csv(),
        "--latex": lambda _: report.to_latex(unit),
        "-o": lambda path: write_table(path, report.per_link()),
        "--per-drop": lambda path: write_table(path, report.per_drop()),
        "--sinr-cdf": partial(plot, "sinr"),
        "--rate-cdf": partial(plot, "rate"),
    }
    deliver(paths, report.to_markdown(unit), makers)
    return 0 if report.has_score else 2


def _check_link_count(args: argparse.Namespace, given: dict[str, Any]) -> None:
    """Before the work. A file is read only once, so its count is left to the report."""
    from d2d_gym.evaluation.report import too_many_links
    from d2d_gym.evaluation.running import blocks_per_drop, links_fit
    from d2d_gym.tasks.catalogue import settings_for

    if given.get("instances") is None:
        settings = settings_for(args.env, given)
        drops = args.drops or settings.default_drops
        if not links_fit(settings, drops, blocks_per_drop(settings, args.blocks)):
            raise too_many_links()
