"""Moving a batch to the device and back: one copy each way, and neither waits for it."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ..falc.tensors import is_cpu


def upload(device: torch.device, *stacks: Sequence[np.ndarray]) -> list[Tensor]:
    """Stack each list of pictures on the device. The results may share their memory."""
    parts = [torch.from_numpy(s[0][None] if len(s) == 1 else np.stack(s)) for s in stacks]
    if is_cpu(device):
        return parts
    sizes = [part.nbytes for part in parts]
    staged = _host_buffer([sum(sizes)], torch.uint8, device)
    torch.cat([part.flatten().view(torch.uint8) for part in parts], out=staged)
    # Only CUDA keeps the pinned source of a pending copy from being reused.
    sent = staged.to(device, non_blocking=device.type != "mps").split(sizes)
    return [each.view(like.dtype).view(like.shape) for each, like in zip(sent, parts, strict=True)]


def download(results: dict[str, Tensor]) -> tuple[dict[str, np.ndarray], Callable[[], None]]:
    """Arrays for ``results`` of one dtype, and a function that waits until they are filled."""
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
