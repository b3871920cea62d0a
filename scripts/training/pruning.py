"""The weights that training starts from: the teacher's, pruned to the thin network's size.

Each layer keeps the channels that the teacher uses most, and is fitted by least squares to give
them from what the thin layers before it provide.
"""

import torch
from torch.nn.functional import pixel_unshuffle, unfold
from torch.overrides import TorchFunctionMode

from rpca_torch.masks import features, network

from . import lessons, teacher
from .paint import Dice, Textures

_READERS = {
    "down1": "think1",
    "think1": "down2",
    "down2": "think2",
    "think2": "down3",
    "down3": "think3",
    "think3": "rethink3",
    "up2": "narrow2",
    "up1": "narrow1",
}
"""The layer of the teacher that reads each one's channels."""
_ADDED_TO = {"rethink3": "think3", "narrow3": "think2", "narrow2": "think1"}
_RIDGE = 1e-3


class _Convolutions(TorchFunctionMode):
    """Calls ``visit`` before each convolution with the layer's name and the arguments."""

    def __init__(self, weights, visit):
        super().__init__()
        self._names = {id(value): name.split(".")[0] for name, value in weights.items()}
        self._visit = visit

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        if function is torch.conv2d:
            self._visit(self._names[id(arguments[1])], *arguments)
        return function(*arguments, **(keywords or {}))


@torch.no_grad()
def prune(seed, scenes=150, textures=40):
    bank, wide, targets = Textures(Dice(seed), textures), teacher.load(), {}
    observed = (lessons.observe(Dice(seed, index), bank)[2] for index in range(scenes))
    inputs = [
        (teacher.features(*seen)[:2].clone(), features.features(*seen)[:2].clone())
        for seen in observed
    ]
    wide_inputs, thin_inputs = map(torch.cat, zip(*inputs, strict=True))
    with _Convolutions(wide, lambda name, *given: targets.update({name: torch.conv2d(*given)})):
        odds = teacher.logits(wide_inputs, wide)

    kept = {}
    for name, reader in _READERS.items():
        use = (
            targets[name].relu().std((0, 2, 3))
            * wide[f"{reader}.weight"].square().sum((0, 2, 3)).sqrt()
        )
        kept[name] = use.topk(network.LAYERS[name][1]).indices
    kept |= {name: kept[other] for name, other in _ADDED_TO.items()}
    targets = {name: targets[name][:, channels] for name, channels in kept.items()}
    targets["head"] = pixel_unshuffle(pixel_unshuffle(odds, 2), 2)

    def fit(name, inputs, weight, bias, stride, padding):
        """What the teacher lacks stays zero: the skip, and the weights of the pixels' own say."""
        if (target := targets.get(name)) is None:
            return
        normal = pull = 0
        for some, wanted in zip(inputs.split(10), target.split(10), strict=True):
            patches = unfold(some, weight.shape[2], 1, padding, stride).transpose(0, 1).flatten(1)
            terms = torch.cat([patches, torch.ones_like(patches[:1])])
            normal += (terms @ terms.T).double()
            pull += (terms @ wanted.transpose(0, 1).flatten(1).T).double()
        ridge = _RIDGE * normal.diag().mean() * torch.eye(len(normal))
        solved = torch.linalg.solve(normal + ridge, pull).T
        weight.flatten(1)[: len(solved)], bias[: len(solved)] = solved[:, :-1], solved[:, -1]

    thin = {}
    for name, (inputs, outputs, side) in network.LAYERS.items():
        thin[f"{name}.weight"] = torch.zeros(outputs, inputs, side, side)
        thin[f"{name}.bias"] = torch.zeros(outputs)
    with _Convolutions(thin, fit):
        network.logits(thin_inputs, thin)
    return thin
