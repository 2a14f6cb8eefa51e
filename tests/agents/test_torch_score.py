from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from strategies import instances, random_allocation

from d2d_agents import torch_score
from d2d_gym import InputError, Instance, Limits, Scenario, draw, score

# One channel and two unicast groups. Rows: the CU and the groups. Columns: the base station and the two receivers.
PAIR = Instance(np.array([[[[8.0, 1, 0], [2, 12, 4], [0, 2, 9]]]]), np.array([[1, 1]]), Limits(1, 1, 1, 1, 4, 0))


def tensors(allocation):
    return [torch.tensor(part) for part in (allocation.channel, allocation.group_power_w, allocation.cu_power_w)]


@given(instances(), st.integers(0, 1000), st.booleans(), st.booleans())
def test_hard_channels_give_what_score_gives(instance, seed, one_hot, switching):
    allocation = random_allocation(instance, seed)
    allocation.group_power_w[:, 0] *= seed % 3 > 0
    if switching:
        previous = random_allocation(instance, seed + 1).channel
        instance = replace(instance, previous_channel=previous, limits=instance.limits._replace(switch_cost=0.3))
    channel, group_w, cu_w = tensors(allocation)
    if one_hot:
        channel = (channel[..., None] == torch.arange(instance.size.channels)).double()
    expected, got = score(instance, allocation), torch_score(instance, channel, group_w, cu_w)
    for name in got._fields:
        np.testing.assert_allclose(getattr(got, name), getattr(expected, name), rtol=1e-9, err_msg=name)


def test_soft_channels_and_thresholds_worked_by_hand():
    outcome = torch_score(PAIR, torch.tensor([[[0.5], [1.0]]]), torch.ones(1, 2), torch.ones(1, 1), softness_db=1)
    # The CU has 8 / (1 + 0.5 × 2), exactly its threshold. The groups have 12 / (1 + 1 + 2) and 9 / (1 + 0.5 × 4).
    assert outcome.rate_bps[0].tolist() == pytest.approx([np.log2(5), 0.5 * 2, 2])
    assert outcome.served[0].tolist() == pytest.approx([0.5, 0.25, 0.5])
    assert outcome.qos_rate_bps.item() == pytest.approx(0.5 * (np.log2(5) + 3))


def test_the_gradient_agrees_with_finite_differences():
    instance = draw(Scenario(channels=2, groups=3, receivers={"min": 1, "max": 2}, max_groups_per_channel=1), [0, 1])
    generator = torch.Generator().manual_seed(0)
    inputs = [
        torch.randn(shape, generator=generator).double().requires_grad_() for shape in ((2, 3, 3), (2, 3, 2), (2, 2))
    ]

    def rate(logits, group, cu):
        return (
            torch_score(instance, logits.softmax(-1)[..., 1:], (group - 6).exp(), (cu - 2).exp(), 2).qos_rate_bps / 1e6
        )

    assert torch.autograd.gradcheck(rate, inputs)
    assert all(gradient.abs().sum() > 0 for gradient in torch.autograd.grad(rate(*inputs).sum(), inputs))


@given(instances(), st.integers(0, 1000))
def test_float32_gives_finite_gradients_with_gains_and_powers_of_zero(instance, seed):
    channel, *powers = tensors(random_allocation(instance, seed))
    powers = [(power * (torch.arange(power.shape[1]) > 0)).float().requires_grad_() for power in powers]
    rate = torch_score(instance, channel, *powers, softness_db=1).qos_rate_bps.sum()
    assert rate.dtype == torch.float32
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(rate / 1e6, powers))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channel": torch.tensor([[0, 1]])}, "from -1 to 0"),
        ({"channel": torch.ones(1, 2)}, "whole numbers of shape"),
        ({"channel": torch.full((1, 2, 1), 2.0)}, "at most 1"),
        ({"group_power_w": torch.ones(2)}, "group_power_w must be floats of shape"),
        ({"cu_power_w": torch.tensor([[-10.0]])}, "watts"),
        ({"cu_power_w": torch.tensor([[23.0]])}, "largest"),
        ({"softness_db": -1}, "softness_db"),
    ],
)
def test_a_mistake_is_named(change, cause):
    given = {"channel": torch.tensor([[0, -1]]), "group_power_w": torch.ones(1, 2), "cu_power_w": torch.ones(1, 1)}
    with pytest.raises(InputError, match=cause):
        torch_score(PAIR, **given | change)
