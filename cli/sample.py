"""Write held-out drops to an instance file."""

import argparse
import logging
import os

from .flags import add_env, check_output, inputs_of, settings_of

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env(parser)
    parser.add_argument("-n", type=int, default=1, help="how many drops, one block of each (default: 1)")
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="the drops that `evaluate` scores with this seed (default: 0); use another for training data",
    )
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .json, .npz or .mat file")


def run(args: argparse.Namespace) -> None:
    from d2d_gym.errors import InputError
    from d2d_gym.evaluation.seeds import held_out_seeds
    from d2d_gym.files import write_instances
    from d2d_gym.files.formats import check_room, holds_instances
    from d2d_gym.radio.drawing import draw
    from d2d_gym.radio.plausibility import warn_about
    from d2d_gym.tasks.catalogue import settings_for

    given, output = settings_of(args), os.path.expanduser(args.output)  # noqa: PTH111
    settings, seeds = settings_for(args.env, given), held_out_seeds(args.seed, args.n)
    if settings.instances is not None or settings.cells or settings.mobility:
        raise InputError("sample draws independent blocks; use a task without instances, cells or mobility")
    check_output(output, "an instance file", holds_instances, inputs_of(args, given))
    if settings.payload_bytes:
        log.warning(
            "Warning: the file has the first block of each drop, and no payloads. Played as the blocks of an episode, "
            "its instances give each link new gains in every block, so their scores are not those of this task"
        )
    example = draw(settings, seeds[: max(1, 100_000 // settings.size.gains)])
    check_room(output, example, len(seeds))
    warn_about("the drops", [example], drawn=True)
    write_instances(output, draw(settings, seeds))
