"""Background subtraction as a torchvision transform."""

from typing import Any, Literal, get_args

import torch
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from .layer import RobustPCA

Output = Literal["background", "foreground", "append"]


class SubtractBackground(v2.Transform):
    """Replace each video by its background or its foreground |S|, or append |S| as channels.

    It keeps the video's dtype and range. Labels, masks, boxes and single images pass through.
    ``delta`` and ``steps`` are those of `RobustPCA`.

    >>> video = tv_tensors.Video(torch.rand(8, 3, 16, 16))
    >>> both, label = SubtractBackground("append")(video, 7)
    >>> both.shape, label
    (torch.Size([8, 6, 16, 16]), 7)
    """

    _transformed_types = (
        tv_tensors.Video,
        lambda item: type(item) is Tensor and item.ndim in (4, 5),
    )

    def __init__(self, output: Output = "foreground", *, delta: float = 0.0, steps: int = 16):
        super().__init__()
        if output not in get_args(Output):
            raise ValueError(f"output must be one of {get_args(Output)}, got {output!r}")
        self.output, self.layer = output, RobustPCA(delta=delta, steps=steps)

    def transform(self, inpt: Tensor, params: dict[str, Any]) -> Tensor:
        background, foreground = self.layer(inpt)
        result = (background if self.output == "background" else foreground.abs()).clamp(0, 1)
        if inpt.dtype == torch.uint8:
            result = (result * 255).round().to(torch.uint8)
        if self.output == "append":
            result = torch.cat([inpt.as_subclass(Tensor), result], dim=-3)
        return tv_tensors.wrap(result, like=inpt) if isinstance(inpt, tv_tensors.Video) else result
