"""Where the work runs: choosing the device."""

import os
from collections.abc import Callable

import torch

from ..errors import UsageError
from ..falc.tensors import doubt_about, is_cpu


def choose_device(name: str, warn: Callable[[str], None], exclusive: bool = False) -> torch.device:
    """The processes on a machine take its GPUs in turn. ``exclusive`` ones cannot share a GPU."""
    if name == "auto":
        if not torch.cuda.is_available():
            return torch.device("cpu")
        device = choose_device("cuda", warn, exclusive)
        if (cause := _why_unusable(device)) is None:
            return device
        warn(f"the CPU is used, as the GPU may be too old for torch {torch.__version__}: {cause}")
        return torch.device("cpu")
    device = torch.device(name)
    counts = {"cpu": 1, "cuda": torch.cuda.device_count(), "mps": torch.mps.device_count()}
    if (device.index or 0) >= counts[device.type]:
        raise UsageError(f"--device: {name} is not available on this machine")
    if doubt := doubt_about(device):
        warn(doubt)
        return torch.device("cpu")
    if device.type == "mps" and torch.__version__ < "2.14.1":
        warn("the CPU is used, as this torch aborts when two threads use MPS: upgrade torch")
        return torch.device("cpu")
    if device.type != "cuda":
        return torch.device("cpu") if is_cpu(device) else torch.device("mps", 0)
    processes = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    gpus = counts["cuda"] if device.index is None else 1
    if exclusive and processes > gpus:  # NCCL would fail, at length
        raise UsageError(
            f"--exact needs a GPU for each process, but {processes} would share {gpus}: "
            "lower --nproc-per-node, or use --device cpu"
        )
    if device.index is not None:
        return device
    if "LOCAL_RANK" in os.environ:
        return torch.device("cuda", int(os.environ["LOCAL_RANK"]) % gpus)
    # Nobody has chosen one while CUDA is not set up, and to ask would set it up.
    return torch.device("cuda", torch.cuda.current_device() if torch.cuda.is_initialized() else 0)


def _why_unusable(device: torch.device) -> str | None:
    """torch counts a GPU as available even if it was built with no code that runs on it."""
    try:
        torch.ones(1, device=device).add(1).item()
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        return str(error).strip().partition("\n")[0]
    return None
