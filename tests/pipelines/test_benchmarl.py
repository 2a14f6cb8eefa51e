"""With the real BenchMARL, and the TorchRL that it pins."""

import pytest
import torch

from d2d_baselines import evaluate
from d2d_gym import InputError
from d2d_gym.evaluation.scores import half_interval

pytestmark = pytest.mark.benchmarl
SMALL = {"channels": 2, "groups": 3, "episode_blocks": 4}


def experiment(task, algorithm, folder):
    from benchmarl.algorithms import algorithm_config_registry
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    config = ExperimentConfig.get_from_yaml()
    brief = {"max_n_frames": 16, "evaluation_interval": 8, "evaluation_episodes": 2, "off_policy_memory_size": 16}
    brief |= {"on_policy_minibatch_size": 8, "on_policy_n_minibatch_iters": 1, "off_policy_n_optimizer_steps": 1}
    for kind in ("on", "off"):
        brief |= {f"{kind}_policy_n_envs_per_worker": 2, f"{kind}_policy_collected_frames_per_batch": 8}
    vars(config).update(brief, loggers=["csv"], save_folder=folder)
    return Experiment(task, algorithm_config_registry[algorithm].get_from_yaml(), MlpConfig.get_from_yaml(), 0, config)


def test_the_examples_mappo_learns(example, tmp_path):
    env_id, train = "D2DMulticastMultiAgent-v0", example("benchmarl_mappo").train
    policies = {"early": train(env_id, 640, 0, tmp_path, **SMALL), "late": train(env_id, 5120, 0, tmp_path, **SMALL)}
    rates = evaluate(policies | {"silent": "cellular-only"}, env_id, drops=200, **SMALL).per_drop_bps
    for other in ("early", "silent"):
        lead = rates["late"] - rates[other]
        assert lead.mean() > half_interval(lead)


@pytest.mark.parametrize(
    ("env_id", "algorithm", "state"),
    [
        ("D2DMulticastMultiAgent-v0", "qmix", False),
        ("D2DMulticastMultiAgent-v0", "mappo", True),
        ("D2DMulticastTrafficMultiAgent-v0", "ippo", False),
        ("D2DMulticastMultiCellMultiAgent-v0", "masac", False),
        ("D2DPlatoon-v0", "mappo", False),
        ("D2DUrbanV2X-v0", "vdn", False),
    ],
)
def test_an_algorithm_updates_its_policy_and_logs_info(env_id, algorithm, state, tmp_path):
    from d2d_agents.marl.benchmarl_task import BenchMARLTask

    size = {"channels": 4, "groups": 4} if env_id == "D2DUrbanV2X-v0" else {}
    run = experiment(BenchMARLTask(env_id, state=state, **SMALL | size), algorithm, tmp_path)
    before = [weight.clone() for weight in run.policy.parameters()]
    run.run()
    assert not any(map(torch.equal, before, run.policy.parameters()))
    assert (run.state_spec is not None) == state
    assert {"collection_info_sum_rate_bps.csv", "eval_reward_episode_reward_mean.csv"} <= {
        path.name for path in tmp_path.rglob("*.csv")
    }


def test_a_seed_fixes_the_drops_and_evaluation_has_others_than_training(tmp_path):
    from d2d_agents.marl.benchmarl_task import BenchMARLTask

    task = BenchMARLTask(**SMALL)
    runs = [experiment(task, algorithm, tmp_path) for algorithm in ("mappo", "vdn")]
    trained_on = [run.env_func().reset()["agents", "observation"] for run in runs]
    assert torch.equal(*trained_on)
    assert not torch.equal(trained_on[0], runs[0].test_env.reset()["agents", "observation"])


def test_a_task_without_agents_is_refused_at_once():
    from d2d_agents.marl.benchmarl_task import BenchMARLTask

    with pytest.raises(InputError, match="one controller"):
        BenchMARLTask("D2DMulticast-v0")
