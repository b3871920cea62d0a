"""The few collective operations that couple the row blocks of a sharded matrix."""

from dataclasses import dataclass

import torch
import torch.distributed as dist
from torch import Tensor


@dataclass(frozen=True)
class Shards:
    """The processes that each hold some rows of a matrix. With no group, there is just this one."""

    group: "dist.ProcessGroup | None" = None

    def sum(self, local: Tensor) -> Tensor:
        if self.group is not None:
            local = local.resolve_conj().contiguous()
            dist.all_reduce(local, group=self.group)
        return local

    def max(self, local: Tensor) -> Tensor:
        return self.stack(local).amax(0)

    def stack(self, local: Tensor) -> Tensor:
        """Join every process's equally shaped tensor along a new first axis."""
        if self.group is None:
            return local[None]
        local = local.resolve_conj().contiguous()
        parts = [torch.empty_like(local) for _ in range(dist.get_world_size(self.group))]
        dist.all_gather(parts, local, group=self.group)
        return torch.stack(parts)

    def agree(self, local: Tensor) -> Tensor:
        """Take the first process's copy: unlike machines may round a decomposition differently."""
        if self.group is not None:
            local = local.resolve_conj().contiguous()
            dist.broadcast(local, group=self.group, group_src=0)
        return local
