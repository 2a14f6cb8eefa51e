"""A cell whose rates can be worked by hand."""

from d2d_gym import Instance, make_instance


def apart(blocks, snrs=(15, 7), **limits):
    """A CU with an SNR of 3, and two groups with these SNRs, which do not hear each other."""
    cell = make_instance(
        cu_to_bs=[3e-12],
        group_to_bs=[[0, 0]],
        cu_to_rx=[[[0], [0]]],
        group_to_rx=[[[[snrs[0] * 1e-12], [0]], [[0], [snrs[1] * 1e-12]]]],
        noise_w=1e-12,
        bandwidth_hz=1e6,
        cu_max_power_w=1,
        group_max_power_w=1,
        cu_min_sinr_db=0,
        group_min_sinr_db=0,
        **limits,
    )
    return Instance.join([cell] * blocks)
