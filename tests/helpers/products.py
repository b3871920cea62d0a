"""Matrix products as other hardware takes them: in TF32, and on Apple's GPUs."""

from contextlib import contextmanager
from unittest import mock

import torch
from torch.torch_version import TorchVersion
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from rpca_torch.falc import tensors
from tests.helpers.device import DEVICE, Remote, simulated_gpu

aten = torch.ops.aten
PRODUCTS = {aten.mm, aten.bmm, aten.mv, aten.addmm, aten.addmm_, aten.addmv_, aten.baddbmm}


class _RoundedProducts(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket in PRODUCTS and args[-1].dtype == torch.float32:
            ten_bits = [
                (factor.view(torch.int32) & -(2**13)).view_as(factor) for factor in args[-2:]
            ]
            args = (*args[:-2], *(bits.view(torch.float32) for bits in ten_bits))
        return func(*args, **kwargs or {})


@contextmanager
def precision_switches():
    """Put torch's switches for TF32 back afterwards."""
    backends = torch.backends
    switches = backends, backends.cudnn, backends.cuda.matmul, backends.mkldnn.matmul
    before = [switch.fp32_precision for switch in switches]
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")
        for switch, value in zip(switches, before, strict=True):
            switch.fp32_precision = value


@contextmanager
def tf32():
    """The caller allows TF32, and float32 products keep only its ten bits of each factor."""
    with precision_switches(), _RoundedProducts():
        torch.set_float32_matmul_precision("high")
        yield


class _Apple(TorchDispatchMode):
    def __init__(self, wrong_products):
        super().__init__()
        self.wrong_products = wrong_products

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **kwargs or {})
        for tensor in tree_leaves(result):
            if isinstance(tensor, Remote):
                if tensor.dtype == torch.float64 or tensor.held.layout != torch.strided:
                    raise NotImplementedError(f"{func} gives what MPS does not have")
                if self.wrong_products and func.overloadpacket in PRODUCTS:
                    tensor.mul_(1.2)
        return result


@contextmanager
def simulated_mps(version):
    """`DEVICE` has no float64 and no sparse tensors, and before torch 2.14 multiplies wrongly."""
    with (
        mock.patch.object(tensors, "is_mps", DEVICE.__eq__),
        mock.patch.object(torch, "__version__", TorchVersion(version)),
        mock.patch.object(Remote, "as_subclass", lambda self, cls: self),
        simulated_gpu(),
        _Apple(wrong_products=TorchVersion(version) < "2.14"),
    ):
        yield
