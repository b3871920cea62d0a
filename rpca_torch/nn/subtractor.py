"""The command's background model as a module."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..background.images import to_unit
from ..background.learn import learn
from ..background.mask import find_masks
from ..background.model import BackgroundModel
from ..background.scenes import SceneWatcher
from ..background.shake import within_view
from ..background.solve import Solver
from ..falc.tensors import check_number, largest_entry
from .frames import check_frames
from .state import Versioned

_LAYOUTS = {3: "(C, H, W)", 4: "(T, C, H, W)"}
_KEY_FRAMES = 64
_REFIT_AFTER = 8


class Separation(NamedTuple):
    background: Tensor
    foreground: Tensor
    mask: Tensor


class BackgroundSubtractor(Versioned):
    """Learn a camera's background once, and separate any later frame from it.

    Frames are (T, C, H, W) or a single (C, H, W), in RGB or grey, as uint8 or as float in 0..1.
    ``forward`` returns the background and the signed foreground as floats on the 0..1 scale, and a
    boolean mask with one channel. Each frame's result is independent of the others.

    Args:
        delta: The noise bound δ of stable PCP. The default, 0, is PCP.
        sparse_weight: μ in the solve on the key frames.
        sensitivity: Above 1, the mask finds fainter objects and more noise.

    >>> frames = torch.rand(3, 24, 32).expand(20, 3, 24, 32)
    >>> background, foreground, mask = BackgroundSubtractor().fit(frames)(frames[:2])
    >>> mask.shape, bool(mask.any())
    (torch.Size([2, 1, 24, 32]), False)
    """

    FORMAT_VERSION = 1

    key_frames: Tensor
    """What `update` refits on, as (T, H, W, C)."""
    unfitted_count: Tensor
    """How many of them the model has not seen yet."""

    def __init__(
        self, *, delta: float = 0.0, sparse_weight: float | None = None, sensitivity: float = 1.0
    ) -> None:
        super().__init__()
        if sparse_weight is not None:
            check_number("sparse_weight", sparse_weight, positive=True)
        self.delta, self.sparse_weight = check_number("delta", delta), sparse_weight
        self.sensitivity = check_number("sensitivity", sensitivity, positive=True)
        self.model = BackgroundModel.empty()
        self.register_buffer("key_frames", torch.empty(0))
        self.register_buffer("unfitted_count", torch.tensor(0))

    def fit(self, frames: Tensor) -> Self:
        """Learn from up to 64 of ``frames``, evenly spaced. The module moves to their device."""
        self._refit(_spread(self._checked(frames, fitting=True), _KEY_FRAMES))
        return self

    def update(self, frames: Tensor) -> Self:
        """Let up to 32 of ``frames`` replace the oldest key frames, and refit once 8 have come.

        The spacing of the frames that you pass sets how long the model remembers. If they show
        another scene, the old one is forgotten at once.
        """
        recent = _spread(self._checked(frames), _KEY_FRAMES // 2)
        # A model from the command comes without key frames; its own empty scene stands in.
        past = self.key_frames if self.key_frames.numel() else self.model.basis[:1].clamp(0, 1)
        if past.dtype != recent.dtype:
            past, recent = to_unit(past), to_unit(recent)
        keys = torch.cat([past, recent])
        first = max(_scene_start(keys), len(keys) - _KEY_FRAMES)
        unfitted = int(self.unfitted_count) + len(recent)
        if unfitted >= _REFIT_AFTER:
            self._refit(keys[first:].clone())
        else:
            self.key_frames = keys[-_KEY_FRAMES:].clone()
            self.unfitted_count = torch.tensor(unfitted, device=keys.device)
        return self

    def forward(self, frames: Tensor) -> Separation:
        pictures = self._checked(frames)
        fit = self.model.match(pictures)
        background = self.model.render(fit)
        foreground = torch.nn.functional.softshrink(to_unit(pictures) - background, self.delta)
        finder = _traced_masks if torch.compiler.is_compiling() else _masks
        mask = finder(pictures.detach(), background.detach(), self.model.noise, self.sensitivity)
        dtype = frames.dtype if frames.is_floating_point() else torch.float32
        parts = (
            background.to(dtype),
            foreground.to(dtype),
            within_view(mask, fit.shifts)[..., None],
        )
        planes = [part.permute(0, 3, 1, 2).contiguous() for part in parts]
        return Separation(*(part if frames.ndim == 4 else part[0] for part in planes))

    def extra_repr(self) -> str:
        return f"delta={self.delta}, sensitivity={self.sensitivity}"

    def _refit(self, keys: Tensor) -> None:
        if keys.is_floating_point() and largest_entry(keys).isinf():
            raise ValueError("the frames hold NaN or infinity")
        self.model = learn(list(keys), Solver(self.delta, sparse_weight=self.sparse_weight)).model
        self.key_frames, self.unfitted_count = keys, torch.tensor(0, device=keys.device)

    def _checked(self, frames: Tensor, fitting: bool = False) -> Tensor:
        """As (T, H, W, C)."""
        frames = check_frames(frames, _LAYOUTS)
        frames = (frames if frames.ndim == 4 else frames[None]).permute(0, 2, 3, 1)
        if fitting:
            if frames.shape[3] > 4:
                raise ValueError(f"frames must be (T, C, H, W), got {frames.shape[3]} channels")
            return frames
        if not self.model.basis.numel():
            raise RuntimeError(
                "the subtractor is not fitted: call fit(frames) or load a state dict"
            )
        if frames.shape[1:] != self.model.frame_shape:
            fitted, given = ((c, h, w) for h, w, c in (self.model.frame_shape, frames.shape[1:]))
            raise ValueError(f"the subtractor was fitted to frames of shape {fitted}, got {given}")
        return frames

    def _prepare_to_load(self, state_dict: dict[str, Tensor], prefix: str) -> None:
        """Give each buffer the shape and dtype of what it is about to receive."""
        device = self.key_frames.device
        for name, _ in list(self.named_buffers()):
            if (saved := state_dict.get(prefix + name)) is not None:
                owner, _, leaf = name.rpartition(".")
                setattr(self.get_submodule(owner), leaf, torch.empty_like(saved, device=device))


def _spread(frames: Tensor, most: int) -> Tensor:
    """A copy of at most ``most`` evenly spaced frames."""
    index = torch.linspace(0, len(frames) - 1, min(most, len(frames)), device=frames.device)
    chosen = frames.detach()[index.round().long()].contiguous()
    return chosen.float() if chosen.is_floating_point() else chosen


def _scene_start(frames: Tensor) -> int:
    watcher, start, decided = SceneWatcher(), 0, 0
    for cut, released in [*map(watcher.see, frames), watcher.finish()]:
        start = decided if cut else start
        decided += len(released)
    return start


def _masks(frames: Tensor, backgrounds: Tensor, noise: Tensor, sensitivity: float) -> Tensor:
    return find_masks(frames, backgrounds, noise, sensitivity).to(frames.device)


# The mask is made with OpenCV, which no tracer can follow: to them it is one opaque operator.
_traced_masks = torch.library.custom_op("rpca_torch::masks", _masks, mutates_args=())
_traced_masks.register_fake(lambda frames, *_: frames.new_empty(frames.shape[:3], dtype=torch.bool))
