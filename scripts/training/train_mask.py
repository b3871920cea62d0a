"""Render scenes from a seed, and train the mask network on them and on nothing else.

python -m scripts.training.train_mask [--scenes N] [--steps N] [--keep FOLDER] [--output FILE]

The network learns the teacher's odds, and the rendered truth. ``--keep`` saves the scenes for the
next run.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rpca_torch.masks import network

from . import lessons, pruning
from .paint import SIDE

WEIGHTS = Path(network.__file__).with_name("weights.pt")
BATCH = 16
_MIRRORED = [1, 0, 3, 2]
"""The corners of a cell, with left and right swapped."""
_SETS = {None: 1, "close": 4, "faint": 8}
"""The scenes' biases, and how many times fewer there are of each."""
_TEMPERATURE = 2
"""Softened odds also teach how nearly a pixel is an object, which `--sensitivity` rests on."""
_TRUTH = 0.3
"""The weight of the truth beside the teacher."""


def draw_batch(data, side, random, shares=None, count=BATCH):
    """Features, true masks and the teacher's log odds, for random crops of frames."""
    if shares is None:
        chosen = torch.randint(len(data.masks), (count,), generator=random)
    else:
        chosen = torch.multinomial(shares, count, replacement=True, generator=random)
    top, left = torch.randint((SIDE - side) // 2 + 1, (2,), generator=random).tolist()
    inputs = data.features[:, top : top + side // 2, left : left + side // 2].index_select(
        0, chosen
    )
    truth, odds = (
        part[:, None, 2 * top : 2 * top + side, 2 * left : 2 * left + side].index_select(0, chosen)
        for part in (data.masks, data.odds)
    )
    if torch.randint(2, (), generator=random):
        inputs, truth, odds = inputs.flip(2), truth.flip(3), odds.flip(3)
        inputs[..., :4] = inputs[..., _MIRRORED]
    inputs = inputs.permute(0, 3, 1, 2).float().mul_(lessons.FEATURE_STEP)
    return inputs, truth.float(), odds.float().mul_(lessons.ODDS_STEP)


def losses_of(logits, truth, odds):
    """How far the log odds are from the teacher's, and from the truth.

    Both have an F-measure for each crop, in which small objects count as much as large ones.
    """
    found, shown, axes = logits.sigmoid(), odds.sigmoid(), (1, 2, 3)
    softened = cross_entropy(logits / _TEMPERATURE, (odds / _TEMPERATURE).sigmoid())
    agreement = (2 * (found * shown).sum(axes) + 8) / (
        (found * found + shown * shown).sum(axes) + 8
    )
    overlap = (2 * (found * truth).sum(axes) + 4) / ((found + truth).sum(axes) + 4)
    return 6 * softened + 0.5 * (1 - agreement).mean(), 0.5 * (1 - overlap).mean()


def train(sets, start, steps, seed, is_polish=False):
    """From the weights ``start``, with equal parts of each batch from each of the ``sets``.

    A polish is gentler, follows the teacher alone, and dwells on scenes that raise false events.
    """
    rate, truth = (0.002, 0) if is_polish else (0.005, _TRUTH)
    start = {name: value.float() for name, value in start.items()}
    random = torch.Generator().manual_seed(seed)
    # Muon takes matrices, so each kernel is kept as one and viewed with its channels last.
    matrices = {
        name: start[f"{name}.weight"].permute(0, 2, 3, 1).flatten(1).clone().requires_grad_()
        for name in network.LAYERS
    }
    biases = {name: start[f"{name}.bias"].clone().requires_grad_() for name in network.LAYERS}

    def weights():
        result = {f"{name}.bias": bias for name, bias in biases.items()}
        for name, (inputs, outputs, side) in network.LAYERS.items():
            kernel = matrices[name].view(outputs, side, side, inputs)
            result[f"{name}.weight"] = kernel.permute(0, 3, 1, 2)
        return result

    *hidden, head = matrices.values()
    optimisers = [
        Muon(hidden, rate, weight_decay=0.02),
        torch.optim.AdamW([head, *biases.values()], 0.6 * rate, weight_decay=0),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(o, lambda at: min((at + 1) / 100, 1.005 - at / steps))
        for o in optimisers
    ]
    losses = []
    for step in range(1, steps + 1):
        side, count = SIDE if step % 2 else 96, BATCH // len(sets)
        parts = [draw_batch(s, side, random, s.share if is_polish else None, count) for s in sets]
        inputs, *answers = map(torch.cat, zip(*parts, strict=True))
        to_teacher, to_truth = losses_of(network.logits(inputs, weights()), *answers)
        (to_teacher + truth * to_truth).backward()
        torch.nn.utils.clip_grad_norm_([*matrices.values(), *biases.values()], 1.0)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        losses.append([to_teacher.item(), to_truth.item()])
        if step % 500 == 0:
            means = torch.tensor(losses[-500:]).mean(0)
            print(f"step {step}: teacher {means[0]:.4f}, truth {means[1]:.4f}", flush=True)
    return {
        name: value.detach().half().clone(memory_format=torch.contiguous_format)
        for name, value in weights().items()
    }


def mean_of(runs):
    """Runs from one start can be averaged, and each one's own slips then fade."""
    return {
        name: torch.stack([run[name].float() for run in runs]).mean(0).half() for name in runs[0]
    }


class Muon(torch.optim.Optimizer):
    """As `torch.optim.Muon`, but in float32. On most CPUs that one is most of a step."""

    def __init__(self, matrices, lr, weight_decay):
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            update = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.05), 0.95)
            update /= update.norm() + 1e-7
            for _ in range(5):  # Newton and Schulz's iteration draws the singular values to 1
                gram = update @ update.T
                update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
            matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update, alpha=group["lr"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=14_000)
    parser.add_argument("--steps", type=int, default=36_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    arguments = parser.parse_args()
    started = time.perf_counter()
    torch.set_num_threads(1)  # sums then come in one order, and more would gain little
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        data, close, faint = (
            lessons.prepare(folder, arguments.scenes // part, seed, os.cpu_count(), bias=bias)
            for seed, (bias, part) in enumerate(_SETS.items(), arguments.seed)
        )
        print(f"rendered after {time.perf_counter() - started:.0f} s", flush=True)
        start = pruning.prune(arguments.seed)
        weights = train([data], start, arguments.steps, arguments.seed)
        polishes = [([data], 4), ([data, close], 3), ([data, data, close, close, faint], 3)]
        polished = [
            train(sets, weights, arguments.steps // part, arguments.seed + 1, is_polish=True)
            for sets, part in polishes
        ]
        torch.save(mean_of(polished), arguments.output)
    print(f"trained after {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
