"""Train a four-step `RobustPCA` on rendered clips, and test it on clips that it has not seen.

python -m scripts.examples.train_layer [--iterations 150]
"""

import argparse

import torch

from rpca_torch import RobustPCA
from scripts.benchmarks.harness import table
from scripts.footage.scenes import random_clips


def error(layer, clips, backgrounds):
    """The background's root mean square error, in 8-bit levels."""
    return 255 * (layer(clips).background - backgrounds).square().mean().sqrt()


def train(layer, iterations):
    clips, backgrounds, _ = random_clips(range(32))
    optimiser = torch.optim.Adam(layer.parameters(), lr=0.05)
    for iteration in range(iterations):
        batch = slice(iteration % 8, None, 8)
        optimiser.zero_grad()
        error(layer, clips[batch], backgrounds[batch]).backward()
        optimiser.step()
    return layer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=150)
    layers = {
        "4 steps, untrained": RobustPCA(steps=4),
        "4 steps, trained": train(
            RobustPCA(steps=4, learnable=True), parser.parse_args().iterations
        ),
        "16 steps, untrained": RobustPCA(),
    }
    clips, backgrounds, _ = random_clips(range(100, 116))
    with torch.no_grad():
        rows = [(name, f"{error(layer, clips, backgrounds):.2f}") for name, layer in layers.items()]
    table(["layer", "RMS error on unseen clips, in levels"], rows)


if __name__ == "__main__":
    main()
