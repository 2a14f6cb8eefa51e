"""From a sweep file to its trials, each of which is checked before any runs."""

from contextlib import chdir
from itertools import product
from pathlib import Path

from d2d_gym.errors import InputError, blaming
from d2d_gym.tasks.catalogue import known_id, merged, settings_for, task_of

from .methods import algorithm_method, policy_method
from .shipping import shipped_settings, together
from .spec import read_spec
from .trial import Entry, Trial, describe


def plan_sweep(path: str | Path) -> list[Entry]:
    """The trials in the order of the file. Paths and modules in it start from its own folder."""
    spec = read_spec(path)
    with chdir(Path(path).parent):
        places = []
        for values in product(*spec.grid.values()):
            point = dict(zip(spec.grid, values, strict=True))
            with blaming(path, describe(point)):
                env_id = known_id(str(point.get("env", spec.env)))
                settings = merged(spec.settings | {key: value for key, value in point.items() if key != "env"})
                if "instances" in settings:
                    raise InputError("a sweep draws its own drops; score a file with `d2d-gym evaluate --instances`")
                settings_for(env_id, settings)
                places.append((point, env_id, settings, shipped_settings(settings)))
        methods = {}
        for label, text in spec.policies.items():
            with blaming(path, label):
                methods[label] = policy_method(text)
        for label, hyperparams in spec.algorithms.items():
            with blaming(path, label):
                methods[label] = algorithm_method(label, hyperparams)
        entries = []
        for (point, env_id, settings, (theirs, needs)), (label, (method, check)) in product(places, methods.items()):
            with blaming(path, label, describe(point)):
                check(env_id, settings)
                packed = together(method, needs)
            drops = spec.drops or task_of(env_id).default_drops
            trials = [Trial(env_id, theirs, packed, seed, drops, spec.blocks) for seed in spec.seeds]
            entries += [Entry(point, label, trial) for trial in trials]
    return entries
