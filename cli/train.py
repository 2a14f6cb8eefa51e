"""Train an agent and compare it with the paper's schemes."""

import argparse

from .flags import add_env, add_pairs, pairs, settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_env(parser, default=None)
    add = parser.add_argument
    add("--algo", help="one of those below (default: the task's own)")
    add("-n", "--n-timesteps", type=float, metavar="STEPS", help="steps to train (default: the recipe's)")
    add("--seed", type=int, help="default: 0; -1 for a random one")
    add("-f", "--log-folder", default="logs", metavar="FOLDER", help="where run folders go (default: logs)")
    add("-tb", "--tensorboard-log", metavar="FOLDER", help="default: tensorboard/ in the run folder")
    add("-i", "--trained-agent", metavar="PATH", help="a run folder, checkpoint or shipped agent to go on from")
    add(
        "--eval-freq",
        type=int,
        metavar="STEPS",
        help="default: 20 times a run, or 8 with traffic or several cells; -1 for start and end",
    )
    add("--eval-episodes", type=int, default=50, metavar="N", help="validation drops (default: 50)")
    add("--save-freq", type=int, metavar="STEPS", help="default: 4 times a run; -1 for the end only")
    add_pairs(parser, "-params", "--hyperparams", help="hyperparameters, which override the recipe's and the file's")
    add("-conf", "--conf-file", metavar="FILE", help="a YAML file of hyperparameters")
    add("--device", default="cpu", help="a torch device, or auto (default: cpu)")
    add("--num-threads", type=int, default=1, metavar="N", help="torch's threads (default: 1)")
    add("-P", "--progress", action=argparse.BooleanOptionalAction, default=True, help="show the time left")
    add("--drops", type=int, metavar="N", help="held-out drops of the final table (default: as in evaluate)")
    add("--baselines", action=argparse.BooleanOptionalAction, default=True, help="baselines in the curve and table")


def run(args: argparse.Namespace) -> int:
    from d2d_gym.support.shell import command_line
    from d2d_gym.tasks.presets import known_id

    if args.env:
        known_id(args.env)  # a misspelt id need not wait for torch
    own = ("command", "words", "env", "settings", "env_kwargs", "hyperparams")
    options = {key: value for key, value in vars(args).items() if key not in own}
    options |= {"env_kwargs": settings_of(args), "hyperparams": pairs(args.hyperparams)}

    from d2d_agents import train

    result = train(args.env, command=command_line(["d2d-gym", *args.words]), **options)
    if result.report is None:
        print(f"Interrupted, and saved in {result.folder}. Resume with:\n  {result.next_command}")
        return 130
    print(f"{result.report}\n")
    print(f"Learning curve: {result.folder / 'learning_curve.png'}")
    print(f"Evaluate the saved agent with:\n  {result.next_command}")
    return 0
