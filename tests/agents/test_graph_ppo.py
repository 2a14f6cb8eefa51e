import gymnasium
import numpy as np
import pytest
import torch
from scipy.stats import norm
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from d2d_agents import GraphActorCritic, GraphPolicy, JointActionDistribution, make_vec_env
from d2d_baselines import evaluate
from d2d_gym import InputError, Scenario, draw, graph_observation

SMALL = "D2DMulticastSmall-v0"
# Two channels and one group, whose odds of off and of each channel are 1 : 2 : 5.
PARAMETERS = torch.tensor([[[9, 1.2], [np.log(2), -0.5]], [[9, 0.8], [np.log(5), 0.3]]]).float()


@pytest.fixture
def network():
    """With weights away from 0, so that every input matters."""
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        network = GraphActorCritic(rounds=3)
        for weight in network.parameters():
            weight += 0.1 * torch.randn_like(weight)
        network.rounds[-1].from_hidden.bias[0] += 5  # and with groups that choose to transmit
    return network


def test_the_distribution_worked_by_hand():
    distribution, odds = JointActionDistribution(PARAMETERS), np.array([1, 2, 5]) / 8
    assert distribution.mode.tolist() == pytest.approx([-1, -1, 1, 0.3, 1, 0.8])
    assert distribution.entropy().item() == pytest.approx(-odds @ np.log(odds))
    cus = norm.logpdf([1.21, 0.8], [1.2, 0.8], 0.5 / 50).sum()
    on, off = distribution.log_prob(torch.tensor([[-1, 1, -1, -0.46, 1.21, 0.8], [1, -1, -1, 0.9, 1.21, 0.8]]))
    assert on.item() == pytest.approx(np.log(2 / 8) + norm.logpdf(-0.46, -0.5, 1 / 50) + cus, abs=1e-3)
    assert off.item() == pytest.approx(np.log(1 / 8) + cus, abs=1e-3)


def test_samples_follow_the_distribution():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        samples = JointActionDistribution(PARAMETERS).sample((20_000,)).numpy()
    choice = samples[:, :3].argmax(axis=1)
    assert np.bincount(choice) / len(choice) == pytest.approx([1 / 8, 2 / 8, 5 / 8], abs=0.01)
    for values, mean, std_db in (
        (samples[choice == 1, 3], -0.5, 1),
        (samples[choice == 2, 3], 0.3, 1),
        (samples[:, 4], 1.2, 0.5),
    ):
        assert (values.mean(), values.std()) == pytest.approx((mean, std_db / 50), abs=1e-3)


@pytest.mark.parametrize("env_id", [SMALL, "D2DMulticastDynamic-v0"])
def test_every_whole_observation_mode_gives_the_same_output_with_any_batch_axes(network, env_id):
    outputs = []
    for mode in ("graph", "full", "dict"):
        envs = gymnasium.make_vec(env_id, 4, observation_mode=mode, receivers={"min": 1, "max": 3})
        envs.reset(seed=0)
        envs.action_space.seed(0)
        seen = envs.step(envs.action_space.sample())[0]
        for change in (lambda part: part, lambda part: torch.tensor(part).unflatten(0, (2, 2)), lambda part: part[0]):
            distribution, value = network({k: change(v) for k, v in seen.items()} if mode != "full" else change(seen))
            assert distribution.mode.shape == (*value.shape, *envs.single_action_space.shape)
            outputs.append((distribution.parameters.flatten(), value.flatten()))
    for output in outputs:
        for part, expected in zip(output, outputs[0], strict=True):
            torch.testing.assert_close(part, expected[: len(part)], atol=1e-3, rtol=1e-3)


