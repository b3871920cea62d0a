"""Put `RobustPCA` in front of a torchvision video model, and train both to tell left from right.

python -m scripts.examples.train_video_model [--iterations 30]
"""

import argparse

import torch
from torch import nn
from torchvision.models.video import r3d_18

from rpca_torch import RobustPCA
from scripts.benchmarks.harness import table
from scripts.footage.scenes import random_clips


class ForegroundClassifier(nn.Module):
    def __init__(self):
        super().__init__()
        self.separate = RobustPCA(steps=4, learnable=True)
        self.classify = r3d_18(weights=None, num_classes=2)

    def forward(self, clips):
        foreground = self.separate(clips).foreground
        return self.classify(foreground.transpose(1, 2))  # it takes (B, C, T, H, W)


def train(model, iterations):
    """Yield the loss, and the gradient that reaches the layer, on ever new clips."""
    optimiser = torch.optim.Adam(model.parameters(), lr=3e-4)
    for iteration in range(iterations):
        clips, _, rightward = random_clips(range(8 * iteration, 8 * iteration + 8))
        optimiser.zero_grad()
        loss = nn.functional.cross_entropy(model(clips), rightward)
        loss.backward()
        optimiser.step()
        yield loss.item(), model.separate.log_penalties.grad.norm().item()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=30)
    torch.manual_seed(0)
    history = torch.tensor(list(train(ForegroundClassifier(), parser.parse_args().iterations)))
    rows = [
        (10 * index + len(part), *(f"{value:.2g}" for value in part.mean(0)))
        for index, part in enumerate(history.split(10))
    ]
    table(["up to iteration", "mean loss", "mean gradient at the layer's penalties"], rows)


if __name__ == "__main__":
    main()
