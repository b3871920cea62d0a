"""From a video to crops of its moving objects, and on into a torchvision model.

python -m scripts.examples.classify_crops sample_data/street.mp4 [--weights DEFAULT]

Without ``--weights``, which torchvision downloads, the model is untrained.
"""

import argparse
from pathlib import Path

import cv2
import torch
from torchvision import models, ops

from rpca_torch import BackgroundSubtractor, read_video


def find_boxes(masks, min_area=50):
    """A row of (frame, left, top, right, bottom) for each object in (T, 1, H, W) masks."""
    rows = []
    for index, mask in enumerate(masks[:, 0].byte().cpu().numpy()):
        for left, top, width, height, area in cv2.connectedComponentsWithStats(mask)[2][
            1:
        ].tolist():
            if area >= min_area:
                rows.append((index, left, top, left + width, top + height))
    return torch.tensor(rows, dtype=torch.float32, device=masks.device).view(-1, 5)


@torch.inference_mode()
def classify(frames, subtractor, model, side=96):
    """The boxes in uint8 ``frames``, their crops in 0..1, and the model's scores for each."""
    boxes = find_boxes(subtractor(frames).mask)
    crops = ops.roi_align(frames / 255, boxes, side, aligned=True)
    normalise = models.ResNet18_Weights.DEFAULT.transforms(crop_size=side, resize_size=side)
    return boxes, crops, model(normalise(crops) if len(crops) else crops)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--weights")
    arguments = parser.parse_args()
    frames, model = read_video(arguments.video, end=20), models.resnet18(weights=arguments.weights)
    subtractor = BackgroundSubtractor().fit(frames)
    for first in range(0, len(frames), 16):
        boxes, _, scores = classify(frames[first : first + 16], subtractor, model.eval())
        for (index, *box), kind in zip(
            boxes.int().tolist(), scores.argmax(1).tolist(), strict=True
        ):
            print(f"frame {first + index}: class {kind} at {box}")


if __name__ == "__main__":
    main()
