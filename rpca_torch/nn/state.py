"""The version that every stored state carries."""

from typing import Any

import torch
from torch import Tensor, nn


def check_version(kind: type, version: int, latest: int) -> None:
    if not 1 <= version <= latest:
        raise ValueError(
            f"this {kind.__name__} state has format version {version}, but this "
            f"release reads up to version {latest}: upgrade rpca_torch"
        )


class Versioned(nn.Module):
    """Stores ``format_version`` beside the weights, and refuses a version that it does not know."""

    FORMAT_VERSION: int
    format_version: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("format_version", torch.tensor(self.FORMAT_VERSION))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.format_version = torch.full_like(self.format_version, self.FORMAT_VERSION)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *args: Any) -> None:
        version = state_dict.get(prefix + "format_version")
        if version is not None:
            check_version(type(self), int(version), self.FORMAT_VERSION)
            state_dict[prefix + "format_version"] = torch.full_like(version, self.FORMAT_VERSION)
        self._prepare_to_load(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def _prepare_to_load(self, state_dict: dict[str, Tensor], prefix: str) -> None:
        """A hook for subclasses, which brings a state of an earlier version up to date."""
