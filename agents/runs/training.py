"""A training run, from its arguments to its comparison table."""

import logging
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from d2d_baselines.comparison import evaluate, opponent, usual_baselines
from d2d_gym.errors import InputError
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.running import blocks_per_drop, drops_in_file, warn_about_drops
from d2d_gym.evaluation.seeds import MAX_SEED
from d2d_gym.files import write_instances
from d2d_gym.problem.instance import Instance
from d2d_gym.support.atomic import check_writable, remove_partial_files, write_text, writing
from d2d_gym.support.clock import processor_seconds
from d2d_gym.support.interrupts import deferred_interrupt, sigterm_as_ctrl_c
from d2d_gym.support.progress import progress_of
from d2d_gym.support.shell import command_line
from d2d_gym.support.threads import torch_threads
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import SHIPPED_IDS
from d2d_gym.tasks.task import Task

from ..catalogue import check_algorithm
from ..restoring import agent_of, load_weights
from ..sb3.flat import FlatRecipe
from .checkpoint import Checkpoint
from .curve import Curve
from .plan import Plan, RunOptions, plan_run
from .run_folder import RunFolder

_MIN_INSTANCES_TO_SPLIT = 10
_CURVE_POINTS, _FEW_POINTS = 20, 8
"""How often a run validates unless it is told; and how often where a drop takes long to play."""
_KEPT_OPTIONS = (
    *("tensorboard_log", "eval_freq", "eval_episodes", "save_freq"),
    *("device", "num_threads", "drops", "baselines"),
)

log = logging.getLogger(__name__)


class Run(NamedTuple):
    """What `train` returns."""

    folder: Path
    """The run folder, with the checkpoints, the settings and the learning curve. `load_agent` takes it."""
    report: Report | None
    """The agent beside the baselines on held-out drops; None if the run was interrupted."""
    next_command: str
    """The command that evaluates the agent, or that resumes an interrupted run."""


def train(env_id: str | None = None, **options: Any) -> Run:
    """Train an agent, save it in a new run folder and score it on held-out drops, as `d2d-gym train` does.

    Args:
        env_id: The environment's id. The default is that of the checkpoint in `trained_agent`, or `D2DMulticast-v0`.
        **options: The command's long flags, with underscores: `algo`, `n_timesteps`, `seed`, `env_kwargs`,
            `hyperparams`, `conf_file`, `log_folder`, `tensorboard_log`, `trained_agent`, `eval_freq`, `eval_episodes`,
            `save_freq`, `device`, `num_threads`, `progress`, `drops` and `baselines`. `env_kwargs` and `hyperparams`
            are dicts, `eval_freq` and `save_freq` are in steps, and `progress` is off by default.

    Returns:
        A named tuple of the run's `folder`, its `report`, and the `next_command`, which evaluates the agent. After
            Ctrl-C or SIGTERM the run is saved, `report` is `None`, and `next_command` resumes it.

    Raises:
        InputError: If an option, a setting or a hyperparameter is wrong, or training diverges.
    """
    plan = plan_run(RunOptions(env=env_id, **options))
    with torch_threads(plan.options.num_threads):
        return _Trainer(plan).run()


