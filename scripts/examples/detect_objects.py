"""Feed a torchvision detector only the frames in which something is there to find.

python -m scripts.examples.detect_objects VIDEO [VIDEO ...] [--weights DEFAULT] [--workers 2]

Without ``--weights``, which torchvision downloads, the detector is untrained.
"""

import argparse

import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info
from torchvision import models, ops

from rpca_torch import separate_video


class FramesWithObjects(IterableDataset):
    """One frame in ``every``, if it has objects. The workers share out the videos."""

    def __init__(self, videos, every=5, **options):
        self.videos, self.every, self.options = videos, every, options

    def __iter__(self):
        worker = get_worker_info()
        for video in self.videos[worker.id :: worker.num_workers] if worker else self.videos:
            for result in separate_video(video, **self.options):
                if len(result.ids) and result.index % self.every == 0:
                    yield result


@torch.inference_mode()
def detect(dataset, detector, workers=0):
    """Yield each frame's result, an object's number, and the detection that covers it best."""
    for batch in DataLoader(dataset, batch_size=4, num_workers=workers, collate_fn=list):
        detections = detector([result.frame.cpu() / 255 for result in batch])
        for result, found in zip(batch, detections, strict=True):
            overlaps = ops.box_iou(result.boxes.cpu().float(), found["boxes"])
            for number, row in zip(result.ids.tolist(), overlaps, strict=True):
                if (row > 0.3).any():
                    yield result, number, int(found["labels"][row.argmax()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+")
    parser.add_argument("--weights")
    parser.add_argument("--workers", type=int, default=0)
    arguments = parser.parse_args()
    build = models.detection.ssdlite320_mobilenet_v3_large
    detector = build(weights=arguments.weights, weights_backbone=None).eval()
    names = models.detection.SSDLite320_MobileNet_V3_Large_Weights.DEFAULT.meta["categories"]
    dataset = FramesWithObjects(arguments.videos, min_area=100)
    for result, number, label in detect(dataset, detector, arguments.workers):
        print(f"{result.file} at {result.seconds:.1f} s: object {number} is a {names[label]}")


if __name__ == "__main__":
    main()
