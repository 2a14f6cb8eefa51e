"""Tune the baselines of an id on validation drops, from their stored options, and store the result."""

import argparse

import yaml

from d2d_baselines import POLICY_NAMES
from d2d_baselines.comparison import opponent
from d2d_baselines.tuning import NETWORK_ID, TUNED_FILE
from d2d_gym.tasks.catalogue import settings_for
from d2d_gym.tasks.presets import PLATOON_ID, URBAN_ID

_UNTUNED = ("cellular-only", "best-response", "optimal", "fp")
_WITH_PAYLOADS = ("sensing", "central-max-weight", "ia-stim", "oa-stim")
NAMES = {
    NETWORK_ID: tuple(name for name in ("pricing", *POLICY_NAMES) if name not in _UNTUNED),
    PLATOON_ID: _WITH_PAYLOADS,
    URBAN_ID: _WITH_PAYLOADS,
}
"""The policies whose options are stored for each id."""


def store(env_id: str, name: str) -> None:
    tuned = opponent(name, settings_for(env_id, {"threads": 1}), afresh=True)[1]
    stored = yaml.safe_load(TUNED_FILE.read_text())
    stored.setdefault(env_id, {})[name] = tuned
    TUNED_FILE.write_text(yaml.safe_dump(stored, default_flow_style=None, width=1000))
    print(name, tuned, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", choices=NAMES)
    parser.add_argument("names", nargs="*", help="the policies, by default all")
    args = parser.parse_args()
    for name in args.names or NAMES[args.env_id]:
        store(args.env_id, name)
