"""Short runs on fixed seeds must beat their own untrained networks, beyond the paired 95% interval."""

import pytest

from d2d_agents import train
from d2d_gym.evaluation.scores import half_interval

CELL = {"channels": 2, "groups": 8}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "algo", "steps", "hyperparams"),
    [
        ("D2DMulticast-v0", "masked-ppo", 50_000, {"n_steps": 16}),
        ("D2DMulticast-v0", "graph", 3_000, {"layers": 2, "polish": "repair"}),
        ("D2DMulticast-v0", "graph-ppo", 3_000, {"policy_kwargs": {"rounds": 3}}),
        ("D2DMulticastSequential-v0", "sac", 6_000, {"learning_starts": 1_000, "batch_size": 128}),
        ("D2DMulticastSequential-v0", "td3", 6_000, {"learning_starts": 1_000, "batch_size": 128}),
        ("D2DMulticastDynamic-v0", "graph", 3_000, {"layers": 2}),
        ("D2DMulticast-v0", "generalist", 3_000, {"layers": 2, "polish": "repair", "mixture": 0.3}),
        ("D2DMulticastDynamic-v0", "forecasting", 3_000, {"layers": 2, "polish": "powers", "draws": 16}),
        ("D2DMulticastMultiAgent-v0", "shared-ppo", 50_000, {}),
    ],
)
def test_a_short_run_improves_on_its_untrained_start(env_id, algo, steps, hyperparams, tmp_path):
    options = {"n_timesteps": steps, "hyperparams": hyperparams, "eval_freq": -1, "eval_episodes": 2, "drops": 200}
    run = train(
        env_id, algo=algo, env_kwargs=CELL | {"episode_blocks": 4}, log_folder=tmp_path, baselines=False, **options
    )
    gain = run.report.per_drop_bps["agent"] - run.report.per_drop_bps["untrained"]
    assert gain.mean() > half_interval(gain) > 0
