"""Render scenes from a seed, and train the mask network on them and on nothing else.

python -m scripts.training.train_mask [--scenes N] [--steps N] [--resume FILE ...]
    [--output FILE]
"""

import argparse
import math
import time
from pathlib import Path

import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from rpca_torch.imaging import to_cells
from rpca_torch.masks import features, network

from .paint import SIDE, Dice, Textures
from .scenes import SHOWN, Example, Scene

WEIGHTS = Path(network.__file__).with_name("weights.pt")
BATCH = 16
_MIRRORED = [1, 0, 3, 2, 4, 5]
"""The planes of a cell, with left and right swapped."""


def render_all(count, seed, textures=240):
    bank = Textures(Dice(seed), textures)
    first = Scene(Dice(seed, 0), bank).render()
    data = Example(*(part.new_empty(count, *part.shape) for part in first))
    for index in range(count):
        for store, part in zip(data, Scene(Dice(seed, index), bank).render(), strict=True):
            store[index] = part
    return data


def draw_batch(data, side, dtype, random):
    """Features and true masks of random crops."""

    def draw(high, *shape):
        return torch.randint(high, shape, generator=random)

    scene, frame = draw(len(data.frames), BATCH), draw(SHOWN, BATCH)
    top, left = draw((SIDE - side) // 2 + 1, 2).tolist()
    rows, columns = slice(2 * top, 2 * top + side), slice(2 * left, 2 * left + side)
    frames = to_cells(data.frames[scene, frame, rows, columns])
    backgrounds = to_cells(data.background[scene, rows, columns])
    noise = data.noise[scene, :, top : top + side // 2, left : left + side // 2].float()
    truth = data.masks[scene, frame, rows, columns][:, None].float()
    if draw(2):
        frames, backgrounds = (cells[:, _MIRRORED].flip(3) for cells in (frames, backgrounds))
        noise, truth = noise.flip(3), truth.flip(3)
    # A crop has less contrast than the whole scene that it stands for.
    contrast = features.scene_contrast(backgrounds)
    contrast = contrast * torch.exp(1.3 * torch.rand(contrast.shape, generator=random) - 0.3)
    grain = features.present_noise(frames, backgrounds)
    inputs = features.features(frames, backgrounds, noise, contrast, grain, dtype)
    return inputs.contiguous(memory_format=torch.channels_last), truth


def loss_of(logits, truth):
    """Cross entropy, and an F-measure for each crop, in which small objects count as much."""
    found, axes = logits.sigmoid(), (1, 2, 3)
    overlap = (2 * (found * truth).sum(axes) + 4) / ((found + truth).sum(axes) + 4)
    return 2 * binary_cross_entropy_with_logits(logits, truth) + 0.5 * (1 - overlap).mean()


def train(data, steps, seed, start=None):
    """From scratch, or more gently from the weights ``start``."""
    random = torch.Generator().manual_seed(seed)
    # Muon takes matrices, so each kernel is kept as one and viewed with its channels last.
    matrices, biases = {}, {}
    for name, (inputs, outputs, side) in network.LAYERS.items():
        matrix = torch.randn(outputs, side * side * inputs, generator=random)
        matrices[name] = (matrix * math.sqrt(1.5 / matrix.shape[1])).requires_grad_()
        biases[name] = torch.full((outputs,), -3.0 if name == "head" else 0.0, requires_grad=True)
        if start is not None:
            matrices[name].data.copy_(start[f"{name}.weight"].permute(0, 2, 3, 1).flatten(1))
            biases[name].data.copy_(start[f"{name}.bias"])

    def weights(dtype):
        result = {f"{name}.bias": bias.to(dtype) for name, bias in biases.items()}
        for name, (inputs, outputs, side) in network.LAYERS.items():
            kernel = matrices[name].to(dtype).view(outputs, side, side, inputs)
            result[f"{name}.weight"] = kernel.permute(0, 3, 1, 2)
        return result

    *hidden, head = matrices.values()
    pace = 1 if start is None else 0.35
    optimisers = [
        torch.optim.Muon(hidden, 0.008 * pace, weight_decay=0.02),
        torch.optim.AdamW([head, *biases.values()], 0.003 * pace, weight_decay=0),
    ]
    last = max(1, steps)
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(o, lambda at: min((at + 1) / 100, 1.005 - at / last))
        for o in optimisers
    ]
    dtype, losses = network.fastest_dtype(torch.device("cpu")), []
    for step in range(1, steps + 1):
        inputs, truth = draw_batch(data, SIDE if step % 4 == 0 else 96, dtype, random)
        loss = loss_of(network.logits(inputs, weights(dtype)), truth)
        loss.backward()
        torch.nn.utils.clip_grad_norm_([*matrices.values(), *biases.values()], 1.0)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        losses.append(loss.item())
        if step % 500 == 0:
            print(f"step {step}: loss {sum(losses[-500:]) / 500:.4f}", flush=True)
    return {
        name: value.detach().clone(memory_format=torch.contiguous_format)
        for name, value in weights(torch.float16).items()
    }


def mean_of(paths):
    """Runs that began from the same weights err in different places, and their mean errs less."""
    runs = [torch.load(path, weights_only=True) for path in paths]
    return {name: sum(run[name].float() for run in runs) / len(runs) for name in runs[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=15_000)
    parser.add_argument("--steps", type=int, default=38_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", type=Path, nargs="+", help="start from these weights' mean")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    started = time.perf_counter()
    data = render_all(arguments.scenes, arguments.seed)
    print(f"rendered after {time.perf_counter() - started:.0f} s", flush=True)
    start = mean_of(arguments.resume) if arguments.resume else None
    torch.save(train(data, arguments.steps, arguments.seed, start), arguments.output)
    print(
        f"trained after {time.perf_counter() - started:.0f} s, {time.process_time():.0f} s of CPU"
    )


if __name__ == "__main__":
    main()
