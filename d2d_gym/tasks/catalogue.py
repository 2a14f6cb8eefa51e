"""From an id and a user's settings to the checked settings of the task."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problem.instance import Instance
from ..problem.limits import NO_LIMIT, checked_terms
from ..radio.csi import csi_mask
from ..radio.plausibility import warn_about_hidden_gains, warn_about_instances, warn_about_settings, warn_once
from ..radio.scenario import OF_PROPAGATION, Scenario
from ..radio.sites.site_file import load_site
from .presets import merged, overlaid
from .settings import TaskSettings

_SIZE = ("channels", "groups", "receivers")
_RULES = ("max_groups_per_channel", "rate_per_receiver")
_UTILITY = {
    "cu_weight": "cu_weight",
    "group_weight": "group_weight",
    "cu_max_sinr_db": "cu_max_sinr",
    "group_max_sinr_db": "group_max_sinr",
    "rate_model": "rate_model",
}
"""These settings and the rules replace what given instances bring."""
_OF_DRAWS = Scenario.model_fields.keys() - {"episode_blocks", *_RULES, *_UTILITY}
"""The settings that only drawn cells have. Given instances take the place of a preset's."""


def settings_for(env_id: str, given: Mapping[str, Any]) -> TaskSettings:
    """The checked settings. A file of instances is read here, so that tasks made from the result share it."""
    changes = merged(given)
    values = overlaid(env_id, changes)
    if values.get("instances") is not None:
        replaced = _OF_DRAWS if "instances" in changes else _SIZE
        return _on_instances({key: value for key, value in values.items() if key in changes or key not in replaced})
    if isinstance(site := changes.get("site"), str | Path) and load_site(site).gains is not None:
        values = {key: value for key, value in values.items() if key in changes or key not in OF_PROPAGATION}
    settings = TaskSettings(**values)
    warn_about_settings(settings)
    if settings.placement and settings.mobility is True and settings.speed_mps:
        warn_once(
            "the users of placement walk in random directions; to keep them on their ground, make mobility a function"
        )
    return settings


def _on_instances(values: dict[str, Any]) -> TaskSettings:
    utility = {key: values.pop(key) for key in _UTILITY if key in values}
    settings = TaskSettings(**values)
    for key in values:
        if key in _OF_DRAWS:
            raise InputError(f"setting {key} has no effect on given instances, which bring their own; remove it")
    instances = settings.instances
    if isinstance(instances, Instance):
        instances = instances.checked()
        warn_about_instances(instances)
    else:
        from ..files import read_instances

        assert instances is not None
        instances = Instance.join(read_instances(instances)).checked()
    changes: dict[str, Any] = {key: getattr(settings, key) for key in _RULES if key in values}
    if changes.get("max_groups_per_channel", 0) is None:
        changes["max_groups_per_channel"] = NO_LIMIT
    instances = Instance(
        instances.gains,
        instances.receivers,
        instances.limits._replace(**changes),
        utility=instances.utility,
        mean_gains=instances.mean_gains,
        csi_mask=instances.csi_mask,
    )
    if utility:
        instances = _with_utility(instances, utility)
    instances = under_csi(instances, settings.csi if "csi" in values else None)
    return checked_backoff(settings.model_copy(update={"instances": instances}))


def checked_backoff(settings: TaskSettings) -> TaskSettings:
    """Whether given instances use `cqi_backoff_db` is known only once they have their rate model and their mask."""
    if settings.cqi_backoff_db and not settings.commits_rates:
        raise InputError("cqi_backoff_db has no effect on these instances without rate_adaptation 'committed'")
    return settings


def under_csi(instances: Instance, csi: Any) -> Instance:
    """The instances with the mask of the setting `csi`, or with their own if that is None.

    Without a mask they have no means either, like drawn ones.
    """
    if csi == "full" or (csi is None and instances.csi_mask is None):
        return replace(instances, mean_gains=None, csi_mask=None)
    if instances.mean_gains is None:
        raise InputError(
            "csi shows a gain that is not known as its mean, but the instances have no mean_gains; add the keys "
            "mean_cu_to_bs and so on, which sample writes when it is given csi"
        )
    if csi is not None:
        means = replace(instances, gains=instances.mean_gains, mean_gains=None, csi_mask=None)
        instances = replace(instances, csi_mask=csi_mask(csi, means).copy())
    warn_about_hidden_gains(instances)
    return instances


def _with_utility(instances: Instance, given: Mapping[str, Any]) -> Instance:
    size = instances.size
    stated = Scenario(channels=size.channels, groups=size.groups, receivers=size.slots, **given).utility
    utility = instances.utility._replace(**{_UTILITY[key]: getattr(stated, _UTILITY[key]) for key in given})
    return replace(instances, utility=checked_terms(utility, len(instances), size))
