"""The version that every state dict carries."""

from typing import Any

import torch
from torch import Tensor, nn


class Versioned(nn.Module):
    """Stores ``format_version`` beside the weights, and refuses a version that it does not know."""

    FORMAT_VERSION: int

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("format_version", torch.tensor(self.FORMAT_VERSION))

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *args: Any) -> None:
        version = state_dict.get(prefix + "format_version")
        if version is not None and int(version) != self.FORMAT_VERSION:
            raise ValueError(
                f"this {type(self).__name__} state has format version {int(version)}, but this "
                f"release reads version {self.FORMAT_VERSION}: upgrade rpca_torch"
            )
        self._prepare_to_load(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def _prepare_to_load(self, state_dict: dict[str, Tensor], prefix: str) -> None:
        """A hook for subclasses."""
