"""Running one trial. It reads nothing from the driver's disk and returns all that it makes."""

import json
import random
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from copy import deepcopy
from dataclasses import replace
from importlib import invalidate_caches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from d2d_baselines import evaluate
from d2d_baselines.comparison import opponent
from d2d_baselines.policy_names import resolve
from d2d_gym.envs.policy import Policy
from d2d_gym.errors import InputError
from d2d_gym.support.users_code import ALIAS_PREFIX
from d2d_gym.tasks.catalogue import settings_for

from .fingerprint import fingerprint
from .shipping import receive_task
from .trial import Curve, Failed, Finished, Method, Trial

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Every worker's environment. The rounding of a sum depends on how many threads share it."""
_TUNED_IA_STIM: dict[str, Policy] = {}
"""By task. Every trial is paired with IA-STIM, whose tuning may take far longer than the trial itself."""


def run_trial(trial: Trial) -> Finished | Failed:
    with _scratch(trial.method.files), redirect_stdout(sys.stderr):
        try:
            _check_code(trial.method)
            finished = _score(trial)
            _check_code(trial.method)  # modules load late, so an edit during the trial may have reached it
        except InputError as error:
            return Failed(str(error))
        except (Exception, SystemExit) as error:
            return Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
    return finished


def _check_code(method: Method) -> None:
    if fingerprint(method.packages) != method.fingerprint:
        raise InputError(
            "the worker's code or libraries are not those that the sweep began with; "
            "install the same releases everywhere, and edit none while it runs"
        )


@contextmanager
def _scratch(files: dict[str, bytes]) -> Iterator[None]:
    """Work in a new folder that holds `files`, and forget its modules after, so that the next trial starts clean."""
    with TemporaryDirectory(prefix="d2d-trial-") as temporary, chdir(temporary):
        folder, search_path = Path.cwd(), list(sys.path)
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        shipped = {name.partition("/")[0].removesuffix(".py") for name in files if name.endswith(".py")}
        loaded = set(sys.modules)
        sys.path.insert(0, str(folder))
        invalidate_caches()
        try:
            yield
        finally:
            sys.path[:] = search_path
            for name in set(sys.modules) - loaded:
                if name.partition(".")[0] in shipped or name.startswith(ALIAS_PREFIX):
                    del sys.modules[name]


def _seed_global_generators(seed: int) -> None:
    """For a user's policy that draws from them."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _ia_stim(trial: Trial, settings: dict[str, Any]) -> Policy:
    """A copy that has not played, so that no trial depends on those before it."""
    task = json.dumps([trial.env_id, trial.preset, settings, trial.method.files_digest], sort_keys=True)
    if task not in _TUNED_IA_STIM:
        _TUNED_IA_STIM[task] = opponent("ia-stim", settings_for(trial.env_id, settings))[0]
    return deepcopy(_TUNED_IA_STIM[task])


def _score(trial: Trial) -> Finished:
    start, files = time.perf_counter(), dict[str, bytes]()
    curve = None
    settings: dict[str, Any] = {"threads": 1} | trial.settings
    trial = replace(trial, env_id=receive_task(trial.env_id, trial.preset))
    if trial.method.hyperparams is None:
        _seed_global_generators(trial.seed)
        policy = resolve(trial.method.name)
    else:
        from d2d_agents.catalogue import recipe_class
        from d2d_agents.outline import outline

        settings = recipe_class(trial.method.name).default_settings(outline(trial.env_id, settings)) | settings
        policy, curve, files = _train(trial, settings)
    policies = {"ia-stim": _ia_stim(trial, settings), "trial": policy}
    _seed_global_generators(trial.seed)
    report = evaluate(policies, trial.env_id, drops=trial.drops, seed=trial.seed, blocks=trial.blocks, **settings)
    scores = dict(report["trial"])
    if not np.isfinite([value for value in scores.values() if value is not None]).all():
        raise InputError("a score is not finite; use less extreme settings")
    timings_s = {"decision_time_s": scores.pop("decision_time_s"), "cell_time_s": time.perf_counter() - start}
    return Finished(scores, timings_s, curve, files)


def _train(trial: Trial, settings: dict[str, Any]) -> tuple[Any, Curve, dict[str, bytes]]:
    from d2d_agents import load_agent, train
    from d2d_agents.loading import find_checkpoint
    from d2d_agents.runs.curve import curve_measure
    from d2d_agents.runs.plan import RunOptions

    run = train(
        trial.env_id,
        algo=trial.method.name,
        hyperparams=trial.method.hyperparams,
        env_kwargs=settings,
        seed=trial.seed,
        save_freq=-1,
        baselines=False,
        drops=1,  # the run's own table is not used: its drops do not follow the seed
        command="d2d-gym sweep",
    )
    if run.report is None:
        raise InputError("training was interrupted; run the sweep again")
    measure = curve_measure(settings_for(trial.env_id, settings), RunOptions().eval_episodes).key
    with np.load(run.folder / "evaluations.npz") as points:
        curve = Curve(measure=measure, steps=points["timesteps"].tolist(), means=points["results"].mean(1).tolist())
    pictures = {suffix: run.folder / f"learning_curve{suffix}" for suffix in (".png", ".pdf")}
    kept = {".zip": find_checkpoint(run.folder), **pictures}
    return load_agent(run.folder), curve, {suffix: path.read_bytes() for suffix, path in kept.items()}
