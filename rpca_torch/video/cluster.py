"""Where the work runs: the device, and the other processes that ``torchrun`` started."""

import os
from datetime import timedelta
from typing import TypeVar

import torch
import torch.distributed as dist

from .errors import UsageError

T = TypeVar("T")


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
    except RuntimeError:
        device = None
    counts = {"cpu": 1, "cuda": torch.cuda.device_count(), "mps": torch.mps.device_count()}
    if device is None or device.type not in counts:
        raise UsageError(f"--device: unknown device {name!r}; use auto, cpu, cuda, cuda:N or mps")
    if (device.index or 0) >= counts[device.type]:
        raise UsageError(f"--device: {name} is not available on this machine")
    if device.type == "cuda" and device.index is None:
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")) % counts["cuda"])
    return device


class Cluster:
    """This process among those of a ``torchrun``, or alone."""

    def __init__(self, device: torch.device) -> None:
        self.rank, self.size, self.group = 0, 1, None
        if int(os.environ.get("WORLD_SIZE", "1")) > 1 and "RANK" in os.environ:
            if device.type == "cuda":
                torch.cuda.set_device(device)
            # A process may wait days for another's videos. A dead peer closes its connection.
            backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"
            dist.init_process_group(backend, timeout=timedelta(days=14))
            self.rank, self.size = dist.get_rank(), dist.get_world_size()
            self.group = dist.group.WORLD

    def collect(self, local: list[T]) -> list[T]:
        """Every process's items, on every process."""
        if self.group is None:
            return local
        parts: list[list[T]] = [[] for _ in range(self.size)]
        dist.all_gather_object(parts, local, self.group)
        return [item for part in parts for item in part]
