"""Background subtraction as a torchvision transform."""

from typing import Any

import torch
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from .frames import Output, check_output, pick
from .layer import RobustPCA

_CLIP = (-4, -3, -2, -1)


class SubtractBackground(v2.Transform):
    """Replace each video by its background or its foreground |S|, or append |S| as channels.

    It keeps the video's dtype and range, whether that is 0..1, 0..255 or normalised. Labels,
    masks, boxes and single images pass through. ``delta`` and ``steps`` are those of `RobustPCA`.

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
        self.output, self.layer = check_output(output), RobustPCA(delta=delta, steps=steps)

    def transform(self, inpt: Tensor, params: dict[str, Any]) -> Tensor:
        background, foreground = self.layer(inpt)
        video = inpt.as_subclass(Tensor)
        if video.dtype == torch.uint8:
            result = pick(self.output, video, background, foreground)
            result = (result.clamp(0, 1) * 255).round().to(torch.uint8)
        else:
            low = video.amin(_CLIP, keepdim=True).clamp(max=0)
            high = video.amax(_CLIP, keepdim=True).clamp(min=1)
            background = background.clamp(low, high)
            result = pick(self.output, video, background, foreground.clamp(low - high, high - low))
        return tv_tensors.wrap(result, like=inpt) if isinstance(inpt, tv_tensors.Video) else result
