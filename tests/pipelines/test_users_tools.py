"""With the real RL Zoo, Minari, TorchRL and a Jupyter kernel."""

import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from d2d_agents import load_agent
from d2d_gym import UniformInfo, parallel_env

pytestmark = pytest.mark.pipelines
SMALL = "D2DMulticastSmall-v0"


def zoo(script, flags):
    words = [sys.executable, "-m", f"rl_zoo3.{script}", "--algo", "ppo", "--env", SMALL, "--gym-packages", "d2d_gym"]
    words += ["-f", "logs", "--num-threads", "1", *flags.split()]
    ended = subprocess.run(words, capture_output=True, text=True, env=os.environ | {"HF_HUB_OFFLINE": "1"})
    assert ended.returncode == 0, ended.stderr


def enjoyed(seed=0):
    """The return of the first episode that RL Zoo's `enjoy` plays."""
    zoo("enjoy", f"--no-render -n 10 --seed {seed} --reward-log rewards")
    return pytest.approx(np.loadtxt("rewards/0.monitor.csv", delimiter=",", skiprows=2)[0], abs=1e-5)


def test_enjoy_plays_our_agent_on_its_own_settings_and_statistics(command):
    brief = "-n 32 --drops 2 --eval-episodes 2 --eval-freq -1 --no-baselines -params n_envs:2 n_steps:16 batch_size:32"
    command(f"train --env {SMALL} --algo ppo {brief} normalize:true --env-kwargs cell_radius_m:100 cu_min_sinr_db:null")
    agent, env = load_agent(f"logs/ppo/{SMALL}_1"), gymnasium.make(SMALL, cell_radius_m=100, cu_min_sinr_db=None)
    (observation, _), total = env.reset(seed=0), 0
    for _ in range(10):
        observation, reward, *_ = env.step(agent.predict(observation, deterministic=True)[0])
        total += reward
    assert total == enjoyed()


def test_a_run_of_rl_zoo_gets_the_score_that_its_enjoy_gives(command, monkeypatch):
    Path("ppo.yml").write_text(
        f"{SMALL}: {{policy: MlpPolicy, n_timesteps: 32, n_steps: 32, batch_size: 32, normalize: true,\n"
        "  frame_stack: 2, env_wrapper: [{gymnasium.wrappers.RescaleAction: {min_action: -3, max_action: 1}}]}"
    )
    zoo("train", "-conf ppo.yml --seed 0 --eval-freq -1 --env-kwargs cu_min_sinr_db:None")
    line = f"evaluate --env {SMALL} --env-kwargs cu_min_sinr_db:None --policy logs/ppo/{SMALL}_1"
    line += " --drops 1 --blocks 10 --json"
    assert "--allow-pickle" in command(line, status=2).err
    monkeypatch.setattr("d2d_baselines.comparison.held_out_seeds", lambda *_: range(1))  # NumPy refuses ours as seeds
    printed = command(f"{line} --allow-pickle", status=0)
    assert f"step 32 of 32, on {SMALL} with {{'cu_min_sinr_db': None}}" in printed.err
    assert 10 * next(iter(json.loads(printed.out).values()))["reward"] == enjoyed()


@pytest.mark.parametrize("env_id", [SMALL, "D2DMulticastSequential-v0"])
def test_minari_records_every_info(tmp_path, monkeypatch, env_id):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, rates = (
        minari.DataCollector(UniformInfo(gymnasium.make(env_id, groups=2, episode_blocks=2)), record_infos=True),
        [0],
    )
    env.reset(seed=0)
    for _ in range(2 if env_id == SMALL else 4):
        rates.append(env.step(env.action_space.sample())[4]["qos_rate_bps"])
    dataset = env.create_dataset("random-v0", algorithm_name="random")
    assert dataset[0].infos["qos_rate_bps"].tolist() == rates
    assert dataset.recover_environment().reset(seed=0)[1]["cost"] == 0


@pytest.mark.parametrize(("wrap", "keys"), [(lambda env: env, ["cost"]), (UniformInfo, ["cost", "violations"])])
def test_torchrl_reads_info(wrap, keys):
    from torchrl.data import Unbounded
    from torchrl.envs import GymWrapper, default_info_dict_reader

    env = GymWrapper(wrap(gymnasium.make(SMALL)))
    env.set_info_dict_reader(default_info_dict_reader(keys, [Unbounded(()) for _ in keys]))
    env.set_seed(0)
    steps = env.rollout(5)["next"]
    assert steps["cost"].sum() == steps[keys[-1]].sum() > 0


@pytest.mark.parametrize("task", ["", "Traffic", "MultiCell"])
def test_torchrl_reads_the_info_of_each_agent(task):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    inner = parallel_env(env_id=f"D2DMulticast{task}MultiAgent-v0", channels=2, groups=3)
    env = PettingZooWrapper(UniformInfo(inner), categorical_actions=True)
    check_env_specs(env)
    info = env.rollout(5)["next", *env.group_map, "info"]
    assert info["cost"].sum() == info["violations"].sum()
    assert info["sum_rate_bps"].shape == (5, len(inner.possible_agents)) and info["sum_rate_bps"].all()


def test_a_notebook_shows_a_report_and_every_frame_of_human_mode(tmp_path, monkeypatch):
    from jupyter_client.manager import start_new_kernel

    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, kernel = start_new_kernel(startup_timeout=300)

    def shown(code):
        messages = []
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=600)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [
            (message["msg_type"], message["content"]["data"]) for message in messages if "data" in message["content"]
        ]

    try:
        ((_, report),) = shown(f"from d2d_baselines import evaluate\nevaluate('greedy', '{SMALL}', drops=2)")
        step = "_ = env.step(env.action_space.sample())\n"
        frames = shown(
            f"import gymnasium\nenv = gymnasium.make('{SMALL}', render_mode='human')\nenv.reset()\n{2 * step}"
        )
        later = shown(step)
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "| greedy " in report["text/markdown"] and "| greedy " in report["text/plain"]
    kinds = ["display_data", "update_display_data", "update_display_data", "display_data"]
    assert [kind for kind, _ in frames + later] == kinds
    assert len({data["image/png"] for _, data in frames + later}) == 4
