"""Each agent runs alone, on its own observation and the messages that it receives, and gets the batch's actions."""

import numpy as np
import pytest
import torch
from messages.neighbourhood import taken_apart

from d2d_agents import load_agent
from d2d_agents.gnn.messages.agent import level_logits
from d2d_agents.gnn.messages.network import ASSUMED, Edges, Message, aggregate
from d2d_gym import graph_observation, parallel_vector_env

CHANNELS, GROUPS = 5, 20


class Device:
    """A group, a cell or a base station. It has the network's weights, its own observation, and an inbox."""

    def __init__(self, network, nodes, incoming, outgoing, senders, own_columns=0):
        self.network = network
        self.senders = senders
        self.nodes = torch.tensor(nodes[None])
        harm = [torch.tensor(part[None], dtype=torch.float32) for part in (incoming, outgoing)]
        self.between = Edges.of(*(part[..., own_columns:] for part in harm))
        self.within = Edges.of(*(part[:, :, None, :, :own_columns] for part in harm)) if own_columns else None
        self.state = network.first_state(self.nodes)
        self.inbox = Message(*(torch.full_like(self.between.incoming[:, :, 0], value) for value in ASSUMED))

    def think(self, stage):
        heard = aggregate(self.between, self.inbox)
        self.state = self.network.think(stage, self.nodes, self.state, heard, self.within)

    def broadcast(self):
        return self.state.message(self.nodes[..., 0] > 0)

    def receive(self, air):
        self.inbox = Message(*(torch.cat(parts, dim=-1) for parts in zip(*map(air.get, self.senders), strict=True)))


def negotiate(network, devices, rounds):
    """Return how many numbers each device has sent."""
    first, *later = network.stages_for(rounds)
    sent = dict.fromkeys(devices, 0)
    for device in devices.values():
        device.think(first)
    for stage in later:
        air = {name: device.broadcast() for name, device in devices.items()}
        for name, device in devices.items():
            sent[name] += sum(part.numel() for part in air[name])
            device.receive(air)
            device.think(stage)
    return sent


def base_station(network, instance):
    """It knows its CUs, and the gains between them and its groups."""
    graph = graph_observation(instance)
    no_cap, snr, full_power = np.full(CHANNELS, 4), graph["links"][0, :, 0, 2], np.zeros(CHANNELS)
    nodes = np.column_stack([graph["links"][0, :, 0], no_cap, snr, full_power]).astype(np.float32)
    gains = instance.gains[0].astype(float)
    own = instance.own[0].astype(float)
    incoming = gains[:, 1:, 0] / gains[:, :1, 0]
    outgoing = (gains[:, 0, 1:].reshape(own.shape) / own).max(axis=-1)
    return Device(network, nodes[:, None], incoming[:, None], outgoing[:, None], range(GROUPS))


@pytest.mark.parametrize(("neighbours", "rounds"), [(8, 3), (2, 1), (0, 2)])
@torch.no_grad()
def test_each_group_alone(neighbours, rounds):
    budget = {"message_neighbours": neighbours, "message_rounds": rounds}
    env = parallel_vector_env(num_envs=2, observation_mode="neighbourhood", **budget)
    policy, (observations, _) = load_agent("pretrained", env), env.reset(seed=0)
    actions, network = policy.predict(observations)[0], policy.allocate.network
    for b in range(2):
        devices = {"base station": base_station(network, env.task.source.known[b])}
        for g, observation in enumerate(observations[b]):
            seen = taken_apart(observation, CHANNELS, 1, neighbours, GROUPS)
            devices[g] = Device(network, seen.nodes, seen.incoming, seen.outgoing, ["base station", *seen.neighbours])
        assert set(negotiate(network, devices, rounds).values()) == {3 * CHANNELS * rounds}
        for g in range(GROUPS):
            with_no_cu = (part.expand(-1, -1, 2) for part in (devices[g].state.score, devices[g].broadcast().power))
            assert level_logits(*with_no_cu).argmax() == actions[b, g]
        assert len(set(actions[b])) > CHANNELS


@pytest.mark.parametrize(("neighbours", "rounds"), [(6, 3), (2, 1)])
@torch.no_grad()
def test_each_cell_alone(neighbours, rounds):
    budget = {"message_neighbours": neighbours, "message_rounds": rounds}
    env = parallel_vector_env("D2DMulticastMultiCellMultiAgent-v0", observation_mode="neighbourhood", **budget)
    policy, (observations, _) = load_agent("pretrained", env), env.reset(seed=0)
    observations = env.step(policy.predict(observations)[0])[0]
    network, devices = policy.allocate.network, {}
    for n, observation in enumerate(observations[0]):
        seen = taken_apart(observation, CHANNELS, 1 + GROUPS, neighbours, 7)
        devices[n] = Device(network, seen.nodes, seen.incoming, seen.outgoing, seen.neighbours, 1 + GROUPS)
    assert set(negotiate(network, devices, rounds).values()) == {3 * CHANNELS * (1 + GROUPS) * rounds}
    env.step(policy.predict(observations)[0])
    played = env.task.last.allocation
    for n, device in devices.items():
        score, power_w = device.state.score[0].numpy(), device.broadcast().power[0].exp().numpy()
        np.testing.assert_allclose(played.cu_power_w[n], power_w[:, 0], rtol=1e-3)
        for g in range(GROUPS):
            k = score[:, 1 + g].argmax()
            assert played.channel[n, g] == (k if score[k, 1 + g] > 0 else -1)
            assert played.group_power_w[n, g] == pytest.approx(power_w[k, 1 + g] * (score[k, 1 + g] > 0), rel=1e-3)
    assert played.on.sum() > 7
