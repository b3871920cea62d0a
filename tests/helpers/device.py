"""A simulated GPU. Its tensors compute on the CPU, but do not mix with the host's."""

import threading
from collections import Counter
from contextlib import contextmanager, nullcontext
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta")
aten = torch.ops.aten
_WAITS = (torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape)


class Counts(Counter):
    bytes_sent = 0


class Remote(torch.Tensor):
    is_meta = False

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        with torch.inference_mode(False):
            self = cls._make_wrapper_subclass(
                cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
            )
        self.held = held
        return self

    __torch_function__ = torch._C._disabled_torch_function_impl

    def as_subclass(self, cls):
        return self  # it cannot be of two kinds

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError("used outside simulated_gpu()")


class _Device(TorchDispatchMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        leaves = tree_leaves((args, kwargs))
        remote = [leaf for leaf in leaves if isinstance(leaf, Remote)]
        if not remote and not any(
            leaf == DEVICE for leaf in leaves if isinstance(leaf, torch.device)
        ):
            return func(*args, **kwargs)
        if func is aten._conj.default:  # a lazy conjugate would not outlast its wrapping
            func = aten._conj_physical.default
        with self:
            if (result := func.decompose(*args, **kwargs)) is not NotImplemented:
                return result
        stays = (kwargs.get("device") or DEVICE) == DEVICE
        if func is aten._to_copy.default:
            self._copy(args[0], bool(remote), stays, kwargs.get("non_blocking", False))
        elif func is aten.copy_.default:
            stays = isinstance(args[0], Remote)
            self._copy(args[1], isinstance(args[1], Remote), stays, args[2:] == (True,))
        elif any(type(leaf) is torch.Tensor and leaf.ndim for leaf in leaves):
            raise RuntimeError(f"{func} got tensors on two devices")
        elif func is aten.index.Tensor:
            self.counts["waits"] += any(i is not None and i.dtype == torch.bool for i in args[1])
        elif any(tag in _WAITS for tag in func.tags):
            self.counts["waits"] += 1
        if "device" in kwargs:
            kwargs["device"] = torch.device("cpu")
        args, kwargs = tree_map(lambda x: x.held if isinstance(x, Remote) else x, (args, kwargs))
        owners = {id(tensor.held): tensor for tensor in remote} if func._schema.is_mutable else {}

        def wrap(value):
            if not (stays and isinstance(value, torch.Tensor)):
                return value
            return owners[id(value)] if id(value) in owners else Remote(value)

        return tree_map(wrap, func(*args, **kwargs))

    def _copy(self, values, from_device, to_device, non_blocking):
        if from_device != to_device:
            self.counts["uploads" if to_device else "downloads"] += 1
            self.counts["waits"] += not non_blocking
            self.counts.bytes_sent += values.nbytes * to_device


class _Literals(TorchFunctionMode):
    """Tensors made from Python's numbers pass no dispatcher, yet are uploads."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if func is torch.Tensor.new_tensor and isinstance(args[0], Remote):
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(DEVICE)
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return func(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        if func is torch.Tensor.tolist and isinstance(args[0], Remote):
            return args[0].cpu().tolist()
        return func(*args, **kwargs)


@contextmanager
def simulated_gpu():
    """Gives the counts of "uploads", "downloads" and "waits", also of threads that begin in it."""
    counts = Counts()

    def run(thread, run=threading.Thread.run):
        with _Literals(), _Device(counts):
            run(thread)

    with (
        mock.patch("torch.autocast", return_value=nullcontext()),
        mock.patch("torch.cuda.current_stream"),
        mock.patch.object(threading.Thread, "run", run),
        _Literals(),
        _Device(counts),
    ):
        yield counts
