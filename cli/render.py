"""Draw the cell or the road under a policy: one block as a PNG or PDF, or an episode as a GIF."""

import argparse
from pathlib import Path

from .flags import POLICY_HELP, add_allow_pickle, add_env, check_output, inputs_of, is_picture, settings_of

MAX_FRAMES = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env(parser)
    parser.add_argument("--policy", default="ia-stim", metavar="NAME", help=f"{POLICY_HELP} (default: ia-stim)")
    parser.add_argument("--seed", type=int, default=0, help="which drop (default: 0)")
    purpose = "stop after N blocks (default: the episode, or 1 for a still of one cell with full buffers)"
    parser.add_argument("--blocks", type=int, metavar="N", help=purpose)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .png, .pdf or .gif file")
    add_allow_pickle(parser)


def run(args: argparse.Namespace) -> None:
    from PIL import Image

    from d2d_baselines.comparison import ready
    from d2d_baselines.policy_names import files_read, resolve
    from d2d_gym.envs.viewer import RENDER_METADATA, figure_of, frame
    from d2d_gym.errors import InputError, blaming
    from d2d_gym.evaluation.player import Player
    from d2d_gym.evaluation.running import blocks_per_drop
    from d2d_gym.evaluation.seeds import held_out_seeds
    from d2d_gym.pictures.journal import save_figure
    from d2d_gym.support.atomic import replacing
    from d2d_gym.support.progress import progress_of
    from d2d_gym.tasks.catalogue import settings_for
    from d2d_gym.tasks.task import Task

    kind = Path(args.output).suffix.lower()[1:]
    if kind not in ("png", "pdf", "gif"):
        raise InputError(f"cannot write {args.output}: end the name in .pdf, .png or .gif")
    given = settings_of(args)
    inputs = [*inputs_of(args, given), *files_read(args.policy)]
    check_output(args.output, "a picture", is_picture, inputs)
    settings = settings_for(args.env, given)
    whole_episode = kind == "gif" or settings.traffic or settings.falls_due or settings.cells or settings.demand
    usual = settings.episode_blocks if whole_episode else 1
    blocks = blocks_per_drop(settings, usual if args.blocks is None else args.blocks)
    if blocks > settings.episode_blocks:
        raise InputError(f"--blocks is {blocks}, but the episode has {settings.episode_blocks}; raise episode_blocks")
    if kind == "gif" and blocks > MAX_FRAMES:
        raise InputError(f"a GIF holds at most {MAX_FRAMES} blocks; lower --blocks or episode_blocks")
    task = Task(settings, 1)
    task.reset(task.rows, held_out_seeds(args.seed, 1))
    policy, images = ready(resolve(args.policy, args.allow_pickle), settings), []
    with progress_of("Rendering") as progress, blaming(f"policy {args.policy}"):
        player, job = Player(policy, task), progress.add(args.policy, blocks)
        for block in range(blocks):
            player.play_block()
            progress.report(job, block + 1)
            title = args.policy + (f", block {block + 1}" if blocks > 1 else "")
            if kind == "gif" or (kind == "png" and block == blocks - 1):
                images.append(Image.fromarray(frame(task, 0, title)))
    if kind == "pdf":
        save_figure(figure_of(task, 0, title), args.output)
        return
    film = {"save_all": True, "append_images": images[1:], "duration": 1000 / RENDER_METADATA["render_fps"], "loop": 0}
    with replacing(args.output) as temporary:
        images[0].save(temporary, kind, **(film if kind == "gif" else {}))
