"""The public surface is frozen: a name, parameter or flag may be added here, never taken away or changed."""

import inspect
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from d2d_cli.dispatch import _parser

ROOT = Path(__file__).parents[2]
LAYERS = {"d2d_gym": "d2d_gym", "d2d_baselines": "baselines", "d2d_agents": "agents", "d2d_cli": "cli"}
PUBLIC = {
    "d2d_gym": {
        "Allocation": "channel group_power_w cu_power_w backoff_db",
        "CentralPolicy": "allocate env",
        "Demand": "count size",
        "InputError": None,
        "Instance": "gains receivers limits previous_channel utility past_gains queues neighbours payloads "
        "mean_rates mean_gains csi_mask",
        "Limits": "noise_w bandwidth_hz cu_max_power_w group_max_power_w cu_min_sinr group_min_sinr "
        "max_groups_per_channel rate_per_receiver switch_cost",
        "MeanRates": "sum_bps owed_bps blocks_played blocks",
        "Neighbours": "outside_w to_base_stations reference_power_w last_channel last_group_power_w last_cu_power_w",
        "Network": "gains receivers limits reference_power_w utility previous_channel queues payloads "
        "mean_rates mean_gains csi_mask",
        "Outcome": "sinr rate_bps served violation unservable sum_rate_bps qos_rate_bps violations",
        "Payloads": "bits_left blocks_left bits blocks block_s",
        "Policy": "allocate env",
        "Positions": "cus_m transmitters_m receivers_m",
        "Queues": "bits deadline_blocks arrivals_per_block mean_packet_bits mean_sent_bits block_s",
        "Scenario": None,
        "UniformInfo": "env",
        "Utility": "cu_weight group_weight cu_max_sinr group_max_sinr rate_model",
        "draw": "scenario seeds",
        "graph_observation": "instance",
        "make_instance": "keys",
        "parallel_env": "render_mode env_id settings",
        "parallel_vector_env": "env_id num_envs autoreset_mode render_mode settings",
        "read_instances": "path",
        "register_task": "env_id base settings",
        "score": "instance allocation",
        "write_instances": "path instance",
    },
    "d2d_baselines": {
        "POLICY_NAMES": None,
        "evaluate": "policies env_id drops seed blocks share_of progress settings",
        "make_policy": "name env options",
    },
    "d2d_agents": {
        "GraphActorCritic": "rounds width mean_rates",
        "GraphPolicy": "observation_space action_space lr_schedule keywords",
        "JointActionDistribution": "parameters",
        "load_agent": "source env allow_pickle options",
        "make_vec_env": "env_id n_envs seed render_mode env_kwargs start_index monitor_dir settings",
        "torch_score": "instance channel group_power_w cu_power_w softness_db",
        "train": "env_id options",
        "with_wrappers": "model env_wrapper vec_env_wrapper",
    },
    "d2d_cli": {"main": "argv"},
    "d2d_cli.sweeps": {"SweepResult": None, "local_ray": None, "run_sweep": "file output jobs ray progress unit"},
}
ENV = "--env --settings --env-kwargs"
FLAGS = {
    "train": f"{ENV} --algo -n --n-timesteps --seed -f --log-folder -tb --tensorboard-log -i --trained-agent "
    "--eval-freq --eval-episodes --save-freq -params --hyperparams -conf --conf-file --device --num-threads "
    "-P --progress --no-progress --drops --baselines --no-baselines",
    "evaluate": f"{ENV} --policy --instances --drops --blocks --seed --share-of --json --csv --allow-pickle "
    "--latex --unit -o --output --per-drop --sinr-cdf --rate-cdf",
    "import": "-o --output --unit --tx-power-dbm --sheet --decimal --axes --variable --sender --receiver --value "
    "--channel --no-header --repeats --no-fill --missing-gain-db --pairs --positions --node --x --y --longitude "
    "--latitude --base-station --roles --as-site --noise-dbm --noise-w --max-power-dbm --max-power-w --bandwidth-hz "
    "--channels --min-sinr-db --keys --where "
    "--time --begin-s --end-s --step-s --area --max-gap-s --base-station-at",
    "sample": f"{ENV} -n --seed -o --output",
    "solve": "--env --env-kwargs --policy --time-limit --json --allow-pickle -o --output --receiver-sinr "
    "--latex --unit",
    "render": f"{ENV} --policy --seed --blocks -o --output --allow-pickle",
    "reproduce": "-o --output --figure --drops",
    "warm": "--env -j --jobs",
    "sweep": "-o --output -j --jobs --ray --dry-run --unit",
}


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_and_their_parameters(package):
    module = import_module(package)
    assert set(module.__all__) == set(PUBLIC[package])
    for name, parameters in PUBLIC[package].items():
        value = getattr(module, name)
        assert parameters is None or list(inspect.signature(value).parameters) == parameters.split()


def test_the_commands_and_their_flags():
    commands = _parser()._subparsers._group_actions[0].choices
    flags = {name: set(parser._option_string_actions) - {"-h", "--help"} for name, parser in commands.items()}
    assert flags == {name: set(words.split()) for name, words in FLAGS.items()}


def test_every_folder_of_code_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in LAYERS.items()
        for path in (ROOT / folder).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(found)


def test_importing_loads_nothing_heavy_and_ids_work_with_a_module_prefix():
    code = (
        "import sys, gymnasium, d2d_cli\n"
        "print(sorted({'torch', 'matplotlib', 'numba', 'scipy'} & set(sys.modules)))\n"
        "gymnasium.make('d2d_gym:D2DMulticastSmall-v0').reset()\n"
        "import d2d_baselines\n"
        "print(sorted({'torch', 'matplotlib', 'pandas'} & set(sys.modules)))\n"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split() == ["[]", "[]"]