def test_the_order_of_channels_and_groups_does_not_matter(network):
    seen = graph_observation(draw(Scenario(channels=3, groups=4), [0]))
    channels, links = [2, 0, 1], [0, 3, 1, 4, 2]
    shuffled = {key: part[:, channels][:, :, links] for key, part in seen.items()}
    shuffled["harm"] = shuffled["harm"][..., links]
    (before, value), (after, same_value) = network(seen), network(shuffled)
    torch.testing.assert_close(after.parameters, before.parameters[:, channels][:, :, links], atol=1e-4, rtol=0)
    torch.testing.assert_close(value, same_value)


@pytest.mark.parametrize(
    "settings",
    [
        {"channels": 1, "groups": 1, "receivers": 1},
        {"channels": 10, "groups": 50, "max_groups_per_channel": 2, "rate_per_receiver": True},
        {"cell_radius_m": 1e6, "path_loss_exponent": 10, "shadowing_db": 30, "noise_dbm": 150},
        {"group_spread_m": 0, "path_loss_constant_db": -150, "shadowing_db": 30, "noise_dbm": -200},
        {"cu_max_power_dbm": 150, "group_max_power_dbm": -150, "cu_min_sinr_db": None, "group_min_sinr_db": None},
    ],
)
def test_one_network_gives_finite_gradients_at_any_size_and_at_extremes(network, settings):
    env = gymnasium.make("D2DMulticast-v0", observation_mode="graph", **settings)
    distribution, value = network(env.reset(seed=0)[0])
    assert distribution.mode.detach().numpy() in env.action_space
    (distribution.log_prob(distribution.sample()) + value).backward()
    assert all(weight.grad.isfinite().all() for weight in network.parameters())


def test_allocate_is_the_likeliest_action(network):
    class Likeliest:
        def predict(self, observations):
            return network(observations)[0].mode.detach().numpy(), None

    report = evaluate({"action": Likeliest(), "allocation": network.allocate}, SMALL, drops=5, observation_mode="graph")
    assert report["action"]["groups_served"] > 0
    assert report.per_drop_bps["action"] == pytest.approx(report.per_drop_bps["allocation"], rel=1e-5)


@pytest.mark.parametrize(("algorithm", "keywords"), [(PPO, {"n_steps": 64, "n_epochs": 2}), (A2C, {})])
def test_the_policy_trains_on_the_default_environment_and_reloads(algorithm, keywords, tmp_path):
    env = gymnasium.make("D2DMulticast-v0")
    model = algorithm(GraphPolicy, env, seed=0, policy_kwargs={"rounds": 2}, **keywords)
    observation, _ = env.reset(seed=0)
    before = model.predict(observation, deterministic=True)[0]
    after = model.learn(64).predict(observation, deterministic=True)[0]
    assert after in env.action_space and not np.array_equal(before, after)
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    for loaded in algorithm.load(tmp_path / "model.zip"), GraphPolicy.load(tmp_path / "policy.pt"):
        assert np.array_equal(loaded.predict(observation, deterministic=True)[0], after)


@pytest.mark.parametrize(
    ("make", "keywords", "cause"),
    [
        (lambda: make_vec_env(SMALL, action_mode="discrete"), {}, "action_mode 'continuous'"),
        (lambda: make_vec_env(SMALL, observation_mode="compact"), {}, "'graph', 'full' or 'dict'"),
        (lambda: make_vec_env("D2DMulticastSequential-v0", action_mode="continuous"), {}, "one joint task"),
        (lambda: VecNormalize(make_vec_env(SMALL)), {}, "normalise"),
        (lambda: VecNormalize(make_vec_env(SMALL, observation_mode="graph")), {}, "normalise"),
        (lambda: make_vec_env(SMALL), {"use_sde": True}, "use_sde"),
        (lambda: make_vec_env(SMALL), {"policy_kwargs": {"net_arch": [8]}}, "network of its own"),
    ],
)
def test_what_the_policy_cannot_use_is_refused(make, keywords, cause):
    with pytest.raises(InputError, match=cause):
        A2C(GraphPolicy, make(), **keywords).learn(5)
