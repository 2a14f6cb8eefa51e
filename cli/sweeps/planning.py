"""From a sweep file to its trials, each of which is checked before any runs."""

import logging
from contextlib import chdir
from itertools import product
from pathlib import Path

from d2d_gym.errors import InputError, blaming
from d2d_gym.evaluation.running import blocks_per_drop
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import merged, overlaid

from .methods import algorithm_method, policy_method
from .shipping import shipped_id, shipped_settings, together
from .spec import read_spec
from .trial import NamedTrial, Trial, describe

log = logging.getLogger(__name__)


def plan_sweep(path: str | Path) -> list[NamedTrial]:
    """The trials in the order of the file. Paths and modules in it start from its own folder."""
    spec = read_spec(path)
    with chdir(Path(path).parent):
        places = []
        for values in product(*spec.grid.values()):
            point = dict(zip(spec.grid, values, strict=True))
            with blaming(path, describe(point)):
                env_id, preset, of_task = shipped_id(text := str(point.get("env", spec.env)))
                settings = merged(spec.settings | {key: value for key, value in point.items() if key != "env"})
                if overlaid(text, settings).get("instances") is not None:
                    raise InputError("a sweep draws its own drops; score a file with `d2d-gym evaluate --instances`")
                checked = settings_for(text, settings)
                if reason := checked.why_no_score(blocks_per_drop(checked, spec.blocks)):
                    log.warning("Warning: %s will have no score: %s", describe(point) or path, reason)
                theirs, needs = shipped_settings(settings)
                places.append((point, (text, settings), checked, (env_id, preset, theirs), together(needs, of_task)))
        methods = {}
        for label, text in spec.policies.items():
            with blaming(path, label):
                methods[label] = policy_method(text)
        for label, hyperparams in spec.algorithms.items():
            with blaming(path, label):
                methods[label] = algorithm_method(label, hyperparams)
        entries = []
        for place, (label, (method, check)) in product(places, methods.items()):
            point, here, checked, (env_id, preset, theirs), needs = place
            with blaming(path, label, describe(point)):
                check(*here)
                packed = together(method, needs)
            drops = spec.drops or checked.default_drops
            trials = [Trial(env_id, theirs, packed, seed, drops, spec.blocks, preset) for seed in spec.seeds]
            entries += [NamedTrial(point, label, trial, checked) for trial in trials]
    return entries
