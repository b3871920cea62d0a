"""Moving a batch to the device and back: one copy each way, and neither waits for it."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ...falc.tensors import is_cpu


def upload(frames: Sequence[np.ndarray], device: torch.device) -> Tensor:
    """Stack ``frames`` on the device. The result may share their memory."""
    parts = [torch.from_numpy(frame) for frame in frames]
    if is_cpu(device):
        return parts[0][None] if len(parts) == 1 else torch.stack(parts)
    staged = _host_buffer((len(parts), *parts[0].shape), parts[0].dtype, device)
    # Only CUDA keeps the pinned source of a pending copy from being reused.
    return torch.stack(parts, out=staged).to(device, non_blocking=device.type != "mps")


def download(results: dict[str, Tensor]) -> tuple[dict[str, np.ndarray], Callable[[], None]]:
    """Arrays for uint8 ``results``, and a function that waits until they are filled."""
    device = next(iter(results.values())).device
    if is_cpu(device):
        return {name: result.numpy() for name, result in results.items()}, lambda: None
    packed = torch.cat([result.flatten() for result in results.values()])
    landed = _host_buffer(packed.shape, packed.dtype, device).copy_(packed, non_blocking=True)
    parts = landed.split([result.numel() for result in results.values()])
    pairs = zip(results.items(), parts, strict=True)
    return {name: part.view(like.shape).numpy() for (name, like), part in pairs}, _marker(device)


def _host_buffer(shape: Sequence[int], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.empty(shape, dtype=dtype, device="cpu", pin_memory=device.type == "cuda")


def _marker(device: torch.device) -> Callable[[], None]:
    """A function that waits for the work queued so far, and for no later work."""
    if device.type == "mps":
        event = torch.mps.Event()
        event.record()
        return event.synchronize
    return torch.cuda.current_stream(device).record_event().synchronize
