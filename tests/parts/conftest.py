import pytest

_PPO = {"n_timesteps": 96, "n_envs": 2, "n_steps": 4, "batch_size": 8, "n_epochs": 1}
_GNN = {"n_timesteps": 24, "batch_size": 4, "n_batches": 2, "width": 8, "layers": 1}
BRIEF = {
    **dict.fromkeys(["ppo", "masked-ppo", "shared-ppo", "graph-ppo"], _PPO),
    **dict.fromkeys(["forecasting", "cell-graph"], _GNN),
    "lookahead": {"n_timesteps": 640, "n_envs": 16, "batch_size": 8, "training_moves_per_group": 1},
}


@pytest.fixture(autouse=True)
def _nothing_is_tuned(monkeypatch):
    """`evaluate` would spend most of these tests' time on tuning the IA-STIM that it compares with."""
    monkeypatch.setattr("d2d_baselines.comparison.tuned_options", lambda *_: {})


@pytest.fixture
def train_briefly(tmp_path, monkeypatch):
    """Trains a task's default algorithm for a few updates, without drawing its curve, and scores it on two drops."""
    from d2d_agents import train
    from d2d_agents.catalogue import default_algorithm
    from d2d_gym.tasks.catalogue import settings_for

    monkeypatch.setattr("d2d_agents.runs.curve.Curve.draw", lambda *_: None)

    def run(env_id, **settings):
        brief = BRIEF[default_algorithm(settings_for(env_id, settings))]
        options = {"eval_freq": -1, "save_freq": -1, "eval_episodes": 2, "drops": 2, "baselines": False}
        return train(env_id, env_kwargs=settings, hyperparams=brief, log_folder=tmp_path, **options)

    return run