class _Trainer:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.options = plan, plan.options
        if self.options.tensorboard_log:
            check_writable(self.options.tensorboard_log / plan.algo, "choose another folder with -tb")
        self.settings = settings_for(plan.env_id, plan.settings)
        check_algorithm(plan.algo, self.settings)
        self.training = self.validation = self.settings
        self.held_out: Instance | None = None
        if isinstance(instances := self.settings.instances, Instance):
            self._split(instances)
        self.plan = plan = replace(plan, recipe=plan.recipe.tuned_for(self.validation))
        self.logger = Logger(None, [])
        start = plan.resumed.steps if plan.resumed else 0
        seed = (plan.seed + 1_000_003 * start) % MAX_SEED  # a resumed run must not meet the same drops again
        self.learner = plan.recipe.learner(self.training, seed, self.options.device, self.logger)
        if plan.first_weights:
            load_weights(self.learner.network, plan.first_weights)
        untrained, native = self._checkpoint(resumable=False), self.learner.native_archive()
        if plan.resumed:
            load_weights(self.learner.network, plan.resumed)
            self.learner.steps = start
            if plan.resumed.training_state:
                self.learner.restore(plan.resumed.training_state)
        self.folder = RunFolder.create(self.options.log_folder, plan.algo, plan.env_id)
        self._remove_partial_files()
        self._save(self.folder.best)  # from here on, a killed run can be resumed
        self.folder.write_yaml("args.yml", plan.arguments())
        untrained.write(self.folder.untrained, native)
        if isinstance(plan.recipe, FlatRecipe):
            self.folder.write_for_zoo(plan.env_id, plan.settings, plan.recipe.normalize)
        self.folder.write_yaml("config.yml", plan.recipe.model_dump())
        self.folder.write_yaml("settings.yml", plan.settings)
        write_text(self.folder.path / "command.txt", self.options.command + "\n")
        self._unsaved = False
        self.best = -np.inf, -np.inf
        """Of the best model so far: minus its cost above any limit, and its score."""
        with torch.random.fork_rng(devices=[]):
            self.mirror = plan.recipe.network(self.training).eval()
            """A copy on the CPU for validation, which so leaves training undisturbed."""

    @property
    def _env_name(self) -> str:
        """The id as a command needs it, which for a user's own task is with its module."""
        given = self.options.env
        return given if given and self.plan.env_id not in SHIPPED_IDS else self.plan.env_id

    def _remove_partial_files(self) -> None:
        """Clear up after killed runs: those of this id beside the new folder, and the one that is resumed."""
        folders = list(self.folder.path.parent.glob(f"{self.plan.env_id}_*"))
        if self.options.trained_agent and (source := Path(self.options.trained_agent)).exists():
            folders.append(source if source.is_dir() else source.parent)
        for folder in folders:
            remove_partial_files(folder)
            remove_partial_files(folder / self.plan.env_id)

    def _split(self, instances: Instance) -> None:
        """The first 70% of a file train, the next 10% validate, and the rest are held out."""
        total = len(instances)
        if total < _MIN_INSTANCES_TO_SPLIT:
            log.warning("%d instances are too few to hold any out: the scores are on the training instances", total)
            self.held_out = instances
            return
        training, validation = total * 7 // 10, total * 8 // 10
        if validation - training < (blocks := blocks_per_drop(self.settings)):
            raise InputError(
                f"a tenth of the {total} instances is for validation, and does not fill an episode of {blocks} blocks; "
                f"give {10 * blocks}, or lower episode_blocks"
            )
        self.training = self.settings.model_copy(update={"instances": instances[:training]})
        self.validation = self.settings.model_copy(update={"instances": instances[training:validation]})
        self.held_out = instances[validation:]

    def _checkpoint(self, resumable: bool = True) -> Checkpoint:
        plan, learner = self.plan, self.learner
        return Checkpoint(
            algo=plan.algo,
            env_id=plan.env_id,
            settings=plan.settings,
            size=list((self.held_out or self.settings).size),
            per_link=Task(self.settings, 1).source.known.per_link,
            masked_instances=self.held_out is not None and self.settings.partial_csi,
            hyperparams=plan.recipe.model_dump(),
            seed=plan.seed,
            steps=learner.steps,
            command=self.options.command,
            weights={name: value.clone() for name, value in learner.network.state_dict().items()},
            training_state=learner.training_state() if resumable else None,
        )

    def _save(self, path: Path) -> None:
        self._checkpoint().write(path, self.learner.native_archive())
        self.learner.save_statistics(self.folder.path / self.plan.env_id / "vecnormalize.pkl")

    def run(self) -> Run:
        plan, folder = self.plan, self.folder.path
        if self.learner.steps < plan.total_steps:
            steps = f"{plan.total_steps:,} steps with seed {plan.seed}"
            log.info("Training %s on %s for %s, in %s", plan.algo, plan.env_id, steps, folder)
        else:
            log.info("The run has all its steps, and only its table is left to make, in %s", folder)
        planned_steps = plan.total_steps - plan.recipe.first_step
        for advice in filter(None, (plan.recipe.advice(self.settings), self.learner.advice(planned_steps))):
            log.warning(advice)
        if self.settings.owes_rates and not plan.recipe.constraint(self.settings):
            log.warning("Warning: %s learns the reward alone, which leaves out the rates that are owed", plan.algo)
        if reason := self.settings.why_no_score(blocks_per_drop(self.settings)):
            log.warning("Warning: the run will have no score: %s", reason)
        names = usual_baselines(self.settings) if self.options.baselines else ()
        with sigterm_as_ctrl_c():
            try:
                warn_about_drops(self.settings)
                baselines = {name: opponent(name, self.validation)[0] for name in names}
                return self._compare(baselines) if self._train(baselines) else self._stopped()
            except KeyboardInterrupt:
                if self._unsaved:  # the user would not wait for it
                    raise
                return self._stopped()

    def _train(self, baselines: dict[str, Any]) -> bool:
        """Whether it got to the end. Either way, the final checkpoint is saved."""
        plan, folder = self.plan, self.folder.path
        tensorboard = folder / "tensorboard"
        if self.options.tensorboard_log:
            tensorboard = self.options.tensorboard_log / plan.algo / folder.name
        with closing(Curve(self.validation, self.options.eval_episodes, baselines, tensorboard)) as curve:
            with writing(tensorboard):
                self.logger.output_formats.append(TensorBoardOutputFormat(str(tensorboard / "agent")))
            with deferred_interrupt() as interrupted, closing(self.logger):
                self._unsaved = True
                seconds = self._learn(curve, interrupted)
                self._save(self.folder.final(plan.env_id))
                self._unsaved = False
                steps = self.learner.steps - curve.steps[0]
                self.folder.write_yaml("cost.yml", {"steps": steps, "seconds": round(seconds, 1)})
                curve.draw(folder / "learning_curve", f"{plan.algo} on {plan.env_id}")
        return not interrupted.is_set()

    def _stopped(self) -> Run:
        """With the command that goes on as this run would have."""
        folder, defaults = self.folder.path, RunOptions()
        words = ["d2d-gym", "train", "-i", folder, "-f", folder.parents[1]]
        if self._env_name != self.plan.env_id:
            words += ["--env", self._env_name]
        for key in _KEPT_OPTIONS:
            if (value := getattr(self.options, key)) != getattr(defaults, key):
                words += ["--no-baselines"] if key == "baselines" else [f"--{key.replace('_', '-')}", value]
        log.warning("Stopped at step %s of %s", f"{self.learner.steps:,}", f"{self.plan.total_steps:,}")
        return Run(folder, None, command_line(words))

    def _learn(self, curve: Curve, interrupted: threading.Event) -> float:
        """Train, and return the processor seconds that it took, validation and saving aside."""
        learner, total = self.learner, self.plan.total_steps
        span = total - learner.steps
        eval_freq = self.options.eval_freq or max(
            span // (_FEW_POINTS if self.settings.traffic or self.settings.cells else _CURVE_POINTS), 1
        )
        save_freq = self.options.save_freq or max(span // 4, 1)
        last, aside = learner.steps, 0.0
        self._validate(curve)
        if span <= 0:
            return 0.0
        with progress_of("Training", self.options.progress) as progress:
            job = progress.add("Training", total, last)

            def keep_going() -> bool:
                nonlocal last, aside
                steps, began = learner.steps, processor_seconds()
                if eval_freq > 0 and steps // eval_freq > last // eval_freq and steps < total:
                    self._validate(curve)
                if save_freq > 0 and steps // save_freq > last // save_freq and steps < total:
                    self._save(self.folder.periodic(steps))
                last, aside = steps, aside + processor_seconds() - began
                progress.report(job, min(steps, total))
                return not interrupted.is_set()

            start = processor_seconds()
            try:
                with writing("the TensorBoard log"):
                    learner.learn(total, keep_going)
            except ValueError as error:
                if "to satisfy the constraint" not in str(error):  # how torch's distributions refuse NaN
                    raise
                raise self._diverged() from None
            seconds = processor_seconds() - start - aside
            if not interrupted.is_set():
                self._validate(curve)
        return seconds

    def _diverged(self) -> InputError:
        return InputError(f"training diverged; lower learning_rate, and start again or resume from {self.folder.best}")

    def _validate(self, curve: Curve) -> None:
        self.mirror.load_state_dict(self.learner.network.state_dict())
        if not all(np.isfinite(weight.numpy()).all() for weight in self.mirror.state_dict().values()):
            raise self._diverged()
        mean = curve.add(self.learner.steps, self.plan.recipe.agent(self.mirror, self.training))
        self.folder.write_evaluations(curve.steps, curve.results, blocks_per_drop(self.settings))
        excess, of_cost = 0.0, ""
        if constraint := self.plan.recipe.constraint(self.settings):
            cost = curve.cost(constraint.cost)
            excess = max(cost - constraint.limit, 0.0)
            of_cost = f"; {constraint.cost} {cost:.3g}, {'above' if excess else 'within'} {constraint.limit:.3g}"
        log.info("%12s steps: %8.4g  %s on validation drops%s", f"{self.learner.steps:,}", mean, curve.label, of_cost)
        if (-excess, mean) > self.best:
            self.best = -excess, mean
            self._save(self.folder.best)

    def _compare(self, baselines: dict[str, Any]) -> Run:
        plan, folder = self.plan, self.folder.path
        settings, drops = plan.settings, self.options.drops
        command = ["d2d-gym", "evaluate", "--env", self._env_name, "--policy", str(folder), *baselines]
        if settings:
            command += ["--settings", str(folder / "settings.yml")]
        if self.held_out is not None:
            write_instances(folder / "held_out.npz", self.held_out)
            settings = settings | {"instances": self.held_out}
            command += ["--instances", str(folder / "held_out.npz")]
        if drops is not None:
            drops = min(drops, drops_in_file(settings_for(plan.env_id, settings)) or drops)
            command += ["--drops", str(drops)]
        saved = {"agent": self.folder.final(plan.env_id), "untrained": self.folder.untrained}
        policies = {label: agent_of(Checkpoint.read(path)) for label, path in saved.items()}
        report = evaluate(policies | baselines, plan.env_id, drops=drops, progress=self.options.progress, **settings)
        write_text(self.folder.results, report.to_json() + "\n")
        return Run(folder, report, command_line(command))
