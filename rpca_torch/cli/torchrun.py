"""The other processes that ``torchrun`` has started, and how the work is shared with them."""

import os
from collections.abc import Sequence
from datetime import timedelta
from typing import TypeVar

import torch
import torch.distributed as dist

from ..errors import UsageError

T = TypeVar("T")


class Cluster:
    """This process among its peers. One that is made with no ``group`` is alone."""

    def __init__(
        self, group: "dist.ProcessGroup | None" = None, shares_pixels: bool = False
    ) -> None:
        """The processes share out the inputs, or else if ``shares_pixels``, each input's pixels."""
        self.group = group
        self._shares_pixels = shares_pixels and group is not None
        self._rank = 0 if group is None else dist.get_rank(group)
        self._size = 1 if group is None else dist.get_world_size(group)

    @classmethod
    def join(cls, device: torch.device, shares_pixels: bool) -> "Cluster":
        """Processes that only share out files need no NCCL, which Windows lacks."""
        if int(os.environ.get("WORLD_SIZE", "1")) < 2 or "RANK" not in os.environ:
            return cls()
        if device.type == "cuda":
            torch.cuda.set_device(device)
        needs_nccl = shares_pixels and device.type == "cuda"
        if needs_nccl and not dist.is_nccl_available():
            raise UsageError("--exact on several GPUs needs NCCL: use --device cpu")
        backend = "cpu:gloo,cuda:nccl" if needs_nccl else "gloo"
        # A process may wait days for another's videos. A dead peer closes its connection.
        dist.init_process_group(backend, timeout=timedelta(days=14))
        return cls(dist.group.WORLD, shares_pixels)

    @property
    def leads(self) -> bool:
        return self._rank == 0

    @property
    def team(self) -> "Cluster":
        """The processes that work on one input together. Their leader writes its outputs."""
        return self if self._shares_pixels else Cluster()

    def share(self, tasks: Sequence[T]) -> list[T]:
        """Those that this process works on."""
        return list(tasks if self._shares_pixels else tasks[self._rank :: self._size])

    def collect(self, local: list[T]) -> list[T]:
        """Every process's items, on every process."""
        if self.group is None:
            return local
        parts: list[list[T]] = [[] for _ in range(self._size)]
        dist.all_gather_object(parts, local, self.group)
        return [item for part in parts for item in part]
