"""A stand-in for Apple's `mps` device: its tensors do not mix with the CPU's, have no NumPy view and no float64.

Run this file with an algorithm's training options as JSON on each line of standard input. Torch can register such a
device only once in a process, and cannot take it back.
"""

import json
import sys

import torch
import torch.utils._foreach_utils
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("standin")
torch.utils._foreach_utils._get_foreach_kernels_supported_devices = list  # nor has mps any of these
torch.standin.synchronize = lambda *_: None
DEVICE = torch.device("standin", 0)
aten = torch.ops.aten
MAY_MIX = (aten.copy_.default, aten.index.Tensor, aten.index_put_.default, aten._index_put_impl_.default)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        if values.dtype == torch.float64:
            raise TypeError("this device has no float64")
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = cls._make_wrapper_subclass(cls, values.shape, dtype=values.dtype, device=DEVICE, **layout)
        tensor.on_cpu = values
        return tensor

    def tolist(self):
        return self.on_cpu.tolist()

    def __reduce_ex__(self, protocol):
        return self.on_cpu.__reduce_ex__(protocol)

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        given = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if operation not in MAY_MIX and any(not isinstance(leaf, cls) and leaf.ndim for leaf in given):
            raise RuntimeError(f"{operation} got tensors on two devices")
        result = on_cpu(operation, *args, **kwargs or {})
        if operation._schema.name.endswith("_") and result is not None:
            return args[0]
        return result if (kwargs or {}).get("device", DEVICE) == torch.device("cpu") else moved(result)


def on_cpu(operation, *args, **kwargs):
    args, kwargs = tree_map_only(OnDevice, lambda tensor: tensor.on_cpu, (args, kwargs))
    return operation(*args, **kwargs | ({"device": "cpu"} if kwargs.get("device") else {}))


def moved(result):
    return tree_map_only(torch.Tensor, OnDevice, result)


def copy_from(source, target, non_blocking=False):
    on_cpu(aten.copy_.default, target, source)
    return target


makers, others = torch.library.Library("aten", "IMPL"), torch.library.Library("_", "IMPL")
makers.impl("_copy_from", copy_from, "PrivateUse1")
others.fallback(lambda operation, *args, **kwargs: moved(on_cpu(operation, *args, **kwargs)), "PrivateUse1")

if __name__ == "__main__":
    from d2d_agents import train

    for line in sys.stdin:
        run = train(device="standin", **json.loads(line))
        print(run.folder.parent.name, run.report["agent"]["drops"])
